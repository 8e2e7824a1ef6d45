package cc

import (
	"slices"

	"github.com/contend/contend/mvcc"
)

// SkipPlainReads is [Txn.SkipDefinitionReads] for whole statements. It says that in a
// statement of [OpRead], control would only read [Txn.Snapshot], and keep no trace of
// that, as long as no definition has changed since and no failpoint is on. The package
// then spares control such a statement whenever it can.
//
// The call counts only within [Engine.Begin], and only if that returns control, which is
// a pointer. So a Control that wraps this one misses nothing.
func (t *Txn) SkipPlainReads(control Control) { t.plainControl = control }

// notePlainReads is told the Control that the scheme's Begin has returned.
func (t *Txn) notePlainReads(control Control) {
	asked := control == t.plainControl
	t.trustsCatalog = t.trustsCatalog || asked
	// Under early release the tracker must see the reads, unless the snapshot tells it enough.
	t.readsPlainly = (asked || control == Control(t)) && (!t.db.opts.EarlyRelease || t.scansUntracked())
}

// openPlainly is [Txn.open] for a statement of [OpRead] that may read t.snapshot by itself.
// It returns nil if the statement must take the usual way, which also finds any error.
func (t *Txn) openPlainly(table string) *tableDef {
	db := t.db
	if !t.readsPlainly || t.released || t.failure != nil || t.snapshot == nil || t.statementsIfAny() != nil {
		return nil
	}
	if db.closed.Load() || db.opts.Faults.Active() || t.leash.list != nil && t.ctx.Err() != nil {
		return nil
	}
	u := t.used(table)
	if u == nil && table != "" {
		u = t.useLatest(table)
	}
	if u == nil || u.current == nil || u.current.hides || uint64(min(u.checked, t.snapshot.Timestamp())) < db.catalog.changed.Load() {
		return nil
	}
	u.ops |= 1 << OpRead
	return u.current
}

// peekPlainly is [Txn.peek] in a table that openPlainly has given.
func (t *Txn) peekPlainly(def *tableDef, name []byte) ([]byte, error) {
	key := t.keys.key(def.Space, name)
	t.keys.used -= len(key) // nobody keeps it
	var v mvcc.Version
	if own := t.buffer.find(key); own >= 0 {
		w := &t.buffer.writes[own]
		v.Value, v.Exists = w.Value, !w.Delete
	} else {
		var err error
		t.countRead()
		if v, err = t.snapshot.Get(key); err != nil {
			return nil, t.refused(err)
		}
	}
	return valueOf(v.Value, v.Exists)
}

// valueOf is the answer of a statement that has read one row.
func valueOf(value []byte, exists bool) ([]byte, error) {
	switch {
	case !exists:
		return nil, ErrNotFound
	case value == nil:
		return []byte{}, nil
	default:
		return slices.Clip(value), nil
	}
}

// runPlainly is [rowScan.run] over a span in which the transaction has written nothing.
func (s *rowScan) runPlainly(span mvcc.Span) error {
	t := s.txn
	t.beginCommittedScan()
	defer t.endScan()
	_, err := s.giveAll(t.snapshot, span)
	return s.outcome(err)
}
