package runner

import (
	"time"

	"github.com/contend/contend/storage/clock"
)

// A meter is its client's [clock.Dispatcher]. It charges for the client's pauses in the
// store and the scheme, and passes them on to the seat.

func (m *meter) Blocking(why clock.Pause) {
	m.waitsInBody = m.inBody && why == clock.Waiting
	if m.waitsInBody {
		m.ledger.addWaiter(m.row, +1)
	}
	m.seat.blocking(why)
}

func (m *meter) Woken(waker clock.Dispatcher, timedOut bool) {
	if other, ok := waker.(*meter); ok {
		m.seat.woken(other.seat, timedOut)
	} else {
		m.seat.woken(nil, timedOut)
	}
}

func (m *meter) Resuming() {
	var work time.Duration
	if m.waitsInBody {
		work = m.charge(waitTerm, 1)
		m.ledger.addWaiter(m.row, -1)
	}
	if m.seat.resuming() {
		work += m.charge(switchTerm, 1)
	}
	// The clock has taken the dispatcher away for now. The client's next job sees any error.
	_ = m.seat.do(job{work: work, readOnly: m.readOnly})
}

func (m *meter) CallTime(sync time.Duration) time.Duration {
	crowded := float64(sync) * float64(m.seat.othersBusy()) / float64(max(m.cost.Cores-1, 1))
	more := float64(crowded * m.cost.SyncCrowding)
	if l := m.ledger; l != nil {
		more += float64(kibibytes(l.unsynced) * float64(m.cost.SyncKiB))
		l.unsynced = 0
		l.crowdedSyncs += crowded
		l.syncs++
	}
	return sync + time.Duration(min(more, float64(longestCost)))
}
