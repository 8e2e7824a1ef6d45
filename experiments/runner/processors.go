package runner

import (
	"container/heap"
	"context"
	"time"

	"github.com/contend/contend/storage/clock"
)

// processors are those of a virtual run. One task runs at a time there, so
// they need no lock.
type processors interface {
	// newSeat returns one client's way to the processors, whose waits end with ctx.
	newSeat(ctx context.Context) seat
	// used returns the processor time that has been spent within the run.
	used() time.Duration
}

// seat is one client's way to the processors. The meter tells it of the client's
// pauses in the store and the scheme, as the clock tells a [clock.Dispatcher].
type seat interface {
	// do returns once the job is done, or the seat's context has ended.
	do(j job) error
	blocking(why clock.Pause)
	// woken gets a nil waker unless another client ended the pause.
	woken(waker seat, timedOut bool)
	// resuming returns once the client may go on. It reports whether the client
	// had to be put on a processor again.
	resuming() (switched bool)
	// othersBusy counts the processors that work for other clients.
	othersBusy() int
}

// job is some time on a processor, and then some off it.
type job struct {
	work, latency time.Duration
	readOnly      bool
	commit        bool
}

// newProcessors returns nil if the run's processors have no limit.
func newProcessors(r *run) processors {
	switch {
	case r.Cores == 0:
		return nil
	case r.TimeSlice == 0:
		return &server{account: account{run: r}, freeAt: make(earliestFirst, min(r.Cores, r.Clients))}
	default:
		return newScheduler(r)
	}
}

// account adds up the processors' time.
type account struct {
	run   *run
	spent time.Duration
}

// book counts the part of some work that falls within the run.
func (a *account) book(start, work time.Duration) {
	a.spent += max(min(work, a.run.Duration-start), 0)
}

// crowded returns how long a job's work takes beside so many other busy processors.
func (a *account) crowded(j job, othersBusy int) time.Duration {
	r, others := a.run, float64(othersBusy)
	slowed := float64(j.work) * others
	var more float64
	switch {
	case j.readOnly:
		more = slowed * r.ViewCrowding
	case j.commit:
		more = float64(slowed*r.Crowding) + float64(others*float64(r.CommitCrowding))
	default:
		more = slowed * r.Crowding
	}
	r.ledger.countCrowding(j, others)
	return j.work + time.Duration(min(more, float64(longestCost)))
}

func (a *account) used() time.Duration { return a.spent }

// server serves jobs in order of arrival, as a database server does with the
// statements of remote clients. A job's length is known when it arrives, so its
// end is too, and the client sleeps only once.
type server struct {
	account
	// freeAt is when each processor will have finished the jobs that it has been given.
	freeAt earliestFirst
}

// connection is a client's seat at the server.
type connection struct {
	*server
	ctx   context.Context
	pause clock.Pause
}

func (s *server) newSeat(ctx context.Context) seat { return &connection{server: s, ctx: ctx} }

func (c *connection) blocking(why clock.Pause) { c.pause = why }

func (*connection) woken(seat, bool) {}

func (c *connection) resuming() (switched bool) { return c.pause != clock.Yielding }

func (c *connection) othersBusy() int { return min(c.busyAt(c.run.elapsed()), c.run.Cores-1) }

func (c *connection) do(j job) error {
	s, ctx := c.server, c.ctx
	if j.work+j.latency == 0 {
		return nil
	}
	now := s.run.elapsed()
	done := now
	if j.work > 0 && ctx.Err() == nil {
		start := max(now, s.freeAt[0])
		work := s.crowded(j, s.busyAt(start))
		done = start + work
		s.book(start, work)
		s.freeAt[0] = done
		heap.Fix(&s.freeAt, 0)
	}
	return s.run.clock.Sleep(ctx, done-now+j.latency)
}

// busyAt counts the processors that are at work at a time, if that matters.
func (s *server) busyAt(at time.Duration) (busy int) {
	if max(s.run.Crowding, s.run.ViewCrowding, s.run.SyncCrowding) == 0 && s.run.CommitCrowding == 0 {
		return 0
	}
	for _, free := range s.freeAt {
		if free > at {
			busy++
		}
	}
	return busy
}

// earliestFirst is a heap of a fixed size.
type earliestFirst []time.Duration

func (h earliestFirst) Len() int           { return len(h) }
func (h earliestFirst) Less(i, j int) bool { return h[i] < h[j] }
func (h earliestFirst) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (earliestFirst) Push(any)             {}
func (earliestFirst) Pop() any             { return nil }
