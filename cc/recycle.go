package cc

import (
	"context"

	"github.com/contend/contend/mvcc"
)

// Recycler is an [Engine] that lets an ended transaction pass its memory on to a
// later one. Allocating that memory is a quarter of a short transaction's cost.
type Recycler interface {
	// Recycle may be called after [Control.Release]. By returning true the scheme
	// promises that none of its goroutines will ever again touch the Control, its
	// [Txn], that one's snapshot or writes, or a key that it was passed, until a
	// later [Engine.Begin] gets the same Txn back and finds the Control in [Txn.Recycled].
	Recycle(Control) bool
}

// Recycled returns the Control that last used this Txn's memory, or nil. [Engine.Begin]
// may reset that one instead of making another. See [Recycler].
func (t *Txn) Recycled() Control {
	if t.spares == nil {
		return nil
	}
	return t.spares.control
}

// spares is what a recycled Txn has kept of the transactions before. Each may be nil.
type spares struct {
	control   Control
	snapshot  *mvcc.Snapshot
	buffer    *buffer // empty
	dropped   *buffer // the present transaction's, which its scheme may still be reading
	scan      *rowScan
	txs       []Tx // not yet used
	leashList *leashList
	// table is the definition that the catalog had for its name while it stood at catalogAt.
	table     *tableDef
	catalogAt mvcc.Timestamp
}

// txn returns the transaction's state, which from now on is never recycled. So the
// caller may keep it while the user's code runs, as an iterator does.
func (tx *Tx) txn() *Txn {
	t := tx.borrow()
	t.kept = true
	return t
}

// borrow returns the transaction's state for a call that runs none of the user's
// code, or that counts in Txn.scans while it does.
func (tx *Tx) borrow() *Txn {
	if tx.state == nil { // the user has kept tx past its end
		tx.state = &Txn{db: tx.db, ctx: context.Background(), id: tx.id, done: true, released: true}
	}
	tx.state.called = true
	return tx.state
}

// allocateTx returns a Tx whose state is blank, but for its spare memory.
func (db *DB) allocateTx() *Tx {
	if db.recycler == nil {
		both := new(struct {
			tx    Tx
			state Txn
		})
		both.tx.state = &both.state
		return &both.tx
	}
	t, _ := db.recycled.Get().(*Txn)
	if t == nil {
		t = new(Txn)
	}
	tx := t.spares.newTx()
	tx.state = t
	return tx
}

// newTx returns a blank Tx. The user may keep one for good, so none is ever used again,
// but a recycled Txn allocates several at once. s may be nil.
func (s *spares) newTx() *Tx {
	const atOnce = 16
	if s == nil {
		return new(Tx)
	}
	if len(s.txs) == 0 {
		s.txs = make([]Tx, atOnce)
	}
	tx := &s.txs[0]
	s.txs = s.txs[1:]
	return tx
}

// recycle takes the state from a transaction that has ended, if nobody else can
// reach that. The user may keep tx, which then answers as any ended transaction does.
func (db *DB) recycle(tx *Tx) {
	t := tx.state
	// An alarm that has been stopped may still be running.
	inUse := t.kept || t.scans > 0 || t.leash.alarms != nil || t.rare != nil && len(t.rare.warnings) > 0
	if db.recycler == nil || inUse || t.control == nil || !db.recycler.Recycle(t.schemeControl()) {
		return
	}
	tx.state = nil
	spare, keys := t.spares, t.keys.block
	if spare == nil {
		spare = new(spares)
	}
	spare.control = t.schemeControl()
	if t.snapshot != nil {
		spare.snapshot = t.snapshot
	}
	if b := spare.dropped; b != nil {
		clear(b.writes)
		*b = buffer{writes: b.writes[:0]}
		spare.buffer, spare.dropped = b, nil
	}
	*t = Txn{}
	t.spares = spare
	if len(keys) <= maxKeyBlock {
		t.keys.block = keys
	}
	db.recycled.Put(t)
}

// newSnapshot returns the state after the last visible commit, or the last durable one.
func (t *Txn) newSnapshot(durable bool) *mvcc.Snapshot {
	var released *mvcc.Snapshot
	if t.spares != nil {
		released, t.spares.snapshot = t.spares.snapshot, nil
	}
	return t.db.store.RenewSnapshot(released, durable)
}

func (t *Txn) newBuffer() *buffer {
	if t.spares != nil && t.spares.buffer != nil {
		b := t.spares.buffer
		t.spares.buffer = nil
		return b
	}
	b := new(buffer)
	b.writes = b.first[:0]
	return b
}

// dropBuffer ends the transaction's use of its buffer, and keeps a small one for recycle. It does
// that only if recycling is likely, since whoever keeps a Tx of the same allocation keeps the rest.
func (t *Txn) dropBuffer() {
	const mostWrites = 512
	if b := t.buffer; b != nil && t.spares != nil && t.appended && !t.kept && cap(b.writes) <= mostWrites {
		t.spares.dropped = b
	}
	t.buffer = nil
}
