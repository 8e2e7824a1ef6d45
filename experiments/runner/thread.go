package runner

import (
	"context"
	"time"

	"github.com/contend/contend/storage/clock"
)

// thread is a client's seat at the scheduler.
type thread struct {
	*scheduler
	ctx context.Context
	// held is the processor that the client has, if any, and home is the last that it had.
	held, home *processor
	granted    *clock.Event // set while the client waits for a processor
	pause      clock.Pause
	pausedAt   time.Duration
	// left is true if the pause took the client off its processor.
	left bool
}

func (s *scheduler) newSeat(ctx context.Context) seat {
	t := &thread{scheduler: s, ctx: ctx, home: s.all[0]}
	s.admit(t)
	return t
}

func (t *thread) othersBusy() int {
	if t.held != nil && t.held.state == working {
		return t.count[working] - 1
	}
	return t.count[working]
}

func (t *thread) blocking(why clock.Pause) {
	t.pause, t.pausedAt, t.left = why, t.run.elapsed(), false
	switch {
	case t.held == nil, why == clock.Yielding:
	case why == clock.Calling:
		t.watchCall(t)
	default:
		t.leave()
	}
}

func (t *thread) leave() {
	p := t.held
	t.held = nil
	t.schedule(p)
}

func (t *thread) woken(waker seat, timedOut bool) {
	if t.held != nil {
		t.set(t.held, working)
		return
	}
	t.left = true
	switch other, _ := waker.(*thread); {
	case t.ctx.Err() != nil:
	case other != nil && other.held != nil:
		t.ready++
		other.held.push(t)
		t.wakeOne(other.held)
	case timedOut && t.pause != clock.Calling:
		t.noteDue(t, t.pausedAt)
	default:
		t.admit(t)
	}
}

func (t *thread) resuming() (switched bool) {
	if t.pause == clock.Yielding && t.held != nil {
		t.yield()
	}
	return t.left
}

// yield sends the client to the back of the global queue.
func (t *thread) yield() {
	t.ready++
	t.global = append(t.global, t)
	p := t.held
	t.leave()
	t.wakeOne(p)
}

// await returns once the client has a processor.
func (t *thread) await() error {
	if t.held != nil {
		return t.ctx.Err()
	}
	t.granted = new(clock.Event)
	err := t.run.clock.Wait(t.ctx, t.granted, clock.Forever)
	t.granted = nil
	return err
}

// sufferInterruption adds what some work owes, and lets the job that completes a whole interruption bear it.
func (t *thread) sufferInterruption(work time.Duration, othersBusy int) error {
	r := t.run
	if r.Interruptions == 0 || othersBusy == 0 {
		return nil
	}
	t.owedAway += nanoseconds(float64(work) * r.Interruptions * float64(othersBusy) / float64(r.Cores-1))
	away := t.owedAway.Truncate(r.InterruptionTime)
	if away == 0 {
		return nil
	}
	t.owedAway -= away
	t.set(t.held, interrupted)
	err := r.clock.Sleep(t.ctx, away)
	t.set(t.held, working)
	if err != nil {
		return err
	}
	t.yield()
	return t.await()
}

func (t *thread) do(j job) error {
	r := t.run
	if t.held != nil && r.elapsed() >= t.held.sliceEnd {
		t.yield()
	}
	if err := t.await(); err != nil {
		return err
	}
	othersBusy := t.othersBusy()
	work := t.crowded(j, othersBusy) + t.held.debt
	t.held.debt = 0
	if err := t.sufferInterruption(work, othersBusy); err != nil {
		return err
	}
	t.book(r.elapsed(), work)
	if err := r.clock.Sleep(t.ctx, work); err != nil || j.latency == 0 {
		return err
	}
	t.blocking(clock.Sleeping)
	if err := r.clock.Sleep(t.ctx, j.latency); err != nil {
		return err
	}
	t.woken(nil, true)
	return t.do(job{work: r.Switch, readOnly: j.readOnly})
}
