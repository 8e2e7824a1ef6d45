package usher

import (
	"errors"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/storage/clock"
)

// door holds new writers back while commits are piling up in the store. On the real
// clock a goroutine that sleeps in its commit makes room for another to start. Without
// the door, one hiccup would soon have every client in mid-transaction at once,
// each with reads that go stale while it queues.
//
// Only a commit that waits for the store itself counts. One that waits for an index
// build does not, or the build would hold up the writers of every other table.
//
// The writers wait in a line, and each wakes the next as it goes in. If all woke
// at once, a commit that lost its processor would have to queue behind them.
type door struct {
	// limit is the number of queued commits at which the door closes. It is zero in
	// virtual time, where no commit loses its processor, and the door then stays open.
	limit int32
	// queued returns the number of commits that wait for the store.
	queued func() int32
	// stalled is how many of those commits have waited so long that they no longer count.
	stalled atomic.Int32

	lastInLine atomic.Pointer[clock.Event] // fires when that writer has left the line
	reopened   atomic.Pointer[clock.Event] // nil unless the first in line waits
}

// doorPatience is how long the door stays closed for commits that do not end.
const doorPatience = 20 * time.Millisecond

func (d *door) init(host *cc.Host) {
	store := host.Store()
	d.queued = func() int32 { return int32(store.Queued()) }
	if !host.Clock().Virtual() {
		d.limit = 4 * int32(runtime.GOMAXPROCS(0))
	}
}

// pile returns the number of queued commits that count.
func (d *door) pile() int32 { return d.queued() - d.stalled.Load() }

func (d *door) closed() bool { return d.limit > 0 && d.pile() >= d.limit }

// commitEnded lets the first in line go in, if the pile has halved.
func (d *door) commitEnded() {
	if stalled := d.stalled.Load(); stalled > 0 {
		d.stalled.Store(min(stalled, d.queued()))
	}
	if d.reopened.Load() == nil || d.pile() > d.limit/2 {
		return
	}
	if reopened := d.reopened.Swap(nil); reopened != nil {
		reopened.Fire()
	}
}

// enter returns at once if the door is open, and otherwise makes t wait in line.
func (d *door) enter(t *cc.Txn) error {
	if !d.closed() {
		return nil
	}
	left := new(clock.Event)
	defer left.Fire()
	if ahead := d.lastInLine.Swap(left); ahead != nil {
		if err := t.Wait(ahead, clock.Forever); err != nil {
			return err
		}
	}
	return d.awaitOpen(t)
}

// awaitOpen is the wait of the first in line. That writer goes in after one
// reopening, even if others have closed the door again, so the line always moves.
func (d *door) awaitOpen(t *cc.Txn) error {
	if !d.closed() {
		return nil
	}
	d.reopened.CompareAndSwap(nil, new(clock.Event))
	reopened := d.reopened.Load()
	if reopened == nil || d.pile() <= d.limit/2 {
		return nil // the commits have ended, perhaps before they could see the event
	}
	err := t.Wait(reopened, doorPatience)
	if errors.Is(err, clock.ErrTimeout) {
		d.stalled.Store(d.queued())
		return nil
	}
	return err
}
