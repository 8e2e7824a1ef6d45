package clock_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/contend/contend/storage/clock"
)

func TestSpinEndsWhenReadyOrOutOfPatience(t *testing.T) {
	onBothClocks(t, func(t *testing.T, clk *clock.Clock) {
		looks := 0
		assert.True(t, clk.Spin(time.Hour, func() bool { looks++; return looks == 5 }))
		assert.Equal(t, 5, looks)

		const patience = 1234 * time.Nanosecond
		start := clk.Now()
		assert.False(t, clk.Spin(patience, func() bool { return false }))
		assert.GreaterOrEqual(t, clk.Since(start), patience)
		assert.False(t, clk.Spin(-1, func() bool { return false }))
		assert.True(t, clk.Spin(0, func() bool { return true }))
	})
}

// A call on the embedded nil Dispatcher would panic.
type deafDispatcher struct{ clock.Dispatcher }

func TestVirtualSpinLetsOthersRunAndKeepsItsProcessor(t *testing.T) {
	clk := clock.NewVirtual()
	clk.SetDispatcher(deafDispatcher{})
	ready := false
	clk.AfterFunc(3200*time.Nanosecond, func() { ready = true })
	start := clk.Now()
	assert.True(t, clk.Spin(time.Second, func() bool { return ready }))
	assert.Equal(t, 3500*time.Nanosecond, clk.Since(start))
}
