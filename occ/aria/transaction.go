package aria

import (
	"errors"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ"
	"github.com/contend/contend/storage/clock"
)

// causeStray is the cause of a run in the fallback that reached beyond its locks.
const causeStray cc.Cause = "beyond-fallback-locks"

type transaction struct {
	*cc.Txn
	engine *engine
	seat   *seat
	reads  occ.ReadSet
}

func (t *transaction) Read(key mvcc.Key, op cc.Op) (mvcc.Version, error) {
	if l := t.seat.lock; l != nil && !l.allowsRead(key) {
		return mvcc.Version{}, t.stray(t.Conflict(causeStray, key, 0))
	}
	t.reads.Add(key)
	return t.Txn.Read(key, op)
}

func (t *transaction) Scan(span mvcc.Span, reverse bool, yield func(mvcc.Key, mvcc.Version) bool) error {
	if t.seat.lock == nil {
		return t.reads.Scan(t.Txn, span, reverse, yield)
	}
	// The body sees only the part of the span that its seat has locked. Other seats may be writing the
	// rest, so what it found there would depend on timing.
	locked, stopped := t.seat.lock.lockedPart(span, reverse), false
	var err error
	if locked.Start < locked.End {
		err = t.reads.Scan(t.Txn, locked, reverse, func(key mvcc.Key, v mvcc.Version) bool {
			stopped = !yield(key, v)
			return !stopped
		})
	}
	if err != nil || stopped || locked == span {
		return err
	}
	return t.stray(t.SpanConflict(causeStray, span, "", 0))
}

func (t *transaction) Write(key mvcc.Key, _ cc.Op) error {
	if l := t.seat.lock; l != nil && !l.allowsWrite(key) {
		return t.stray(t.Conflict(causeStray, key, 0))
	}
	return nil
}

// stray sends a run in the fallback to the next batch.
func (t *transaction) stray(conflict *cc.ConflictError) error {
	e := t.engine
	e.mu.Lock()
	e.counts.strayed++
	e.mu.Unlock()
	t.RunAgain(e.join(t.seat.ticket))
	return conflict
}

func (t *transaction) Commit() error {
	if len(t.Writes()) == 0 {
		return nil // it takes its place at its snapshot, and reserves nothing
	}
	used := footprint{t.ID(), t.reads.Keys(), t.reads.Spans(), t.Writes()}
	evicted := false
	for !t.engine.finish(t.seat, used) {
		evicted = true
		if err := t.rejoin(); err != nil {
			return err
		}
	}
	s := t.seat
	if err := t.await(&s.decided); err != nil {
		return err
	}
	if next := t.takeNextSeat(); next != nil {
		t.RunAgain(next)
		return t.conflict()
	}
	if err := t.awaitTurn(); err != nil {
		return err
	}
	var stale error
	err := t.Append(func(*mvcc.Pending) error {
		if evicted {
			if stale = t.reads.Validate(t.Txn); stale != nil {
				return stale
			}
		}
		s.inJournal.Store(true)
		s.appended.Fire() // the next winner cannot be appended before this check returns
		return nil
	})
	if stale != nil {
		t.RunAgain(t.engine.join(s.ticket))
	}
	return err
}

// rejoin finds a seat for a transaction that was put out of its batch. If its
// reads still hold, it is as if it had run in the new batch. Its patience doubles
// either way, since it may yet lose there and have to run again.
func (t *transaction) rejoin() error {
	e, ticket := t.engine, t.seat.ticket
	const longest = 24 * time.Hour
	ticket.patience = 2 * min(ticket.patience, longest)
	if err := t.reads.Validate(t.Txn); err != nil {
		t.RunAgain(e.join(ticket))
		return err
	}
	t.seat = e.join(ticket)
	return t.await(&t.seat.start)
}

// takeNextSeat returns a loser's next seat, which is then the caller's to give up.
func (t *transaction) takeNextSeat() *seat {
	next := t.seat.next
	if next != nil {
		t.engine.mu.Lock()
		defer t.engine.mu.Unlock()
		t.seat.next = nil
	}
	return next
}

func (t *transaction) conflict() error {
	switch v := &t.seat.verdict; {
	case v.waw.exists():
		return t.Conflict(cc.CauseWriteWrite, v.waw.key, v.waw.rival)
	case v.raw.span == mvcc.Span{}:
		return t.Conflict(cc.CauseReadWrite, v.raw.key, v.raw.rival)
	default:
		return t.SpanConflict(cc.CausePhantom, v.raw.span, v.raw.key, v.raw.rival)
	}
}

// awaitTurn waits until every winner ahead in the serial order is appended or
// has left. One that left may not have waited for its own turn, so the wait goes
// on to the winner before it.
func (t *transaction) awaitTurn() error {
	for before := t.seat.after; before != nil; before = before.after {
		if err := t.await(&before.appended); err != nil {
			return err
		}
		if before.inJournal.Load() {
			break
		}
	}
	return nil
}

// await waits for an event that other transactions bring about, and puts those
// that take too long out of the batch. It looks for them less often as the wait
// grows, or a tiny patience would make it spin.
func (t *transaction) await(event *clock.Event) error {
	const lateness = 8 // an eviction is late by at most the patience, or an eighth of the wait
	var waited time.Duration
	for {
		nap := max(t.engine.opts.Patience, waited/lateness)
		err := t.Wait(event, nap)
		switch {
		case err == nil:
			return nil
		case errors.Is(err, clock.ErrTimeout):
			waited += nap
			t.engine.evictSlow()
		default:
			return cc.Interrupted(err, t.obstacle())
		}
	}
}

// obstacle names a member of the batch that the transaction waits for, and the
// first key that it is waiting to commit, if it has got that far.
func (t *transaction) obstacle() *cc.ConflictError {
	var key mvcc.Key
	if writes := t.Writes(); len(writes) > 0 {
		key = writes[0].Key
	}
	return t.Conflict(cc.CauseWriteWrite, key, t.engine.busyMember(t.seat))
}

func (t *transaction) Release() { t.seat.Abandon() }
