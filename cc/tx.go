package cc

import (
	"errors"
	"fmt"
	"slices"

	"github.com/contend/contend/lock"
	"github.com/contend/contend/mvcc"
)

// Tx is a transaction. It belongs to one goroutine at a time.
type Tx struct {
	state *Txn // nil once it has been recycled; reach it through txn or borrow
	db    *DB

	id        TxID
	attempt   uint32
	isolation Isolation
	appended  bool // see Replica.HasAppended
}

// ID returns the number by which conflicts name this attempt as a rival.
func (tx *Tx) ID() TxID { return tx.id }

// Attempt says how often [DB.Run] has started the body, this time included.
func (tx *Tx) Attempt() int { return int(tx.attempt) }

// Isolation returns the level that the transaction runs at.
func (tx *Tx) Isolation() Isolation { return tx.isolation }

// Warnings returns what the scheme had to say. Some come only with the commit.
func (tx *Tx) Warnings() []string {
	t := tx.txn()
	defer t.enter().leave()
	return slices.Clone(t.extra().warnings)
}

var errManaged = fmt.Errorf("%w: Update, View and Run end their transaction; return from the body instead", ErrInvalid)

// Commit ends the transaction and makes its writes durable and visible. After
// any error but [ErrUnknownOutcome] it has had no effect.
func (tx *Tx) Commit() error {
	t := tx.txn()
	if err := t.mayEnd(); err != nil {
		return err
	}
	defer t.enter().leave()
	return t.answer(t.ctx, t.commit())
}

// Rollback ends the transaction and discards its writes. After Commit or
// Rollback it returns [ErrTxDone], so it is safe to defer. Under early release it
// waits until what the transaction read is durable, and fails if it cannot.
func (tx *Tx) Rollback() error {
	t := tx.txn()
	if err := t.mayEnd(); err != nil {
		return err
	}
	defer t.enter().leave()
	t.end()
	return t.answer(t.ctx, nil)
}

// mayEnd returns nil if the client may commit or roll back.
func (t *Txn) mayEnd() error {
	switch {
	case t.done:
		return ErrTxDone
	case t.managed:
		return errManaged
	default:
		return nil
	}
}

// LockTable locks a table until the transaction ends. A scheme without table
// locks returns [ErrUnsupported]. With [lock.NoWait] added to the mode, it returns
// [ErrLocked] rather than wait.
func (tx *Tx) LockTable(table string, mode lock.Mode) error {
	if !(mode &^ lock.NoWait).Valid() {
		return fmt.Errorf("%w: table lock mode %d", ErrInvalid, mode)
	}
	t := tx.txn()
	defer t.enter().leave()
	if mode&lock.NoWait != 0 {
		t.setPatience(refuses)
		defer t.setPatience(waits)
	}
	_, err := t.open(Statement{Op: OpLockTable, Table: table, Mode: mode &^ lock.NoWait})
	return err
}

func (t *Txn) begin() error {
	if t.db.closed.Load() {
		return ErrClosed
	}
	if err := t.ctx.Err(); err != nil {
		return err
	}
	if t.db.cohorts.inUse() {
		if err := t.takeInstant(); err != nil { // before the scheme takes a snapshot
			t.end()
			return err
		}
	}
	control, err := t.beginControl()
	if err != nil {
		t.countConflict(err)
		t.end()
		return err
	}
	t.control = control
	t.notePlainReads(control)
	if t.db.opts.EarlyRelease {
		t.tracker.Control, t.control = control, &t.tracker
	}
	if t.ctx.Done() != nil {
		t.db.watchdog.add(t)
	}
	return nil
}

// usable returns nil if the transaction can take a statement.
func (t *Txn) usable() error {
	switch {
	case t.done:
		return ErrTxDone
	case t.failure != nil:
		if t.unreported {
			t.unreported = false
			return t.failure
		}
		return fmt.Errorf("%w: %w", ErrAborted, t.failure)
	case t.db.closed.Load():
		return t.Abort(ErrClosed)
	}
	if err := t.ctx.Err(); err != nil {
		return t.Abort(err)
	}
	return nil
}

// announce starts a statement.
func (t *Txn) announce(s Statement) error {
	if err := t.usable(); err != nil {
		return err
	}
	if t.readOnly && s.Op.Writes() {
		return ErrReadOnly
	}
	if stake := stakeOf(s.Op); stake > t.stake {
		t.raiseStake(stake)
	}
	return t.verdict(t.control.Statement(s))
}

// verdict takes the answer of a call on the Control.
func (t *Txn) verdict(err error) error {
	if err == nil {
		return nil
	}
	return t.refused(err)
}

func (t *Txn) refused(err error) error {
	if errors.Is(err, ErrUnsupported) || errors.Is(err, ErrInvalid) {
		return err
	}
	locked := errors.Is(err, ErrLocked)
	if locked && t.patience() == skips {
		return err
	}
	err = asConflict(err)
	if t.db.info.Subtransactions && t.failure == nil && (locked || Retryable(err)) && t.rare != nil && len(t.rare.savepoints) > 0 {
		t.countConflict(err)
		t.failure = err
		t.restore(len(t.rare.savepoints) - 1)
		return err
	}
	return t.Abort(err)
}

// asConflict makes a lost validation window retryable: a new snapshot cures it.
func asConflict(err error) error {
	if errors.Is(err, mvcc.ErrDetached) && !Retryable(err) {
		return &ConflictError{SQLState: StateConflict, Cause: CauseTooOld, Err: err}
	}
	return err
}

// Abort fails the transaction with err, releases it, and returns err. Within a
// [Control] method, return the error instead.
func (t *Txn) Abort(err error) error {
	if t.failure == nil {
		t.countConflict(err)
		t.failure = err
	}
	t.release()
	return err
}

func (t *Txn) release() {
	if t.released {
		return
	}
	t.released = true
	t.leash.remove()
	if t.reads > 0 {
		t.flushCounts(0)
	}
	if t.control != nil {
		t.control.Release()
	}
	if t.snapshot != nil {
		t.snapshot.Release()
	}
	if t.rare != nil {
		t.releaseRetired()
		t.rare.statements.release(t)
	}
}

func (t *Txn) end() {
	t.done, t.called = true, true
	t.release()
	t.dropBuffer()
}
