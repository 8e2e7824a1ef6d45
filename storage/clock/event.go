package clock

import (
	"sync"
	"sync/atomic"
)

// Event fires once and stays fired. Any number of tasks may wait for it with
// [Clock.Wait]. The zero value is ready to use and must not be copied.
type Event struct {
	fired atomic.Bool
	// hasChannel says that ch is set, and may be read without the mutex.
	hasChannel atomic.Bool

	mu      sync.Mutex
	ch      chan struct{} // made by the first waiter on the real clock
	waiters []ticket      // waiters on a virtual clock, in order of arrival
}

// Fired reports whether Fire has been called.
func (e *Event) Fired() bool { return e.fired.Load() }

// Fire wakes all waiters. It never blocks or switches tasks, so it may be
// called under a mutex, and more than once.
func (e *Event) Fire() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.fired.Swap(true) {
		return
	}
	if e.ch != nil {
		close(e.ch)
	}
	for _, w := range e.waiters {
		if w.current() {
			w.task.wake(nil)
		}
	}
	e.waiters = nil
}

func (e *Event) channel() <-chan struct{} {
	if e.hasChannel.Load() {
		return e.ch
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ch == nil {
		e.ch = make(chan struct{})
		if e.fired.Load() {
			close(e.ch)
		}
		e.hasChannel.Store(true)
	}
	return e.ch
}
