package runner

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/contend/contend/experiments/schemes"
)

// fit turns the readings into each scheme's costs: first the machine's, then a lone
// client's, and last what clients cost each other.
func (s *survey) fit(ctx context.Context, specs []schemes.Spec) (map[string]Cost, error) {
	amounts, err := s.soloAmounts(ctx, specs[0])
	if err != nil {
		return nil, err
	}
	machine := s.machineCost(amounts)
	fittings := make([]*fitting, len(specs))
	for i, scheme := range specs {
		fittings[i] = &fitting{survey: s, scheme: scheme, cost: s.soloCost(scheme.String(), machine, amounts)}
	}
	if err := fitCrowds(ctx, fittings); err != nil {
		return nil, err
	}
	costs := map[string]Cost{}
	for _, f := range fittings {
		costs[f.scheme.String()] = f.cost
	}
	return costs, nil
}

// amounts is what the meter charges for in one transaction of a probe, by term.
type amounts map[string][termCount]float64

// soloAmounts plays the probes of a lone client in virtual time, so the fit
// cannot disagree with the meter on what they consist of.
func (s *survey) soloAmounts(ctx context.Context, scheme schemes.Spec) (amounts, error) {
	const transactions = 4
	all, probes := amounts{}, slices.Concat(soloProbes, diskProbes)
	// Only the commit takes time, so the run ends in the middle of one, with all the rest charged.
	cost := Cost{Commit: longestProbe / 1000}
	err := rigging{scheme: scheme, cores: 1, cost: &cost}.with(ctx, probes, func(r *rig) error {
		for _, p := range probes {
			p.length = transactions*cost.Commit - cost.Commit/2
			got, err := r.play(ctx, p)
			if err != nil {
				return err
			}
			each := got.usage.terms
			for t := range each {
				each[t] /= got.usage.terms[beginTerm]
			}
			all[p.name] = each
		}
		return nil
	})
	return all, err
}

func nanoseconds(x float64) time.Duration {
	return time.Duration(math.Round(min(max(x, 0), float64(longestCost))))
}

// band returns the mean of the values that lie between two quantiles, or 0 of none.
func band(values []float64, low, high float64) (mean float64) {
	if len(values) == 0 {
		return 0
	}
	n := float64(len(values))
	first := min(int(low*n), len(values)-1)
	kept := slices.Sorted(slices.Values(values))[first:max(int(math.Ceil(high*n)), first+1)]
	for _, v := range kept {
		mean += v / float64(len(kept))
	}
	return mean
}

func midmean(values []float64) float64 { return band(values, 0.25, 0.75) }

func each[T any](items []T, of func(T) float64) (values []float64) {
	for _, item := range items {
		values = append(values, of(item))
	}
	return values
}

// period returns the mean nanoseconds from one commit of a probe to the next.
func (s *survey) period(scheme, probe string) float64 {
	return 1 / max(band(each(s.Readings[scheme][probe], reading.rate), 0, 1), 1/float64(longestProbe))
}

// pooled returns what is typical of a figure among the schemes that have readings of a probe.
func (s *survey) pooled(probe string, figure func(scheme string) float64) float64 {
	var figures []float64
	for scheme, readings := range s.Readings {
		if len(readings[probe]) > 0 {
			figures = append(figures, figure(scheme))
		}
	}
	return midmean(figures)
}

// machineCost returns the costs that are the same under every scheme.
func (s *survey) machineCost(amounts amounts) Cost {
	between := func(low, high float64, of func(runtimeTimes) time.Duration) time.Duration {
		return nanoseconds(band(each(s.Runtime, func(t runtimeTimes) float64 { return float64(of(t)) }), low, high))
	}
	queued := func(t runtimeTimes) time.Duration { return t.Queued }
	next := func(t runtimeTimes) time.Duration { return t.Next }
	c := Cost{
		Cores: s.Cores, Spread: defaultOptions(true, false).Spread, TimeSlice: goTimeSlice,
		WakeCost:    between(0.25, 0.75, func(t runtimeTimes) time.Duration { return t.WakeCost }),
		TimerTick:   between(0.1, 0.9, func(t runtimeTimes) time.Duration { return t.Tick }),
		WakeLatency: between(0.25, 0.75, queued),
		// A difference is swamped by the slow wake-ups, so it is taken among the quick ones.
		StealLatency: max(between(0, 0.25, next)-between(0, 0.25, queued), 0),
	}
	c.Interruptions, c.InterruptionTime = s.interruptions()
	for pair := range slices.Chunk(sizeProbes, 2) {
		small, large := pair[0], pair[1]
		more := s.pooled(large.name, func(scheme string) float64 {
			return s.calmPeriod(scheme, large.name) - s.calmPeriod(scheme, small.name)
		})
		c.Size += nanoseconds(more / float64(large.steps[0].times) / doublings(largeRows.rows, smallTable) / float64(len(sizeProbes)/2))
	}
	small, large := diskProbes[0].name, diskProbes[1].name
	syncTime := func(probe string) float64 {
		return s.pooled(probe, func(scheme string) float64 {
			return s.period(scheme, probe) - s.soloCost(scheme, c, amounts).total(amounts[probe])
		})
	}
	perKiB := max(syncTime(large)-syncTime(small), 0) / (amounts[large][writeKiBTerm] - amounts[small][writeKiBTerm])
	c.SyncKiB, c.SyncDelay = nanoseconds(perKiB), max(nanoseconds(syncTime(small)), 1)
	return c
}

// interruptions returns how much of their time busy processors lose, over what they keep, and in what pieces.
func (s *survey) interruptions() (ratio float64, length time.Duration) {
	mean := func(scheme string, of func(reading) float64) float64 {
		return band(each(s.Readings[scheme][shortWriters.name], of), 0, 1)
	}
	gapTime := func(r reading) float64 { return float64(r.GapTime) }
	lost := s.pooled(shortWriters.name, func(scheme string) float64 {
		return mean(scheme, gapTime) / mean(scheme, func(r reading) float64 { return float64(r.Elapsed) * float64(s.Cores) })
	})
	length = nanoseconds(s.pooled(shortWriters.name, func(scheme string) float64 {
		return mean(scheme, gapTime) / max(mean(scheme, func(r reading) float64 { return float64(r.Gaps) }), math.SmallestNonzeroFloat64)
	}))
	if length == 0 {
		return 0, 0
	}
	const mostLost = 0.75
	lost = min(lost, mostLost)
	return thousandths(lost / (1 - lost)), length
}

func thousandths(x float64) float64 { return math.Round(x*1000) / 1000 }

// total returns the nanoseconds of some amounts of work.
func (c Cost) total(amounts [termCount]float64) (sum float64) {
	for t, price := range c.prices() {
		sum += float64(*price) * amounts[t]
	}
	return sum
}

// calmPeriod is [survey.period] over the faster half of the readings.
func (s *survey) calmPeriod(scheme, probe string) float64 {
	return 1 / max(band(each(s.Readings[scheme][probe], reading.rate), 0.5, 1), 1/float64(longestProbe))
}

// soloPeriod returns the period of a lone client's probe. Interruptions, by the collector
// or by other programs, hit some readings and miss others. So the calm readings tell how the
// schemes differ, and all readings of all schemes tell how much the interruptions add.
func (s *survey) soloPeriod(scheme, probe string) float64 {
	interruptions := s.pooled(probe, func(other string) float64 { return s.period(other, probe) / s.calmPeriod(other, probe) })
	return s.calmPeriod(scheme, probe) * interruptions
}

// soloCost adds to the machine's costs those that best explain the periods of a lone client.
func (s *survey) soloCost(scheme string, c Cost, amounts amounts) Cost {
	// Each transaction begins and commits, so only the time outside its attempt tells those two apart.
	shortest := soloProbes[0].name
	outside := each(s.Readings[scheme][shortest], func(r reading) float64 { return 1 - share(r.Inside, r.Elapsed) })
	c.Begin = nanoseconds(midmean(outside) * s.soloPeriod(scheme, shortest))

	var equations []equation
	for _, p := range soloProbes {
		factors, period := amounts[p.name], s.soloPeriod(scheme, p.name)
		factors[beginTerm] = 0
		equations = append(equations, equation{factors[:sizeTerm], period - float64(c.Begin), 1 / period})
	}
	prices := c.prices()
	for t, price := range leastSquares(equations) {
		if term(t) != beginTerm {
			*prices[t] = nanoseconds(price)
		}
	}
	// At zero these would stand for the costs of a writer.
	c.ViewStatement, c.ViewCommit = max(c.ViewStatement, 1), max(c.ViewCommit, 1)
	return c
}
