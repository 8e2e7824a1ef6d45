package page

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/contend/contend/experiments/runner"
)

// Count returns a number and its noun, which takes an s.
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return digits(float64(n)) + " " + noun + "s"
}

// digits writes a whole number with commas, and a small one with a decimal.
func digits(v float64) string {
	if v < 10 {
		return strings.TrimSuffix(strconv.FormatFloat(v, 'f', 1, 64), ".0")
	}
	text := strconv.FormatFloat(v, 'f', 0, 64)
	for at := len(text) - 3; at > 0; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}

func percent(share float64) string {
	if share > 0 && share < 0.001 {
		return "<0.1%"
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

// brief gives three digits.
func brief(d time.Duration) string {
	switch {
	case d == 0:
		return "–"
	case d < 999500*time.Nanosecond:
		return fmt.Sprintf("%.3g µs", 1000*milliseconds(d))
	case d < 999500*time.Microsecond:
		return fmt.Sprintf("%.3g ms", milliseconds(d))
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}

// summary tells a section from others of its workload.
func (s *sweep) summary() string {
	words := []string{s.duration.String() + " a run"}
	if s.digest != "" {
		words = append(words, "version "+s.digest)
	}
	if s.calibration != "" {
		words = append(words, "costs from calibration "+s.calibration)
	}
	if s.checked {
		words = append(words, "histories checked")
	}
	return strings.Join(slices.DeleteFunc(append(words, s.faults, s.machine), func(w string) bool { return w == "" }), "; ")
}

func (s *sweep) facts() (facts []fact) {
	const maxValues, maxNotes = 30, 20
	for _, d := range slices.Concat([]dimension{s.along}, s.across, s.fixed) {
		var texts []string
		for _, v := range d.values {
			texts = append(texts, v.text)
		}
		if len(texts) > maxValues {
			texts = append(texts[:maxValues-1], "…", texts[len(texts)-1])
		}
		facts = append(facts, fact{d.name, strings.Join(texts, ", ")})
	}
	if costs := s.costs(); costs != "" {
		facts = append(facts, fact{"modelled costs", costs})
	}
	var notes []string
	for _, r := range s.runs {
		for _, note := range r.Notes {
			if len(notes) < maxNotes && !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
	}
	for _, note := range notes {
		facts = append(facts, fact{"note", note})
	}
	return facts
}

func (s *sweep) costs() string {
	var parts []string
	for i, name := range []string{"statement", "row", "commit", "sync", "think", "statement latency", "commit latency"} {
		var seen []time.Duration
		for _, r := range s.runs {
			c := r.Cost
			seen = append(seen, []time.Duration{c.Statement, c.Row, c.Commit, c.SyncDelay, c.Think, c.StatementLatency, c.CommitLatency}[i])
		}
		if low, high := slices.Min(seen), slices.Max(seen); low != high {
			parts = append(parts, fmt.Sprintf("%s %v to %v", name, low, high))
		} else if low != 0 {
			parts = append(parts, fmt.Sprintf("%s %v", name, low))
		}
	}
	// Cores that were set are among the dimensions already.
	if i := slices.IndexFunc(s.runs, func(r *runner.Result) bool { return r.Cost.Cores > 0 && r.Settings["cores"] == "" }); i >= 0 {
		parts = append(parts, "on "+Count(s.runs[i].Cost.Cores, "processor"))
	}
	return strings.Join(parts, ", ")
}

// remarks tell what a run's figures would hide.
func remarks(r *runner.Result) (list []string) {
	add := func(applies bool, format string, args ...any) {
		if applies {
			list = append(list, fmt.Sprintf(format, args...))
		}
	}
	for _, problem := range r.Problems {
		add(true, "failed: %s", problem)
	}
	for _, v := range r.Violations {
		add(v.Allowed, "invariant broken, as %v allows: %s", r.Isolation, v.Detail)
	}
	for _, f := range r.Faults {
		add(true, "%s fired %s", f.Point, Count(f.Fired, "time"))
	}
	add(len(r.Crashes) > 0, "the store stopped %s", Count(len(r.Crashes), "time"))
	for _, kind := range slices.Sorted(maps.Keys(r.FailuresByKind)) {
		add(true, "%s failed (%s)", Count(int(r.FailuresByKind[kind]), "transaction"), kind)
	}
	add(r.Unknown > 0, "%s unknown", Count(int(r.Unknown), "outcome"))
	add(r.Backlog > 0, "%s never started", Count(int(r.Backlog), "arrival"))
	add(r.OldestUnfinished > r.Duration/2, "a transaction was unfinished after %s", brief(r.OldestUnfinished))
	return list
}
