package usher

import (
	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ"
)

// transaction is one attempt that may write.
//
// It sees exactly the commits that have a timestamp up to checked and a place
// before until. Each of its reads is the newest version among those, and none
// has a place after from. So its reads all hold at any place in [from, until).
type transaction struct {
	*cc.Txn
	engine *engine

	from, until place
	checked     mvcc.Timestamp
	// missed is the write that set until.
	missed *overwrite

	keys  occ.ReadSet
	spans []scanned
	// locked has the keys of locking reads. The transaction loses if another overwrites
	// one of them, even if it could commit in the past.
	locked *occ.ReadSet
	// lockedCalmly says that a locking read was left out of locked to save time, so that
	// every read must count as one. Few commits are lost by that, because the stamp
	// of a calm rival would leave them no room in the past anyway.
	lockedCalmly bool
	// skipsDefinitions says that keys may lack the definitions of tables that the transaction
	// has used. They matter only once a definition has changed; see addDefinitions.
	skipsDefinitions bool
	// credit is the number of lookups that the transaction may still spend on catching up.
	credit int
	// changes estimates how many changes in its spans the next catching up will visit.
	changes int

	schedule
	firstSpan [1]scanned
}

// overwrite is another transaction's write of something that was read.
type overwrite struct {
	mvcc.Change
	span mvcc.Span // zero if the key was read by itself
}

// Catching up looks at everything read so far. A large transaction does so
// only now and then, or its cost would grow with the square of its size.
const (
	// creditPerRead is the number of lookups that each read earns.
	creditPerRead = 16
	// freeLookups is how large any transaction may be and still catch up as often as it likes.
	freeLookups = 64
	// elderLookups is the same for an elder.
	elderLookups = 512
)

// startAtSnapshot makes the interval start at the transaction's snapshot.
func (x *transaction) startAtSnapshot() {
	x.checked = x.Snapshot().Timestamp()
	x.from = at(x.checked)
}

// startOverIfUnchanged gives a calm transaction a new snapshot, provided that nothing
// that it has read has changed. It is then as if it had begun now, and made the same reads.
// An alert transaction needs no such step, since it reads the newest versions anyway.
func (x *transaction) startOverIfUnchanged() {
	if x.alert || len(x.spans) > 0 || x.Store().Visible() == x.checked {
		return
	}
	unchanged := func() bool {
		change, err := x.keys.Changed(x.Txn)
		return err == nil && change.Key == "" && x.engine.host.LastDDL() <= x.Snapshot().Timestamp()
	}
	if x.AdvanceSnapshot(unchanged) {
		x.startAtSnapshot()
	}
}

func (x *transaction) Read(key mvcc.Key, op cc.Op) (mvcc.Version, error) {
	if op.Strength() != 0 {
		if x.turnsAway(key) {
			return mvcc.Version{}, cc.ErrLocked
		}
		x.lock(key)
	}
	x.takeBaton(key)
	if !x.alert {
		x.addKey(key)
		return x.Snapshot().Get(key)
	}
	if x.rewrites(key, op) {
		return x.Snapshot().Get(key)
	}
	if err := x.scheduleRead(key, op); err != nil {
		return mvcc.Version{}, err
	}
	x.credit += creditPerRead
	newer, err := x.Snapshot().Newer(key)
	if err == nil && newer.Timestamp > x.checked {
		err = x.catchUpIfAffordable(x.Store().Visible(), key.Space())
	}
	if err != nil {
		return mvcc.Version{}, err
	}
	x.addKey(key)
	if newer.Timestamp == 0 {
		return x.Snapshot().Get(key)
	}
	return x.versionOf(key)
}

// rewrites reports whether op changes a row that the transaction has written. Such
// a statement acts on that write and not on what Read returns, so it reads nothing.
func (x *transaction) rewrites(key mvcc.Key, op cc.Op) bool {
	if !op.Writes() || cc.KindOf(key) != cc.RowKey {
		return false
	}
	_, written := x.Written(key)
	return written
}

// addKey records a read of key. It skips an immediate repeat, which a statement that finds and claims a row makes.
func (x *transaction) addKey(key mvcc.Key) {
	if keys := x.keys.Keys(); len(keys) == 0 || keys[len(keys)-1] != key {
		x.keys.Add(key)
		x.rows++
	}
}

// lock records a locking read of key.
func (x *transaction) lock(key mvcc.Key) {
	if !x.alert {
		x.lockedCalmly = true
		return
	}
	if x.locked == nil {
		x.locked = new(occ.ReadSet)
	}
	x.locked.Add(key)
}

// versionOf returns the newest version of key among the commits that the transaction sees.
func (x *transaction) versionOf(key mvcc.Key) (mvcc.Version, error) {
	newest, err := x.Snapshot().Newer(key)
	if err != nil {
		return mvcc.Version{}, err
	}
	if newest.Timestamp != 0 && x.sees(changeOf(key, newest)) {
		return newest, nil
	}
	return x.olderVersionOf(key)
}

func changeOf(key mvcc.Key, v mvcc.Version) mvcc.Change {
	return mvcc.Change{Key: key, Timestamp: v.Timestamp, Writer: v.Writer}
}

// olderVersionOf is versionOf for a key whose newest version the transaction does not see.
func (x *transaction) olderVersionOf(key mvcc.Key) (mvcc.Version, error) {
	snapshot := x.Snapshot()
	var seen mvcc.Timestamp
	err := snapshot.ChangesOf(key, func(c mvcc.Change) bool {
		if x.sees(c) {
			seen = c.Timestamp
		}
		return seen == 0
	})
	switch {
	case err != nil:
		return mvcc.Version{}, err
	case x.from >= x.until:
		return mvcc.Version{}, x.conflict()
	case seen == 0:
		return snapshot.Get(key)
	}
	var version mvcc.Version
	err = snapshot.Since(key, func(v mvcc.Version, _ uint8) {
		if v.Timestamp == seen {
			version = v
		}
	})
	if version.Timestamp != 0 {
		return version, nil // it does not matter if older ones have left memory
	}
	return version, err
}

// sees reports whether the transaction, which is reading the key of c, sees that
// write. If it does, the interval now starts after the write. If the write is placed
// too late to be seen, the interval now ends before it.
func (x *transaction) sees(c mvcc.Change) bool {
	if c.Timestamp > x.checked {
		return false // the next catching up will account for it
	}
	_, last := x.engine.past.placeOf(c.Timestamp)
	if last >= x.until {
		x.precede(overwrite{Change: c})
		return false
	}
	x.from = max(x.from, last)
	return true
}

// precede ends the interval before a write that the transaction has missed.
func (x *transaction) precede(o overwrite) {
	if first, _ := x.engine.past.placeOf(o.Timestamp); first < x.until {
		x.until = first
		x.missed = new(o)
	}
}

// catchUpIfAffordable catches up to now, so that the transaction can read a new version
// in space. If that would cost too much it does nothing, and the transaction reads an older one.
func (x *transaction) catchUpIfAffordable(now mvcc.Timestamp, space mvcc.Space) error {
	x.alarm() // a calm transaction would have missed the commit that prompts this
	if x.until != never && x.lookups() > freeLookups {
		return nil // the interval has an end already, and the new version is most likely beyond it
	}
	if x.lookups() > x.credit+freeLookups {
		if !x.elder || !x.party.Seated() {
			return nil
		}
		// An elder could lose if it read an old version, so it must catch up. A large
		// one keeps younger writers out of the whole space, so that it need not do so again.
		if x.lookups() > elderLookups {
			x.party.GuardSpan(space.Span())
		}
	}
	x.credit = max(0, x.credit-x.lookups())
	return x.catchUp(now)
}

func (x *transaction) reads() int { return len(x.keys.Keys()) + len(x.spans) }

// lookups returns the cost of catching up.
func (x *transaction) lookups() int { return x.reads() + x.changes }

// catchUp accounts for the commits up to now, a visible one. It ends the
// interval before each that has overwritten a read, and returns a conflict if
// nothing is left of the interval.
func (x *transaction) catchUp(now mvcc.Timestamp) error {
	if now <= x.checked {
		return nil
	}
	x.addDefinitions()
	snapshot := x.Snapshot()
	untilBefore := x.until
	for _, key := range x.keys.Keys() {
		if cc.KindOf(key) == cc.CatalogKey && x.engine.host.LastDDL() <= x.checked {
			continue // no definition has changed
		}
		newest, err := snapshot.Newer(key)
		if err == nil && newest.Timestamp > x.checked {
			err = x.precedeChangesOf(key)
		}
		if err != nil {
			return err
		}
	}
	x.changes = 0
	for i := range x.spans {
		if span, anything := x.spans[i].covered(); anything {
			if err := x.precedeChangesIn(span); err != nil {
				return err
			}
		}
	}
	x.checked = now
	if x.until < untilBefore {
		x.alarm()
	}
	if x.from >= x.until {
		return x.conflict()
	}
	return nil
}

// addDefinitions records the reads of definitions that were skipped, if any definition has
// changed since the snapshot. No read is skipped after such a change, so once is enough.
func (x *transaction) addDefinitions() {
	if !x.skipsDefinitions || x.engine.host.LastDDL() <= x.Snapshot().Timestamp() {
		return
	}
	x.skipsDefinitions = false
	for _, table := range x.UsedTables() {
		x.keys.Add(cc.DefinitionKey(table))
	}
}

func (x *transaction) precedeChangesOf(key mvcc.Key) error {
	return x.Snapshot().ChangesOf(key, func(c mvcc.Change) bool {
		if c.Timestamp <= x.checked {
			return false
		}
		x.precede(overwrite{Change: c})
		return true
	})
}

func (x *transaction) precedeChangesIn(span mvcc.Span) error {
	return x.Snapshot().Changes(span, func(c mvcc.Change) bool {
		x.changes++
		if c.Timestamp > x.checked {
			x.precede(overwrite{c, span})
		}
		return x.from < x.until
	})
}

// conflict returns the error of a transaction that cannot be placed before x.missed.
func (x *transaction) conflict() error {
	o := x.missed
	if o.span != (mvcc.Span{}) {
		return x.SpanConflict(cc.CausePhantom, o.span, o.Key, o.Writer)
	}
	return x.Conflict(cc.CauseReadWrite, o.Key, o.Writer)
}
