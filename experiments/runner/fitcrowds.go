package runner

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/contend/contend/experiments/schemes"
)

// What clients cost each other depends on who waits for whom, which no formula
// gives. So the probes are played in virtual time, and the costs are corrected by
// how far those runs are from the real ones and how much of each cost they paid.

// fitting is one scheme's costs while they are being fitted.
type fitting struct {
	*survey
	scheme schemes.Spec
	cost   Cost
}

// knob is a cost that only several clients show.
type knob struct {
	get func(*Cost) float64
	set func(*Cost, float64)
	// used returns the nanoseconds that a run would gain if the knob were higher by one.
	used func(usage) float64
	// usual is where the fit starts, and stays if no probe tells of the knob.
	usual float64
	// leeway is how far a scheme may be expected to differ from the others. It is 0
	// for what is the same under all.
	leeway float64
}

// knobsFor returns the knobs of a machine on which a short transaction takes so many nanoseconds.
// [Cost.Queue] is not among them, since no commit here wakes all who wait for its rows. Fitted,
// it would take over the cost of their waits, and charge it to a client that overtakes them too.
func knobsFor(short float64) []knob {
	price := func(t term, usual, leeway float64) knob {
		return knob{
			get:  func(c *Cost) float64 { return float64(*c.prices()[t]) },
			set:  func(c *Cost, x float64) { *c.prices()[t] = nanoseconds(x) },
			used: func(u usage) float64 { return u.terms[t] }, usual: usual * short, leeway: leeway * short,
		}
	}
	ratio := func(field func(*Cost) *float64, used func(usage) float64, usual, leeway float64) knob {
		return knob{
			get:  func(c *Cost) float64 { return *field(c) },
			set:  func(c *Cost, x float64) { *field(c) = thousandths(min(x, maxCrowding)) },
			used: used, usual: usual, leeway: leeway,
		}
	}
	return []knob{
		price(commitCrowdingTerm, 0.2, 0.3), price(overlapTerm, 0.005, 0.03), price(abortTerm, 0.4, 0.5),
		price(switchTerm, 0.2, 0.2), price(waitTerm, 0.3, 0.5),
		ratio(func(c *Cost) *float64 { return &c.Crowding }, func(u usage) float64 { return u.crowdedWork }, 0.3, 0.25),
		ratio(func(c *Cost) *float64 { return &c.ViewCrowding }, func(u usage) float64 { return u.crowdedViews }, 0.3, 0.4),
		ratio(func(c *Cost) *float64 { return &c.SyncCrowding }, func(u usage) float64 { return u.crowdedSyncs }, 0, 0),
		{
			get:  func(c *Cost) float64 { return float64(c.SyncDelay) },
			set:  func(c *Cost, x float64) { c.SyncDelay = max(nanoseconds(x), 1) },
			used: func(u usage) float64 { return u.syncs },
		},
	}
}

// fitCrowds sets the knobs of each scheme. A scheme has few readings for so many
// knobs, so it starts from the values that suit all schemes best, and departs from them
// as far as its own readings are sure.
func fitCrowds(ctx context.Context, fittings []*fitting) error {
	const passes = 3
	s := fittings[0].survey
	const short = "one update"
	shortTime := s.pooled(short, func(scheme string) float64 { return s.period(scheme, short) })
	knobs := knobsFor(shortTime)
	var usual []equation
	for k, knob := range knobs {
		if knob.leeway > 0 {
			usual = append(usual, holding(k, len(knobs), knob.usual, 2*knob.leeway))
			for _, f := range fittings {
				knob.set(&f.cost, knob.usual)
			}
		}
	}
	for range passes {
		equations, err := playAll(ctx, fittings, knobs)
		if err != nil {
			return err
		}
		common := leastSquares(append(slices.Concat(equations...), usual...))
		for i, f := range fittings {
			f.turn(knobs, common, equations[i])
		}
	}
	return nil
}

// playAll returns each scheme's equations.
func playAll(ctx context.Context, fittings []*fitting, knobs []knob) ([][]equation, error) {
	const mostAtOnce = 8
	equations, errs := make([][]equation, len(fittings)), make([]error, len(fittings))
	turns := make(chan struct{}, min(fittings[0].Cores, mostAtOnce))
	var playing sync.WaitGroup
	for i, f := range fittings {
		playing.Go(func() {
			turns <- struct{}{}
			equations[i], errs[i] = f.equations(ctx, knobs)
			<-turns
		})
	}
	playing.Wait()
	return equations, cmp.Or(errs...)
}

// holding returns an equation that holds one of so many knobs to about a value.
func holding(k, knobs int, value, leeway float64) equation {
	factors := make([]float64, knobs)
	factors[k] = 1
	return equation{factors, value, 1 / leeway}
}

// turn sets the knobs by the scheme's own equations and the values that suit all schemes.
func (f *fitting) turn(knobs []knob, common []float64, equations []equation) {
	const hardlyAny = 1e-4
	for k, value := range common {
		equations = append(equations, holding(k, len(knobs), value, cmp.Or(knobs[k].leeway, hardlyAny)))
	}
	for k, value := range leastSquares(equations) {
		if knobs[k].leeway == 0 {
			value = common[k]
		}
		knobs[k].set(&f.cost, value)
	}
}

// equations plays the probes of several clients under the present costs, and returns
// what each asks of the knobs.
func (f *fitting) equations(ctx context.Context, knobs []knob) (equations []equation, _ error) {
	const mostCommits = 1500
	for i, probes := range [][]probe{crowdProbes, slices.Concat(diskProbes[:1], groupProbes)} {
		err := rigging{f.scheme, f.Cores, i == 1, &f.cost}.with(ctx, probes, func(r *rig) error {
			for _, p := range probes {
				period := f.period(f.scheme.String(), p.name)
				p.length = min(p.length, max(nanoseconds(mostCommits*period), time.Microsecond))
				played, err := r.play(ctx, p)
				if err != nil {
					return err
				}
				if played.Commits > 0 {
					equations = append(equations, f.equation(p, played, knobs))
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return equations, nil
}

// equation takes it that a probe slows in proportion to the time that its processors spend.
func (f *fitting) equation(p probe, played reading, knobs []knob) equation {
	modelError := 0.05
	if played.Syncs > 0 {
		modelError = 0.15 // the model's syncs all take about the same time, and real ones do not
	}
	slower := f.period(f.scheme.String(), p.name) * played.rate() // reality, than the model
	e := equation{total: slower - 1, weight: 1 / slower / math.Hypot(f.doubt(p), modelError)}
	for _, k := range knobs {
		factor := k.used(played.usage) / float64(max(played.busy, played.Elapsed))
		e.factors = append(e.factors, factor)
		e.total += factor * k.get(&f.cost)
	}
	return e
}

// doubt returns the standard error of a scheme's period in a probe, as a share of it.
func (s *survey) doubt(p probe) float64 {
	return s.pooled(p.name, func(scheme string) float64 {
		readings, period := s.Readings[scheme][p.name], s.period(scheme, p.name)
		squares := each(readings, func(r reading) float64 { return math.Pow(r.rate()*period-1, 2) })
		return math.Sqrt(band(squares, 0, 1) / float64(max(len(readings)-1, 1)))
	})
}
