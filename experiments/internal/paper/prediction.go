package paper

import (
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/contend/contend/experiments/internal/study"
)

// twin is one setup, predicted and measured.
type twin struct{ Virtual, Real study.Cell }

// ratio returns the predicted throughput over the measured one.
func (t twin) ratio() float64 { return throughput(t.Virtual) / throughput(t.Real) }

// Ratios is the ratio as a sample, for printing.
func (t twin) Ratios() study.Sample { return study.Sample{t.ratio()} }

// twins are a prediction and its test.
type twins []twin

// clockWords are the parts of a command in which twins differ.
var clockWords = regexp.MustCompile(` --(duration|costs|repeat) \S+| --virtual`)

// pair matches each measured cell with its prediction. If both are the laboratory's, their commands must agree.
func pair(virtual, measured study.Results) (all twins, _ error) {
	for _, m := range measured {
		v, err := virtual.Part(m.Part).Cell(m.Series, m.X)
		if err != nil {
			return nil, err
		}
		_, foreign := m.Given("scheme")
		if foreign == nil && clockWords.ReplaceAllString(v.Command, "") != clockWords.ReplaceAllString(m.Command, "") {
			return nil, fmt.Errorf("the real-clock results have no twin of %q; run: make paper-real", v.Command)
		}
		all = append(all, twin{v, m})
	}
	return all, nil
}

func (ts twins) where(keep func(study.Cell) bool) twins {
	return slices.DeleteFunc(slices.Clone(ts), func(t twin) bool { return !keep(t.Real) })
}

// Part, Only and At select as those of [study.Results] do.
func (ts twins) Part(part string) twins {
	return ts.where(func(c study.Cell) bool { return c.Part == part })
}

func (ts twins) Only(series ...string) twins {
	return ts.where(func(c study.Cell) bool { return slices.Contains(series, c.Series) })
}

func (ts twins) At(x string) twins { return ts.where(func(c study.Cell) bool { return c.X == x }) }

func (ts twins) each(of func(twin) float64) (sample study.Sample) {
	for _, t := range ts {
		sample = append(sample, of(t))
	}
	return sample
}

func factor(ratio float64) float64 { return max(ratio, 1/ratio) }

// Ratios has each predicted throughput over the measured one.
func (ts twins) Ratios() study.Sample { return ts.each(twin.ratio) }

// Factors has the factor by which each prediction is off, in either direction.
func (ts twins) Factors() study.Sample {
	return ts.each(func(t twin) float64 { return factor(t.ratio()) })
}

// ThroughputErrors has each prediction's distance from the measurement, as a share of that.
func (ts twins) ThroughputErrors() study.Sample {
	return ts.each(func(t twin) float64 { return math.Abs(t.ratio() - 1) })
}

// AbortErrors has the distance between each twin's abort rates.
func (ts twins) AbortErrors() study.Sample {
	return ts.each(func(t twin) float64 {
		return math.Abs(t.Virtual.Measures["abort_rate"].Median() - t.Real.Measures["abort_rate"].Median())
	})
}

// groups divides the twins into those that differ only in their scheme.
func (ts twins) groups() (groups []twins) {
	for i, t := range ts {
		same := func(other twin) bool { return other.Real.Part == t.Real.Part && other.Real.X == t.Real.X }
		if slices.IndexFunc(ts, same) == i {
			groups = append(groups, ts.Part(t.Real.Part).At(t.Real.X))
		}
	}
	return groups
}

// Taus has the rank correlation of the schemes in each group.
func (ts twins) Taus() (taus study.Sample) {
	for _, g := range ts.groups() {
		predicted := g.each(func(t twin) float64 { return throughput(t.Virtual) })
		taus = append(taus, study.RankCorrelation(predicted, g.each(func(t twin) float64 { return throughput(t.Real) })))
	}
	return taus
}

// reversals counts the pairs of schemes that really differ by more than 30%, and
// those among them that the prediction has in the wrong order.
type reversals struct{ Apart, Reversed int }

func (r reversals) String() string {
	return fmt.Sprintf("%d of %s", r.Reversed, grouped(float64(r.Apart)))
}

// Fraction is the short form, for a table.
func (r reversals) Fraction() string { return fmt.Sprintf("%d/%d", r.Reversed, r.Apart) }

const apart = 1.3

// duel is two schemes on one load, of which the winner was really the faster.
type duel struct{ winner, loser twin }

// ratios compares the real runs round by round, since a round's runs are close in time.
func (d duel) ratios() study.Sample {
	return d.winner.Real.Measures["throughput"].Over(d.loser.Real.Measures["throughput"])
}

// overrating is the predicted throughput of the loser over that of the winner.
func (d duel) overrating() float64 { return throughput(d.loser.Virtual) / throughput(d.winner.Virtual) }

type duels []duel

func (ds duels) where(keep func(duel) bool) duels {
	return slices.DeleteFunc(slices.Clone(ds), func(d duel) bool { return !keep(d) })
}

func (ds duels) reversed() duels { return ds.where(func(d duel) bool { return d.overrating() > 1 }) }

func (ds duels) count() reversals { return reversals{Apart: len(ds), Reversed: len(ds.reversed())} }

// Overratings has, for each duel, the factor by which the prediction prefers the loser.
func (ds duels) Overratings() (sample study.Sample) {
	for _, d := range ds {
		sample = append(sample, d.overrating())
	}
	return sample
}

// duels returns the pairs of schemes that really differ by more than 30%.
func (ts twins) duels() (all duels) {
	for _, g := range ts.groups() {
		for _, winner := range g {
			for _, loser := range g {
				all = append(all, duel{winner, loser})
			}
		}
	}
	return all.Apart()
}

// Reversals counts the duels, and those of them that Reversed returns.
func (ts twins) Reversals() reversals { return ts.duels().count() }

// Reversed returns the duels whose loser is predicted to win.
func (ts twins) Reversed() duels { return ts.duels().reversed() }

// SureReversals counts only the pairs whose winner was also ahead in every round.
func (ts twins) SureReversals() reversals {
	return ts.duels().where(func(d duel) bool { return d.ratios().Min() > 1 }).count()
}

// In returns the duels that were measured again, with those measurements in place of the first.
func (ds duels) In(again study.Results) (retested duels) {
	for _, d := range ds {
		part := again.Part(d.winner.Real.Part)
		winner, winnerErr := part.Cell(d.winner.Real.Series, d.winner.Real.X)
		loser, loserErr := part.Cell(d.loser.Real.Series, d.loser.Real.X)
		if winnerErr == nil && loserErr == nil {
			retested = append(retested, duel{twin{d.winner.Virtual, winner}, twin{d.loser.Virtual, loser}})
		}
	}
	return retested
}

// Apart returns the duels whose winner leads by more than 30%.
func (ds duels) Apart() duels {
	return ds.where(func(d duel) bool { return d.ratios().Median() > apart })
}

// Disputed returns the measured cells of the pairs that a prediction has reversed. Some come twice.
func Disputed(virtual, measured study.Results) (cells study.Results, _ error) {
	all, err := pair(virtual, measured)
	for _, d := range all.Reversed() {
		cells = append(cells, d.winner.Real, d.loser.Real)
	}
	return cells, err
}

// Halves lets every other real round stand for the prediction of the rest, which
// shows how well the machine predicts itself.
func (ts twins) Halves() (halves twins) {
	for _, t := range ts {
		var rounds [2]study.Sample
		for i, one := range t.Real.Measures["throughput"] {
			rounds[i%2] = append(rounds[i%2], one)
		}
		half := twin{t.Real, t.Real}
		half.Real.Measures = map[string]study.Sample{"throughput": rounds[0]}
		half.Virtual.Measures = map[string]study.Sample{"throughput": rounds[1]}
		halves = append(halves, half)
	}
	return halves
}

// And joins two studies.
func (ts twins) And(other twins) twins { return slices.Concat(ts, other) }

// Xs returns the places along the axis, each once.
func (ts twins) Xs() []string {
	var measured study.Results
	for _, t := range ts {
		measured = append(measured, t.Real)
	}
	return measured.Xs()
}

// nearPublished counts the cells whose abort rate is within a tenth of the published one, or half a point.
func nearPublished(r study.Results) string {
	near := 0
	for _, c := range r {
		want := c.Measures["published"].Median()
		if math.Abs(c.Measures["abort_rate"].Median()-want) <= max(want/10, 0.005) {
			near++
		}
	}
	return fmt.Sprintf("%d of %d", near, len(r))
}
