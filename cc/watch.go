package cc

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/contend/contend/mvcc"
)

// WatchOptions configure [DB.Watch].
type WatchOptions struct {
	// Range limits the watch to some keys. The zero value is the whole table.
	Range Range
	// After resumes a watch of the same table. The zero value starts from now.
	After Position
}

// Commit is what one transaction did to the keys that a [Watcher] watches.
type Commit struct {
	// Position resumes the watch after this commit.
	Position Position
	// Cleared has the ranges whose earlier rows are all gone, because the table was truncated
	// or dropped, or by a [Tx.DeleteRange] of many rows. Changes come after that.
	Cleared []Range
	// Dropped says that the table no longer exists. If one of the same name is created,
	// the watch goes on with that.
	Dropped bool
	// Changes has one entry for each key that was written, in the order of the keys.
	Changes []Change
}

// Change is the state in which a commit left one row. Its bytes belong to the caller.
type Change struct {
	Key, Value []byte
	// Deleted says that the key has no row now. It may have had none before: a row that
	// has expired, or that DeleteRange has cleared, is deleted when its space is taken back.
	Deleted bool
}

// A Watcher follows the commits to one table. It belongs to one goroutine at a time.
//
// It holds no lock and no snapshot, and nobody ever waits for it.
type Watcher struct {
	table   string
	keys    Range
	catalog mvcc.Key            // of the table's definition
	journal *mvcc.JournalReader // nil once closed
	at      place
}

// Watch returns a watcher of the commits to a table that come after this call, or after
// [WatchOptions.After]. It gets each of them once, in the order of commits, when it is
// durable. Under [Options.NoSync] that is up to a second after it was acknowledged.
//
// Watch fails with [ErrNoTable] if it is to start from now and there is no such table, and
// with [ErrTooFarBehind] if the commits after the position are no longer kept: see
// [Options.KeepJournalBytes]. It fails with [ErrInvalid] if the position's commit is not
// one of this database's, as after a backup has been restored or a dump loaded.
//
// To keep a copy of a table, call Watch, then scan the table, and then apply what the
// watcher gets. The first commits may repeat what the scan saw, which does no harm.
func (db *DB) Watch(table string, opts WatchOptions) (*Watcher, error) {
	if table == "" {
		return nil, fmt.Errorf("%w: empty table name", ErrInvalid)
	}
	w := &Watcher{table: table, catalog: DefinitionKey(table)}
	w.keys = Range{bytes.Clone(opts.Range.Start), bytes.Clone(opts.Range.End)}
	var err error
	if opts.After == "" {
		err = w.startNow(db.store)
	} else {
		err = w.resume(db.store, opts.After)
	}
	if err != nil {
		return nil, err
	}
	return w, nil
}

func (w *Watcher) startNow(store *mvcc.Store) error {
	snapshot := store.DurableSnapshot() // it keeps the later commits until the journal's reader does
	defer snapshot.Release()
	stored, err := snapshot.Get(w.catalog)
	if err != nil {
		return err
	}
	if !stored.Exists {
		return fmt.Errorf("%w: %.64q", ErrNoTable, w.table)
	}
	def, err := decodeTable(w.table, stored.Value)
	if err != nil {
		return err
	}
	openings, err := readLineage(store)
	if err != nil {
		return err
	}
	w.at = place{commit: snapshot.Timestamp()}.under(def)
	w.at.tag, _ = openings.tagOf(w.at.commit)
	return w.start(store)
}

func (w *Watcher) resume(store *mvcc.Store, after Position) (err error) {
	if w.at, err = after.place(w.table); err != nil {
		return err
	}
	if last := store.Durable(); w.at.commit > last {
		return fmt.Errorf("%w: the position is at commit %d and the database at %d, so it is from another database, or newer than this backup or replica",
			ErrInvalid, w.at.commit, last)
	}
	openings, err := readLineage(store)
	if err != nil {
		return err
	}
	switch tag, known := openings.tagOf(w.at.commit); {
	case !known:
		return fmt.Errorf("%w: the database has been opened %d times since", ErrTooFarBehind, mostOpenings)
	case tag != w.at.tag:
		return fmt.Errorf("%w: the position's commit %d is not the one that this database has, so it is from another database, or from before a restore or a load",
			ErrInvalid, w.at.commit)
	}
	if err := withholdAsStored(store); err != nil {
		return err
	}
	return w.start(store)
}

func (w *Watcher) start(store *mvcc.Store) (err error) {
	// A crash could take back a commit that is not synced, and a watch could then not resume from it.
	if store.Synced() < w.at.commit {
		if err := store.Sync(); err != nil {
			return err
		}
	}
	w.journal, err = store.ReadJournal(w.at.commit)
	return err
}

// Next waits for the next commit that changes a watched key. It fails with the error
// of ctx, after which it may be called again; with [ErrTooFarBehind], after which the
// caller has to read the table afresh; or with [ErrClosed] or [ErrFailed].
func (w *Watcher) Next(ctx context.Context) (Commit, error) {
	if ctx == nil {
		return Commit{}, errNil("context")
	}
	if w.journal == nil {
		return Commit{}, fmt.Errorf("%w: the watcher is closed", ErrInvalid)
	}
	for {
		if err := ctx.Err(); err != nil {
			return Commit{}, err
		}
		ts, record, err := w.journal.Next(ctx)
		if err != nil {
			return Commit{}, err
		}
		c, err := w.pass(ts, record.Writes)
		if err != nil {
			w.Close() // or the next call would leave this commit out
			return Commit{}, err
		}
		if c.Dropped || len(c.Cleared) > 0 || len(c.Changes) > 0 {
			c.Position = w.Position()
			return c, nil
		}
	}
}

// pass moves the watcher past a commit, and returns what that did to the watched keys.
func (w *Watcher) pass(ts mvcc.Timestamp, writes []mvcc.Write) (c Commit, _ error) {
	def, redefined, err := w.definitionIn(writes)
	if err != nil {
		return Commit{}, err
	}
	before := w.at
	if i := slices.IndexFunc(writes, func(write mvcc.Write) bool { return write.Key == lineageKey }); i >= 0 {
		openings, err := decodeLineage(writes[i].Value)
		if err != nil {
			return Commit{}, err
		}
		w.at.tag, _ = openings.tagOf(ts)
	}
	w.at.commit = ts
	var fresh []clearing
	if redefined {
		w.at = w.at.under(def)
		fresh = def.clearingsAfter(before.clearing)
	}
	if before.rows != noRows && before.rows != w.at.rows {
		c.Cleared, c.Dropped = w.appendWatched(nil, Range{}), def == nil
	} else {
		for _, cleared := range fresh {
			c.Cleared = w.appendWatched(c.Cleared, Range{cleared.Start, cleared.End})
		}
	}
	for _, write := range withoutHidden(lastWrites(writes, w.covers), fresh, writes) {
		change := Change{Key: []byte(write.Key.Name()), Deleted: write.Delete}
		if !write.Delete {
			change.Value = clone(write.Value)
		}
		c.Changes = append(c.Changes, change)
	}
	return c, nil
}

// definitionIn reports whether a commit has redefined the table. If it has dropped it, def is nil.
func (w *Watcher) definitionIn(writes []mvcc.Write) (def *tableDef, redefined bool, err error) {
	for _, write := range slices.Backward(writes) {
		if write.Key != w.catalog {
			continue
		}
		if !write.Delete {
			def, err = decodeTable(w.table, write.Value)
		}
		return def, true, err
	}
	return nil, false, nil
}

// clearingsAfter returns the clearings that were made after the one with the given
// survivors, which it tells by their spaces. def may be nil.
func (def *tableDef) clearingsAfter(survivors mvcc.Space) []clearing {
	if def == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(def.Clearings), func(c clearing) bool { return c.Survivors <= survivors })
}

// lastWrites returns the last write of each wanted key, in the order of the keys.
func lastWrites(writes []mvcc.Write, wanted func(mvcc.Key) bool) (last []*mvcc.Write) {
	// Going backwards puts the last write of a key first, where sorting and compacting keep it.
	for i := len(writes) - 1; i >= 0; i-- {
		if wanted(writes[i].Key) {
			last = append(last, &writes[i])
		}
	}
	slices.SortStableFunc(last, func(a, b *mvcc.Write) int { return strings.Compare(string(a.Key), string(b.Key)) })
	return slices.CompactFunc(last, func(a, b *mvcc.Write) bool { return a.Key == b.Key })
}

// withoutHidden leaves out the rows that a transaction wrote before its own DeleteRange.
// Its commit still has them, but does not list them among the survivors.
func withoutHidden(rows []*mvcc.Write, fresh []clearing, all []mvcc.Write) []*mvcc.Write {
	if len(fresh) == 0 {
		return rows
	}
	survives := map[mvcc.Key]bool{}
	for _, write := range all {
		if KindOf(write.Key) == IndexKey {
			survives[write.Key] = !write.Delete
		}
	}
	def := tableDef{Clearings: fresh}
	return slices.DeleteFunc(rows, func(row *mvcc.Write) bool {
		c := def.clearingOf(row.Key)
		return c != nil && !survives[c.survivor(row.Key)]
	})
}

func (w *Watcher) covers(key mvcc.Key) bool {
	name := key.Name()
	return key.Space() == w.at.rows && name >= string(w.keys.Start) && (w.keys.End == nil || name < string(w.keys.End))
}

// appendWatched appends a copy of the part of r that is watched, unless that is empty.
func (w *Watcher) appendWatched(ranges []Range, r Range) []Range {
	if bytes.Compare(w.keys.Start, r.Start) > 0 {
		r.Start = w.keys.Start
	}
	if w.keys.End != nil && (r.End == nil || bytes.Compare(w.keys.End, r.End) < 0) {
		r.End = w.keys.End
	}
	if r.End != nil && bytes.Compare(r.Start, r.End) >= 0 {
		return ranges
	}
	return append(ranges, Range{bytes.Clone(r.Start), bytes.Clone(r.End)})
}

// Position returns where the watcher stands: after the commit that Next last returned,
// and after any later ones that it has found to be of no concern. So the watcher of a
// quiet table should store this before it stops, rather than the last [Commit.Position].
func (w *Watcher) Position() Position { return w.at.position(w.table) }

// Close frees the watcher's memory. [Watcher.Position] still works afterwards. To
// interrupt [Watcher.Next], end its context.
func (w *Watcher) Close() {
	if w.journal != nil {
		w.journal.Close()
		w.journal = nil
	}
}
