package cc

import (
	"context"
	"sync/atomic"

	"github.com/contend/contend/storage/clock"
)

// ownership says who may touch a leashed transaction and its Control: the client
// during a call, or the [watchdog] once it has seized the idle transaction.
type ownership struct{ word atomic.Uint64 }

// The parts of an ownership's word.
const (
	depthMask   = 1<<29 - 1 // the calls in progress, which nest within [WithControl]
	nudged      = 1 << 29   // the watchdog has noted the count of calls
	seized      = 1 << 30   // for good, by the watchdog
	reviewAsked = 1 << 31   // the watchdog came during a call
	callsShift  = 32        // the rest counts calls, and may wrap
)

func (o *ownership) calls() uint32 { return uint32(o.word.Load() >> callsShift) }

// idleOrAsk returns the count of calls if the transaction is idle. If it is in a
// call, it asks the client to review the transaction afterwards.
func (o *ownership) idleOrAsk() (calls uint32, idle bool) {
	for {
		word := o.word.Load()
		if word&(depthMask|seized) == 0 {
			return uint32(word >> callsShift), true
		}
		if o.word.CompareAndSwap(word, word|reviewAsked) {
			return 0, false
		}
	}
}

// seize succeeds if the transaction is idle and has had exactly so many calls.
func (o *ownership) seize(calls uint32) bool {
	idle := uint64(calls)<<callsShift | o.word.Load()&(reviewAsked|nudged)
	return o.word.CompareAndSwap(idle, idle|seized)
}

// enter starts a call of the client's, which keeps the watchdog out until leave.
// Every method of Tx that touches the transaction's state begins with
//
//	defer t.enter().leave()
//
// and runs the user's functions through [Txn.whileIdle].
func (t *Txn) enter() *Txn {
	if t.leash.list != nil {
		t.enterLeashed()
	}
	return t
}

func (t *Txn) leave() {
	if t.leash.list != nil {
		t.leaveLeashed()
	}
}

func (t *Txn) enterLeashed() {
	if t.leash.state.word.Add(1<<callsShift+1)&seized != 0 {
		// The watchdog has seized the transaction, and may still be releasing it. The client waits for
		// that, so that it finds the failure set. Only a stalled virtual clock fails this wait.
		_ = t.db.watchdog.clock.Wait(context.Background(), &t.leash.alarms.rolledBack, clock.Forever)
	}
}

func (t *Txn) leaveLeashed() {
	word := &t.leash.state.word
	if word.Add(^uint64(0))&(depthMask|reviewAsked) == reviewAsked {
		word.And(^uint64(reviewAsked))
		t.review(false)
	}
}

// whileIdle runs the user's code in the middle of a call. The transaction may
// have ended when it returns, so the caller asks [Txn.usable] before it goes on.
func (t *Txn) whileIdle(user func()) {
	t.leave()
	defer t.enter() // a panic unwinds through the scheme too
	user()
}

// isTugged reports whether the client of a leashed and idle transaction should enter it:
// the watchdog has come by, or the context has ended.
func (t *Txn) isTugged() bool {
	word := &t.leash.state.word
	if word.Load()&(seized|reviewAsked|nudged) != 0 {
		word.And(^uint64(nudged))
		return true
	}
	return t.ctx.Err() != nil
}

// stillUsable is [Txn.usable] as a call of its own.
func (t *Txn) stillUsable() error {
	defer t.enter().leave()
	return t.usable()
}

// leashWithinCall leashes the transaction, unless it is leashed, in a call that has
// entered it while it was not.
func (t *Txn) leashWithinCall() {
	if t.leash.list == nil {
		t.leash.state.word.Store(1)
		t.db.watchdog.add(t)
	}
}

// stake is the most that a transaction's statements have asked for. It decides
// what happens if the client leaves the transaction idle for MaxSnapshotAge.
type stake uint8

const (
	onlyReads  stake = iota // it may go on, if it needs no snapshot
	locksRows               // it ends once any transaction waits, since it may be the obstacle
	writesRows              // it ends
)

func stakeOf(op Op) stake {
	switch {
	case op == OpRead:
		return onlyReads
	case op.Writes():
		return writesRows
	default:
		return locksRows
	}
}

func (t *Txn) raiseStake(to stake) {
	w := &t.leash
	if w.list == nil && !t.db.clock.Virtual() {
		// The watchdog does not know the transaction yet, and will set no alarm before its next sweep.
		t.stake = to
		t.leashWithinCall()
		return
	}
	t.leashWithinCall()
	w.list.mu.Lock()
	defer w.list.mu.Unlock()
	t.stake = to
	if w.alarms != nil {
		w.state.word.Or(reviewAsked) // the review sets the timer
	}
}
