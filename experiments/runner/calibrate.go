package runner

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/contend/contend/experiments/schemes"
)

// CalibrateOptions configure [Calibrate]. The zero value works.
type CalibrateOptions struct {
	// Schemes is every registered scheme unless set.
	Schemes []schemes.Spec
	// Duration is the most that the measuring takes: 80 seconds, or 10 for each scheme
	// if that is less, unless set. It takes at least half a second a scheme, and
	// fitting the model adds about as much.
	Duration time.Duration
	// Progress, if set, is called between measurements, and the time that it takes does
	// not count. Done reaches total when the measuring is over and the fitting starts.
	Progress func(done, total int)
}

// Calibrate measures this machine on the real clock: its processors, the sync
// of the disk under TMPDIR, and each scheme's costs. The machine should be quiet.
func Calibrate(ctx context.Context, o CalibrateOptions) (*Calibration, error) {
	if o.Duration < 0 {
		return nil, fmt.Errorf("the duration of a calibration is %v; it must not be negative", o.Duration)
	}
	o.Schemes = orElse(o.Schemes, schemes.All()...)
	o.Duration = cmp.Or(o.Duration, min(80*time.Second, time.Duration(len(o.Schemes))*10*time.Second))
	const total = 1000
	report := func(done int) {
		if o.Progress != nil {
			o.Progress(done, total)
		}
	}
	s, err := takeSurvey(ctx, o.Schemes, o.Duration, func(spent time.Duration) {
		report(int(min(share(spent, o.Duration)*total, total-1)))
	})
	if err != nil {
		return nil, err
	}
	report(total)
	costs, err := s.fit(ctx, o.Schemes)
	if err != nil {
		return nil, err
	}
	return &Calibration{Hardware: hardware(), Schemes: costs, doubts: s.doubts()}, nil
}

// doubts tells of a machine whose speed will not stay as it was measured.
func (s *survey) doubts() (doubts []string) {
	const (
		unsteady = 0.7 // more interruption than the collector alone causes
		drifting = 1.5
	)
	if lost, _ := s.interruptions(); lost > unsteady {
		doubts = append(doubts, fmt.Sprintf("busy processors lost %.0f%% of their time to other work; "+
			"the costs hold only while the machine is as crowded", 100*lost/(1+lost)))
	}
	var rates []float64
	for _, readings := range s.Readings {
		rates = append(rates, each(readings[diskProbes[0].name], reading.rate)...)
	}
	if slow, fast := band(rates, 0, 0.25), band(rates, 0.75, 1); fast > drifting*slow {
		doubts = append(doubts, fmt.Sprintf("a lone client made from %.0f to %.0f syncs a second; "+
			"real runs with sync will vary as much around the prediction", slow*float64(time.Second), fast*float64(time.Second)))
	}
	return doubts
}
