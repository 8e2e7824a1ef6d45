package cc

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

// Txn is a transaction as its scheme sees it. It is also the [Control] that
// controls nothing, for a scheme's own to embed. Only ID, Origin, Attempt,
// Client and Context may be called from another goroutine.
type Txn struct {
	db      *DB
	ctx     context.Context
	control Control
	id      TxID
	origin  TxID
	attempt int
	client  int
	hints   *Hints

	isolation     Isolation
	readOnly      bool
	managed       bool // run by DB.Run
	lazy          bool
	appended      bool // its commit has a place in the order
	released      bool
	done          bool
	stake         stake
	pinned        bool  // by ControlOf, so that it never counts as idle
	kept          bool  // by code that may outlast the transaction; see Tx.txn
	trustsCatalog bool  // see SkipDefinitionReads
	readsPlainly  bool  // see SkipPlainReads
	called        bool  // by the user, since a scan last cleared this
	unreported    bool  // the watchdog set the failure, and no call has returned it yet
	tag           uint8 // for the writes to come
	reads         uint8 // not yet in the meters
	scans         int32 // in progress
	failure       error

	plainControl Control // see SkipPlainReads
	snapshot     *mvcc.Snapshot
	foundIn      *mvcc.Snapshot // set during the claim of a row that a statement found
	keys         keyArena
	tables       []usedTable
	firstTable   [1]usedTable
	buffer       *buffer  // nil until the first write or savepoint
	rowScan      *rowScan // that Control.Scan was last called for, or nil; see ScanIn
	rare         *rareState
	spares       *spares  // nil unless the Txn has been recycled
	timing       *Attempt // nil unless observed
	receipt      receipt
	tracker      readTracker // is the control under early release
	leash        leash
}

// rareState is what most transactions never need.
type rareState struct {
	warnings   []string
	savepoints []savepoint
	retired    []*mvcc.Snapshot // replaced while a scan still reads them
	created    []mvcc.Space
	rerun      Rerun     // see RunAgain
	scanned    mvcc.Span // covers the scans that may have met commits that are not durable
	previous   Control
	ahead      []foundRow // see RowsAhead
	tables     tableIndex // see fewTables
	statements *statementState
}

func (t *Txn) extra() *rareState {
	if t.rare == nil {
		t.rare = new(rareState)
	}
	return t.rare
}

func (t *Txn) base() *Txn { return t }

// ID returns the number of this attempt. A later attempt has a greater one.
func (t *Txn) ID() TxID { return t.id }

// Origin returns the ID of the first attempt: the transaction's age across retries.
func (t *Txn) Origin() TxID { return t.origin }

// Attempt counts from 1. It exceeds 1 only under [DB.Run].
func (t *Txn) Attempt() int { return t.attempt }

// Client returns [TxOptions.Client].
func (t *Txn) Client() int { return t.client }

// Context returns the caller's context.
func (t *Txn) Context() context.Context { return t.ctx }

// Isolation returns the transaction's level, one of [Info.Levels].
func (t *Txn) Isolation() Isolation { return t.isolation }

// ReadOnly reports whether the transaction was declared read-only.
func (t *Txn) ReadOnly() bool { return t.readOnly }

// Store returns the database's versions.
func (t *Txn) Store() *mvcc.Store { return t.db.store }

// Snapshot returns the transaction's snapshot, which the first call takes. It
// is released after [Control.Release]. Under early release it includes commits
// that are not yet durable, unless [Txn.ReadsDurable].
func (t *Txn) Snapshot() *mvcc.Snapshot {
	if t.snapshot == nil {
		t.snapshot = t.takeSnapshot()
		if t.released {
			t.snapshot.Release()
		}
	}
	return t.snapshot
}

// DropSnapshot makes the next [Txn.Snapshot] take a new one. Scans in progress
// keep theirs.
func (t *Txn) DropSnapshot() {
	t.noteDrop()
	t.retireSnapshot()
}

func (t *Txn) retireSnapshot() {
	switch {
	case t.snapshot == nil:
	case t.scans > 0:
		t.extra().retired = append(t.extra().retired, t.snapshot)
	default:
		t.snapshot.Release()
	}
	t.snapshot = nil
}

// AdvanceSnapshot takes a new snapshot and then asks accept, which still sees
// the old one. If it agrees, the new one becomes [Txn.Snapshot], as after
// [Txn.DropSnapshot]. It reports whether it did.
func (t *Txn) AdvanceSnapshot(accept func() bool) bool {
	lag := t.tracker.lag
	next := t.nextSnapshot()
	if t.released || !accept() {
		next.Release()
		t.tracker.lag = lag
		return false
	}
	t.retireSnapshot()
	t.snapshot = next
	return true
}

// FoundIn returns, during a claim, the snapshot in which the statement found the
// row. That is [Txn.Snapshot], unless the user's code has run another statement
// in the middle of this one and the scheme dropped the snapshot for it.
func (t *Txn) FoundIn() *mvcc.Snapshot {
	if t.foundIn != nil {
		return t.foundIn
	}
	return t.Snapshot()
}

// claim is read for a row that was found in the given snapshot, which may be nil.
func (t *Txn) claim(key mvcc.Key, op Op, foundIn *mvcc.Snapshot) (value []byte, exists bool, err error) {
	t.foundIn = foundIn
	value, exists, err = t.read(key, op)
	t.foundIn = nil
	return value, exists, err
}

func (t *Txn) endScan() {
	t.scans--
	if t.scans == 0 {
		t.releaseRetired()
	}
}

func (t *Txn) releaseRetired() {
	if t.rare != nil {
		for _, n := range t.rare.retired {
			n.Release()
		}
		t.rare.retired = nil
	}
}

// Writes returns the buffered writes, one for each key, in order of first
// write. The slice must not be changed.
func (t *Txn) Writes() []mvcc.Write {
	if t.buffer == nil {
		return nil
	}
	return t.buffer.writes
}

// Written returns the buffered write of key, if there is one.
func (t *Txn) Written(key mvcc.Key) (mvcc.Write, bool) {
	if i := t.buffer.find(key); i >= 0 {
		return t.buffer.writes[i], true
	}
	return mvcc.Write{}, false
}

// Wait waits for another transaction, as [clock.Clock.Wait] does, and also ends
// when the caller's context does or the database closes. In a statement with
// NOWAIT it returns [ErrLocked] instead.
func (t *Txn) Wait(e *clock.Event, timeout time.Duration) error {
	if t.patience() == refuses && !e.Fired() {
		return ErrLocked
	}
	if t.patience() == briefly && (timeout == clock.Forever || timeout > briefWait) {
		return t.waitBriefly(e)
	}
	clk := t.db.clock
	if t.timing != nil {
		defer func(start time.Time) { t.timing.Waited += clk.Since(start) }(clk.Now())
	}
	if !e.Fired() {
		defer t.countWait(clk.Now())
	}
	t.db.watchdog.beginWait()
	defer t.db.watchdog.endWait()
	err := clk.Wait(t.ctx, e, timeout)
	if err == nil {
		// If the holder shares the context, its end may be the very thing that fired e.
		err = t.ctx.Err()
	}
	if err != nil && endedByContext(err) {
		return &interruptedWait{cause: err, attempt: t.attempt}
	}
	return err
}

// CatchUp waits, as [Txn.Wait] does, until every commit appended so far is visible.
func (t *Txn) CatchUp() error {
	store, clk := t.db.store, t.db.clock
	if store.Appended() <= store.Visible() {
		return nil
	}
	if t.timing != nil {
		defer func(start time.Time) { t.timing.Waited += clk.Since(start) }(clk.Now())
	}
	defer t.countWait(clk.Now())
	return store.CatchUp(t.ctx)
}

// Sleep lets modelled latency pass.
func (t *Txn) Sleep(d time.Duration) error { return t.db.clock.Sleep(t.ctx, d) }

// Hit passes a failpoint. It may wait, so the caller holds no mutex.
func (t *Txn) Hit(p *fault.Point) error { return t.db.opts.Faults.Hit(t.ctx, t.db.clock, p) }

// Warn adds to [Tx.Warnings].
func (t *Txn) Warn(message string) {
	if r := t.extra(); !slices.Contains(r.warnings, message) {
		r.warnings = append(r.warnings, message)
	}
}

// SetLazy lets the commit be acknowledged and seen before it is durable.
func (t *Txn) SetLazy() { t.lazy = true }

// SetTag sets the [mvcc.Write.Tag] of the writes buffered from now on. Within
// [Control.Write] that includes the one being admitted.
func (t *Txn) SetTag(tag uint8) { t.tag = tag }

// Locate returns the table that key belongs to, among those that the
// transaction has used, and the user's key if it is a row or an index entry.
func (t *Txn) Locate(key mvcc.Key) (table string, row []byte) {
	if KindOf(key) == CatalogKey {
		return key.Name(), nil
	}
	u := t.ownerOf(key.Space())
	if u == nil {
		return "", (*tableDef)(nil).rowNamedIn(key)
	}
	if u.current.owns(key.Space()) {
		return u.name, u.current.rowNamedIn(key)
	}
	return u.name, u.committed.rowNamedIn(key)
}

// Conflict returns a 40001 error about key, which may be empty. On a catalog
// key the cause is always [CauseSchema]. The caller may adjust the result.
func (t *Txn) Conflict(cause Cause, key mvcc.Key, rival TxID) *ConflictError {
	e := &ConflictError{SQLState: StateConflict, Cause: cause, Rival: rival}
	if key != "" {
		e.Table, e.Key = t.Locate(key)
		if KindOf(key) == CatalogKey {
			e.Cause = CauseSchema
		}
	}
	return e
}

// SpanConflict is [Txn.Conflict] for a key, perhaps unknown, within a span.
func (t *Txn) SpanConflict(cause Cause, span mvcc.Span, key mvcc.Key, rival TxID) *ConflictError {
	e := t.Conflict(cause, key, rival)
	if key == "" {
		e.Table, _ = t.Locate(span.Start)
	}
	if KindOf(span.Start) == RowKey {
		e.Range = new(rangeOf(span))
	}
	return e
}

// Statement admits every statement but a table lock.
func (t *Txn) Statement(s Statement) error {
	if s.Op == OpLockTable {
		return fmt.Errorf("%w: %s has no table locks", ErrUnsupported, t.db.info.Name)
	}
	return nil
}

// Read reads [Txn.Snapshot].
func (t *Txn) Read(key mvcc.Key, _ Op) (mvcc.Version, error) { return t.readSnapshot().Get(key) }

// Scan scans [Txn.Snapshot].
func (t *Txn) Scan(span mvcc.Span, reverse bool, yield func(mvcc.Key, mvcc.Version) bool) error {
	_, err := t.ScanIn(nil, span, reverse, yield)
	return err
}

// Write admits every write.
func (t *Txn) Write(mvcc.Key, Op) error { return nil }

// Savepoint does nothing.
func (t *Txn) Savepoint(int) {}

// RollbackTo does nothing.
func (t *Txn) RollbackTo(int) {}

// Validate finds nothing wrong.
func (t *Txn) Validate() error { return nil }

// Commit appends the writes, if there are any, with no check.
func (t *Txn) Commit() error {
	if len(t.Writes()) == 0 {
		return nil
	}
	return t.Append(nil)
}

// Release does nothing.
func (t *Txn) Release() {}
