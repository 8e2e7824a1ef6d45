package cc

import (
	"errors"
	"sync/atomic"

	"github.com/contend/contend/mvcc"
)

// Once a row's deadline has passed, later transactions take the row for gone: one that deletes
// all rows does not write it. So a renewal, which is a change of a deadline, must not show
// afterwards. It has to be ordered before the old deadline, and a transaction that begins
// after that deadline waits until the renewal is visible.

// checkRenewals refuses a commit that would bring a row back.
func (t *Txn) checkRenewals() error {
	s := t.statementsIfAny()
	if s == nil || s.renewed == never || !s.renewed.isBy(instantOf(t.db.clock.Now())) {
		return nil
	}
	return &ConflictError{SQLState: StateConflict, Cause: CauseTooOld, Err: errors.New("a row expired before the change of its expiry could commit")}
}

// checkRenewalsAt is checkRenewals in the check of the commit at ts. It notes the renewal before
// it reads the clock, so a transaction with an instant that is too late is sure to find the note.
func (t *Txn) checkRenewalsAt(ts mvcc.Timestamp) error {
	if old := t.statements().renewed; old != never {
		t.db.renewals.note(renewal{ts, old}, t.db.store.Durable())
	}
	return t.checkRenewals()
}

// takeInstant gives a beginning transaction its instant, and waits for the renewals that it must see.
func (t *Txn) takeInstant() error {
	now, store, rs := t.now(), t.db.store, &t.db.renewals
	if t.Follows() {
		return t.awaitLeadersRenewals(now)
	}
	if !instant(rs.earliest.Load()).isBy(now) || mvcc.Timestamp(rs.last.Load()) <= store.Durable() {
		return nil
	}
	return store.AwaitDurable(t.ctx, store.Appended())
}

// awaitLeadersRenewals is that wait on a follower, which cannot see what the leader has
// ordered and the log does not have yet. Such a renewal matters only if some row has
// expired since the follower last asked, and only then does it ask. The leader refuses every
// renewal of that row that it orders after its answer, since the deadline has passed.
func (t *Txn) awaitLeadersRenewals(now instant) error {
	r := t.db.opts.replica
	if !r.leader.Current(t.ctx) {
		return nil
	}
	settled := instant(r.settled.Load()) // before the snapshot, which then has what this vouches for
	due, err := t.db.hasDeadlineIn(t.Snapshot(), settled, now)
	if err != nil || !due {
		return err
	}
	if err := r.leader.Confirm(t.ctx); err != nil {
		return err
	}
	t.retireSnapshot()
	if _, err := r.leader.Ask(t.ctx, []byte{orderRequest}); err != nil {
		return err
	}
	r.settled.Store(int64(now)) // if this lowers it, somebody only asks once more
	return nil
}

// hasDeadlineIn reports whether snapshot has a row that expires after one instant and by another.
func (db *DB) hasDeadlineIn(snapshot *mvcc.Snapshot, after, by instant) (found bool, _ error) {
	for _, def := range db.catalog.definitions() {
		if def.Expiry == 0 || by <= after {
			continue
		}
		span := mvcc.Span{Start: def.dueBy(after).End, End: def.dueBy(by).End}
		err := snapshot.Scan(span, false, func(mvcc.Key, mvcc.Version) bool {
			found = true
			return false
		})
		if found || err != nil {
			return found, err
		}
	}
	return false, nil
}

// renewals follows the renewals that may not be durable yet. Only a commit's check changes it.
type renewals struct {
	// pending is in the order of commits and also of deadlines: a renewal makes
	// the earlier ones with a later deadline needless.
	pending  []renewal
	earliest atomic.Int64  // the deadline of the first
	last     atomic.Uint64 // the commit of the last
}

type renewal struct {
	commit mvcc.Timestamp
	old    instant
}

func (rs *renewals) note(r renewal, durable mvcc.Timestamp) {
	for len(rs.pending) > 0 && rs.pending[0].commit <= durable {
		rs.pending = rs.pending[1:]
	}
	for len(rs.pending) > 0 && rs.pending[len(rs.pending)-1].old >= r.old {
		rs.pending = rs.pending[:len(rs.pending)-1]
	}
	rs.pending = append(rs.pending, r)
	rs.last.Store(uint64(r.commit))
	rs.earliest.Store(int64(rs.pending[0].old))
}
