package clock

import "time"

// spinStep is how often a task that spins on a virtual clock looks at its condition.
const spinStep = 500 * time.Nanosecond

// started lets a spin read only the monotonic clock, which costs half as much as the date.
var started = time.Now()

// Spin calls ready until that returns true or patience has passed, and reports which.
// The task keeps its processor, and nothing interrupts it. So Spin suits only a wait of
// some microseconds, which is less than a goroutine takes to sleep and wake.
func (c *Clock) Spin(patience time.Duration, ready func() bool) bool {
	if c.sim != nil {
		return c.sim.spin(patience, ready)
	}
	start := time.Since(started)
	for !ready() {
		if time.Since(started)-start >= patience {
			return false
		}
	}
	return true
}

// spin does not tell the task's dispatcher, which therefore leaves the task its processor.
func (s *simulation) spin(patience time.Duration, ready func() bool) bool {
	for ; !ready(); patience -= spinStep {
		if patience <= 0 {
			return false
		}
		_ = s.suspend(nil, min(spinStep, patience), [2]<-chan struct{}{}) // it can only time out
	}
	return true
}
