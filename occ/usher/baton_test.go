package usher

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/storage/clock"
)

// newQuickRig returns a rig of one row, on which every attempt is calm and brisk.
func newQuickRig(t *testing.T, flaw string) *rig {
	r := newFlawedRig(t, flaw, 1)
	always := func(*cc.Txn) bool { return true }
	r.variant.variant.Calm, r.variant.variant.Quick = always, always
	return r
}

// rewrite lets each client rewrite the row so many times, with a pause between its read and
// its write. It returns the number of attempts that were lost.
func (r *rig) rewrite(clients, times int, pause time.Duration) (lost int) {
	ctx := r.t.Context()
	body := func(tx *cc.Tx) error {
		if tx.Attempt() > 1 {
			lost++
		}
		value, err := tx.Get("t", row(0))
		if err != nil {
			return err
		}
		assert.NoError(r.t, r.clk.Sleep(ctx, pause))
		return tx.Put("t", row(0), value)
	}
	var running []*clock.Event
	for range clients {
		running = append(running, r.clk.Go(func() {
			for range times {
				assert.NoError(r.t, r.db.Update(ctx, body))
				assert.NoError(r.t, r.clk.Sleep(ctx, time.Microsecond))
			}
		}))
	}
	for _, done := range running {
		require.NoError(r.t, r.clk.Wait(ctx, done, clock.Forever))
	}
	return lost
}

// batonMakesWritersTakeTurns reports whether two writers of one row lose only their first meeting.
func batonMakesWritersTakeTurns(t *testing.T, flaw string) bool {
	return newQuickRig(t, flaw).rewrite(2, 2*batonUses, 5*time.Microsecond) <= 2
}

// idleBatonIsWithdrawn reports whether a baton goes once nobody has to wait for it.
func idleBatonIsWithdrawn(t *testing.T, flaw string) bool {
	r := newQuickRig(t, flaw)
	r.rewrite(2, 10, 5*time.Microsecond)
	require.NotZero(t, r.batons.issued.Load())
	r.rewrite(1, batonUses, 0)
	return r.batons.issued.Load() == 0
}

func TestBatonsCanBeTurnedOff(t *testing.T) {
	r := newQuickRig(t, "")
	r.without = Batons
	assert.Greater(t, r.rewrite(2, 100, 5*time.Microsecond), 20)
}

func TestAWaiterGivesUpOnABatonThatKeepsPassingItBy(t *testing.T) {
	clk := clock.NewVirtual()
	var b baton
	b.holder.Store(100)
	const turn = quickPause / 2
	passing := clk.Go(func() {
		for range 2 * batonTurns {
			assert.NoError(t, clk.Sleep(t.Context(), turn))
			b.holder.Add(1)
		}
	})
	start := clk.Now()
	b.await(clk, 1)
	assert.InDelta(t, batonTurns*turn, clk.Since(start), float64(time.Microsecond))
	assert.Greater(t, b.holder.Load(), uint64(100))
	require.NoError(t, clk.Wait(t.Context(), passing, clock.Forever))
}
