package runner

import (
	"slices"
	"time"
)

const (
	// A processor looks at the global queue first on one turn in 61.
	fairTurn = 61
	// monitorNap is the sleep that Go's monitor thread asks for between its rounds.
	monitorNap = 20 * time.Microsecond
	// longCall is how long the monitor lets a system call keep a processor that nobody needs.
	longCall = 10 * time.Millisecond
)

// scheduler models clients that are goroutines of the store's own process, by
// the rules of Go's scheduler:
//
//   - A client keeps its processor until it waits or its time slice ends. So however
//     many there are, only those that run or wait for something are in a transaction.
//   - A client that another wakes is the next to run on the waker's processor.
//     An idle processor must wake up and steal it, which often takes longer.
//   - A client that yields, or is preempted, goes to the back of a global queue.
//   - A sleep ends when a processor next chooses a client, or at a tick if one is idle.
//   - A system call keeps its processor from others for a while. If it has lost it
//     by the end, and none is idle, the caller joins the global queue.
//   - While all processors are busy, the collector and other programs take one away
//     now and then. Its client stands still, with whatever it holds, and is then preempted.
type scheduler struct {
	account
	all    []*processor
	global []*thread
	// count is the number of processors in each state.
	count [stateCount]int
	// ready counts the clients that wait for a processor, wherever they do. No processor before
	// all[firstAsleep] is asleep. The two spare a large machine most searches of its processors.
	ready, firstAsleep int
	// lastTick is when the idle processors last looked at the timers, and ticking is
	// true if their next look is arranged.
	lastTick time.Duration
	ticking  bool
	// owedAway is the time of interruptions that are due but have not been made.
	owedAway time.Duration
}

type processorState uint8

const (
	asleep processorState = iota
	searching
	working
	calling
	interrupted
	stateCount
)

type processor struct {
	place int // in the scheduler's list
	state processorState
	next  *thread
	queue []*thread
	due   []*thread // went to sleep here, and their time is up
	// turns counts the time slices that have started, and changes all changes of state.
	turns, changes int
	sliceEnd       time.Duration
	// debt is work for the scheduler, which delays the next job.
	debt time.Duration
}

func newScheduler(r *run) *scheduler {
	s := &scheduler{account: account{run: r}, owedAway: r.InterruptionTime / 2}
	for place := range min(r.Cores, r.Clients+1) { // one more can search while all clients run
		s.all = append(s.all, &processor{place: place})
	}
	s.count[asleep] = len(s.all)
	return s
}

func (s *scheduler) set(p *processor, state processorState) {
	s.count[p.state]--
	s.count[state]++
	p.state = state
	p.changes++
	if state == asleep {
		s.firstAsleep = min(s.firstAsleep, p.place)
	}
}

// after calls f once d has passed, or at once if d is nothing.
func (s *scheduler) after(d time.Duration, f func()) {
	if d <= 0 {
		f()
	} else {
		s.run.clock.AfterFunc(d, f)
	}
}

// sleeper returns a processor that is asleep, or nil.
func (s *scheduler) sleeper() *processor {
	if s.count[asleep] == 0 {
		return nil
	}
	for s.all[s.firstAsleep].state != asleep {
		s.firstAsleep++
	}
	return s.all[s.firstAsleep]
}

// wakeOne makes sure that a processor searches for work, if any is idle.
func (s *scheduler) wakeOne(waker *processor) {
	if p := s.sleeper(); p != nil && s.count[searching] == 0 {
		waker.debt += s.run.WakeCost
		s.wake(p)
	}
}

func (s *scheduler) wake(p *processor) {
	s.set(p, searching)
	s.after(s.run.WakeLatency, func() { s.schedule(p) })
}

// push makes t the next to run on p.
func (p *processor) push(t *thread) {
	if p.next != nil {
		p.queue = append(p.queue, p.next)
	}
	p.next = t
}

// ring moves the clients whose sleep on some processor is over to p.
func (p *processor) ring(sleptOn *processor) {
	for _, t := range sleptOn.due {
		p.push(t)
	}
	sleptOn.due = sleptOn.due[:0]
}

// admit finds a place for a client that no processor has woken.
func (s *scheduler) admit(t *thread) {
	s.ready++
	s.global = append(s.global, t)
	if p := s.sleeper(); p != nil {
		s.schedule(p)
	}
}

// schedule gives p its next client, or lets it search for one, or sleep.
func (s *scheduler) schedule(p *processor) {
	for s.ready > 0 {
		t, newSlice := s.take(p)
		if t == nil && s.steal(p) {
			continue
		}
		if t == nil {
			s.lurk(p)
			return
		}
		s.ready--
		if t.ctx.Err() == nil { // otherwise it has stopped waiting
			s.start(p, t, newSlice)
			return
		}
	}
	s.set(p, asleep)
}

// take returns the client whose turn it is, of p's own and the global queue.
func (s *scheduler) take(p *processor) (t *thread, newSlice bool) {
	p.ring(p)
	switch {
	case p.turns%fairTurn == 0 && len(s.global) > 0:
		t, s.global = s.global[0], s.global[1:]
	case p.next != nil: // it inherits what is left of the slice
		t, p.next = p.next, nil
		return t, p.state != working
	case len(p.queue) > 0:
		t, p.queue = p.queue[0], p.queue[1:]
	case len(s.global) > 0:
		share := min(len(s.global)/s.run.Cores+1, len(s.global))
		p.queue = append(p.queue, s.global[1:share]...)
		t, s.global = s.global[0], s.global[share:]
	}
	return t, true
}

// steal moves to p what it can have of another processor's clients at once.
func (s *scheduler) steal(p *processor) bool {
	for _, other := range s.all {
		if n := len(other.queue); n > 0 {
			half := n - n/2
			p.queue = append(p.queue, other.queue[half-1])
			p.queue = append(p.queue, other.queue[:half-1]...)
			other.queue = other.queue[half:]
			return true
		}
	}
	for _, other := range s.all {
		if len(other.due) > 0 {
			p.ring(other)
			return true
		}
		if other.next != nil && (other.state != working || s.run.StealLatency == 0) {
			p.next, other.next = other.next, nil
			return true
		}
	}
	return false
}

// lurk lets p sleep, unless a busy processor has a client that is to run next.
// Then p takes that client if it is still there after a while.
func (s *scheduler) lurk(p *processor) {
	i := slices.IndexFunc(s.all, func(other *processor) bool { return other.next != nil })
	if i < 0 {
		s.set(p, asleep)
		return
	}
	s.set(p, searching)
	other := s.all[i]
	wanted := other.next
	s.after(s.run.StealLatency, func() {
		if other.next == wanted {
			p.next, other.next = wanted, nil
		}
		s.schedule(p)
	})
}

func (s *scheduler) start(p *processor, t *thread, newSlice bool) {
	wasIdle := p.state != working
	s.set(p, working)
	if newSlice {
		p.turns++
		p.sliceEnd = s.run.elapsed() + s.run.TimeSlice
	}
	t.held, t.home = p, p
	if t.granted != nil {
		t.granted.Fire()
	}
	if wasIdle || p.next != nil { // there may be more work
		s.wakeOne(p)
	}
}

// noteDue takes a client whose sleep, which began at some time, is over.
func (s *scheduler) noteDue(t *thread, since time.Duration) {
	s.ready++
	t.home.due = append(t.home.due, t)
	if s.ticking {
		return
	}
	s.ticking = true
	var delay time.Duration
	if tick := s.run.TimerTick; tick > 0 {
		waited := s.run.elapsed() - max(since, s.lastTick)
		delay = tick - 1 - (waited+tick-1)%tick
	}
	s.after(delay, func() {
		s.ticking, s.lastTick = false, s.run.elapsed()
		if p := s.sleeper(); p != nil {
			s.schedule(p)
		}
	})
}

// watchCall does as Go's monitor thread: on its second round after a system call
// has begun, it takes the processor away if other clients could use it. Once the
// call is long it does so in any case, which ends the watch.
func (s *scheduler) watchCall(t *thread) {
	p := t.held
	s.set(p, calling)
	call, round := p.changes, monitorNap+s.run.StealLatency // any short sleep overshoots as that one does
	began := s.run.elapsed()
	var look func()
	look = func() {
		needed := p.next != nil || len(p.queue) > 0 || s.count[asleep]+s.count[searching] == 0
		switch {
		case p.changes != call:
		case needed || s.run.elapsed()-began >= longCall:
			t.held = nil
			s.wake(p)
		default:
			s.after(round, look)
		}
	}
	s.after(round*3/2, look)
}
