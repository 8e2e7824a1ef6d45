package cc

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/contend/contend/storage/clock"
)

// The watchdog rolls back the idle transactions whose context has ended, and the
// writers that their client has abandoned. It hears nothing of a transaction
// that only reads under a context that cannot end.
//
// Nearly all transactions end within microseconds, and a timer or a callback on
// the context would cost more than they do. So a transaction only enters its
// name in a list. A sweep, which runs while there are such newcomers, sets the
// alarms for those that it finds there twice. On a virtual clock alarms are cheap
// and sweeps would be seen, so there each transaction sets its own at once.
type watchdog struct {
	clock *clock.Clock // its waits go on after the database closes
	// tick is how often an idle transaction is reviewed, pause the time between sweeps.
	tick, pause time.Duration

	// listPool tends to give each processor its own list. The choice affects no result.
	listPool sync.Pool
	nextList atomic.Uint32
	sweeping atomic.Bool
	closed   atomic.Bool
	lists    [16]leashList

	// waiters counts the transactions in Txn.Wait. overdue says that an abandoned
	// holder of locks was spared because there were none.
	waiters atomic.Int64
	overdue atomic.Bool

	timerMu sync.Mutex
	timer   *clock.Timer
}

// leashList holds running transactions. Its mutex is taken before the watchdog's
// timerMu, and is never held during a call on a Control.
type leashList struct {
	mu   sync.Mutex
	txns []*Txn
	_    [96]byte
}

// A leash is one transaction's part of the watchdog.
type leash struct {
	state ownership
	list  *leashList // nil if the transaction is not leashed; its client sets it once

	// The list's mutex guards the rest, and changes of Txn.stake.
	place  int32 // in the list, or unlisted
	swept  bool  // a sweep has found it before
	alarms *alarms
}

const unlisted = -1

// alarms call [Txn.review] when the context ends, and each tick that it is idle.
type alarms struct {
	stopContext func() bool
	timer       *clock.Timer
	calls       uint32 // the client's, at the last review
	idleTicks   int    // since calls last changed
	rolledBack  clock.Event
}

// ticksPerAge makes an abandoned transaction end within an eighth more than its limit.
const ticksPerAge = 8

func (w *watchdog) init(o *Options) {
	const defaultAge, longestPause = 10 * time.Minute, 5 * time.Millisecond
	age := cmp.Or(o.MaxSnapshotAge, defaultAge)
	w.clock, w.tick = o.Clock, max(age/ticksPerAge, 1)
	w.pause = min(w.tick, longestPause)
	w.listPool.New = func() any { return &w.lists[w.nextList.Add(1)%uint32(len(w.lists))] }
}

// add puts a transaction on its leash, unless that is released already.
func (w *watchdog) add(t *Txn) {
	if t.released {
		return
	}
	list := w.listFor(t)
	virtual := w.clock.Virtual()
	list.mu.Lock()
	t.leash.list, t.leash.place = list, int32(len(list.txns))
	list.txns = append(list.txns, t)
	if virtual {
		w.setAlarms(t)
	}
	list.mu.Unlock()
	if !virtual && !w.sweeping.Load() {
		w.scheduleSweep()
	}
}

// listFor returns the list that t is to join. A recycled Txn keeps to one, as it
// mostly keeps to one processor.
func (w *watchdog) listFor(t *Txn) *leashList {
	if t.spares != nil && t.spares.leashList != nil {
		return t.spares.leashList
	}
	list := w.listPool.Get().(*leashList) //nolint:forcetypeassert // the pool holds nothing else
	w.listPool.Put(list)
	if t.spares != nil {
		t.spares.leashList = list
	}
	return list
}

// remove takes the transaction off its leash, if it is on one.
func (w *leash) remove() {
	list := w.list
	if list == nil {
		return
	}
	list.mu.Lock()
	end := len(list.txns) - 1
	last := list.txns[end]
	list.txns[w.place], last.leash.place = last, w.place
	list.txns[end] = nil
	list.txns, w.place = list.txns[:end], unlisted
	w.alarms.stop()
	list.mu.Unlock()
}

func (w *watchdog) scheduleSweep() {
	w.timerMu.Lock()
	defer w.timerMu.Unlock()
	if !w.closed.Load() && !w.sweeping.Swap(true) {
		w.timer = w.clock.AfterFunc(w.pause, w.sweep)
	}
}

func (w *watchdog) sweep() {
	w.sweeping.Store(false) // from here on, a newcomer that the sweep may miss schedules the next
	w.each(func(t *Txn) {
		switch {
		case t.leash.alarms != nil:
		case t.leash.swept:
			w.setAlarms(t)
		default:
			t.leash.swept = true
			if !w.sweeping.Load() {
				w.scheduleSweep()
			}
		}
	})
}

// each visits every leashed transaction under its list's mutex.
func (w *watchdog) each(visit func(*Txn)) {
	for i := range w.lists {
		list := &w.lists[i]
		list.mu.Lock()
		for _, t := range list.txns {
			visit(t)
		}
		list.mu.Unlock()
	}
}

// setAlarms needs the mutex of the transaction's list.
func (w *watchdog) setAlarms(t *Txn) {
	if w.closed.Load() {
		return
	}
	a := &alarms{calls: t.leash.state.calls()}
	t.leash.alarms = a
	a.stopContext = w.clock.AfterDone(t.ctx, func() { t.review(false) })
	w.setTimer(t)
}

// setTimer starts the next tick, unless one is under way or the transaction only reads.
func (w *watchdog) setTimer(t *Txn) {
	t.leash.state.word.Or(nudged) // a scan, which stays idle over several rows, then shows that it goes on
	if a := t.leash.alarms; t.stake > onlyReads && a.timer == nil {
		a.timer = w.clock.AfterFunc(w.tick, func() { t.review(true) })
	}
}

// stop needs the list's mutex. a may be nil.
func (a *alarms) stop() {
	if a != nil {
		a.stopContext()
		a.timer.Stop()
	}
}

// beginWait notes a transaction that waits, and ends the abandoned ones that may be in its way.
func (w *watchdog) beginWait() {
	w.waiters.Add(1)
	if w.overdue.Load() && w.overdue.Swap(false) {
		w.clock.Go(w.reviewAll)
	}
}

func (w *watchdog) endWait() { w.waiters.Add(-1) }

// reviewAll goes by ID, since the order of the lists differs from run to run.
func (w *watchdog) reviewAll() {
	var txns []*Txn
	w.each(func(t *Txn) {
		if t.leash.alarms != nil {
			txns = append(txns, t)
		}
	})
	slices.SortFunc(txns, func(a, b *Txn) int { return cmp.Compare(a.id, b.id) })
	for _, t := range txns {
		t.review(false)
	}
}

// spares reports whether an abandoned transaction may stay for now. It sets overdue
// before it looks for waiters, and beginWait does the reverse, so one sees the other.
func (w *watchdog) spares(t *Txn) bool {
	if t.stake == writesRows {
		return false
	}
	w.overdue.Store(true)
	return w.waiters.Load() == 0
}

func (w *watchdog) close() {
	w.timerMu.Lock()
	w.closed.Store(true)
	w.timer.Stop()
	w.timerMu.Unlock()
	w.each(func(t *Txn) { t.leash.alarms.stop() })
}

// review rolls the transaction back if it is idle and due. Any goroutine may call
// it. ticked says that the caller is the timer, so that one more tick has passed.
func (t *Txn) review(ticked bool) {
	cause := t.seizeIfDue(ticked)
	if cause == nil {
		return
	}
	defer t.leash.alarms.rolledBack.Fire()
	t.failure, t.unreported = cause, true
	t.release()
	if log := t.db.opts.Logger; log != nil && !endedByContext(cause) {
		log.Warn("rolled back an abandoned transaction", "transaction", uint64(t.id), "error", cause.Error())
	}
}

// seizeIfDue takes the transaction from its client and says why, or returns nil.
//
// It sets no timer for a transaction that is in a call; the client reviews that
// one itself when the call returns. So a virtual clock on which every task waits
// for a lock still runs out of timers, and reports that it has stalled.
func (t *Txn) seizeIfDue(ticked bool) (cause error) {
	watchdog, w := &t.db.watchdog, &t.leash
	w.list.mu.Lock()
	defer w.list.mu.Unlock()
	if w.place == unlisted || watchdog.closed.Load() {
		return nil
	}
	a := w.alarms
	if ticked {
		a.timer = nil
		a.idleTicks++
	}
	for {
		calls, idle := w.state.idleOrAsk()
		if !idle {
			a.idleTicks = 0
			return nil
		}
		if calls != a.calls {
			a.calls, a.idleTicks = calls, 0
		}
		cause = t.ctx.Err()
		if cause == nil && a.idleTicks >= ticksPerAge {
			if watchdog.spares(t) {
				w.state.word.Or(reviewAsked) // its next call starts the timer again
				return nil
			}
			cause = fmt.Errorf("%w: the transaction was left idle for MaxSnapshotAge, %v", ErrSnapshotTooOld, ticksPerAge*watchdog.tick)
		}
		if cause == nil {
			watchdog.setTimer(t)
			return nil
		}
		if w.state.seize(calls) {
			return cause
		}
	}
}
