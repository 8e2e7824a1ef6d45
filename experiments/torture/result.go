package torture

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/contend/contend/experiments/schemes"
)

// Result is what came of one seed.
type Result struct {
	Seed   uint64 `json:"seed"`
	Passed bool   `json:"passed"`
	// Commits counts the acknowledged transactions of the run as it was drawn. Struck names
	// the kinds of fault that struck in it, and Fired the failpoints that failed, delayed or crashed.
	Commits int      `json:"commits"`
	Struck  []string `json:"struck,omitempty"`
	Fired   []string `json:"fired,omitempty"`

	// The rest describes the run as it was drawn or, if it failed and was shrunk, the smallest.
	Scheme   string `json:"scheme"`
	Workload string `json:"workload"`
	// Set has the workload's settings.
	Set []string `json:"set,omitempty"`
	// Plan has the run's settings, its steps and its faults, as words with spaces between.
	Plan    string `json:"plan"`
	Clients int    `json:"clients"`
	Steps   int    `json:"steps"`
	Faults  int    `json:"faults"`
	// Command repeats the run.
	Command string   `json:"command"`
	Failure *Failure `json:"failure,omitempty"`

	plan     *plan
	timeline timeline
}

// Failure is a check that failed.
type Failure struct {
	// Check is history, invariant, durability, tables, progress, leak, error, panic or hang.
	Check  string `json:"check"`
	Detail string `json:"detail"`
	// Transactions took part; for a cycle, in its order. T1.4#2 is the second attempt at step 4 of client 1.
	Transactions []string `json:"transactions,omitempty"`
	Shrunk       bool     `json:"shrunk"`
	// Unsteady says that the run passed when it was played again. Something in it is
	// decided by neither the seed nor the clock.
	Unsteady bool `json:"unsteady,omitempty"`

	cycle bool // the last of Transactions leads back to the first
}

func newResult(p *plan, seen outcome) Result {
	r := Result{Seed: p.seed, Passed: seen.failure == nil}
	for _, s := range seen.timeline.spans {
		if s.ended && s.err == nil {
			r.Commits++
		}
	}
	kinds, points := map[string]bool{}, map[string]bool{}
	for i := range seen.timeline.strikes {
		kinds[p.faults[i].kind.name] = true
		points[p.faults[i].Point] = true
	}
	delete(points, "")
	if p.Migrate {
		kinds["migration"] = true
	}
	r.Struck, r.Fired = slices.Sorted(maps.Keys(kinds)), slices.Sorted(maps.Keys(points))
	r.describe(p, seen)
	return r
}

func (r *Result) describe(p *plan, seen outcome) {
	r.plan, r.timeline, r.Failure = p, seen.timeline, seen.failure
	r.Scheme, r.Workload, r.Set = p.scheme.String(), p.workload.Name(), p.workload.Changes()
	r.Plan, r.Command = p.String(), p.command()
	r.Clients, r.Steps, r.Faults = p.activeClients(), len(p.steps)+p.Calm, len(p.faults)
}

// String reports the result in a few lines, of which the last is the command.
func (r Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d, %s under %s: ", r.Seed, r.Workload, r.Scheme)
	size := fmt.Sprintf("%s, %s, %s", counted(r.Faults, "fault"), counted(r.Clients, "client"), counted(r.Steps, "step"))
	if f := r.Failure; f == nil {
		b.WriteString("passed\n")
	} else {
		fmt.Fprintf(&b, "the check of %s failed\n", f.Check)
		for line := range strings.Lines(strings.TrimSpace(f.Detail) + "\n") {
			b.WriteString("  " + line)
		}
		if f.Shrunk {
			size = "shrunk to " + size
		}
		if f.Unsteady {
			size += "; it did not fail again, so something in it follows neither the seed nor the clock"
		}
	}
	fmt.Fprintf(&b, "  %s:\n  %s", size, r.Command)
	return printable(b.String())
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// printable escapes whatever could steer a terminal. Errors may quote a user's data.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) || r == '\n' || r == '\t' {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

// Summary adds results up. The zero value has none.
type Summary struct {
	Passed, Failed int
	// fired has every failpoint that the schemes so far could have met, and whether it fired.
	fired   map[string]bool
	schemes map[string]bool
}

// Add counts a result of [Search].
func (s *Summary) Add(r Result) {
	if r.Passed {
		s.Passed++
	} else {
		s.Failed++
	}
	if r.plan == nil {
		return
	}
	s.expect(r.plan.scheme)
	for _, name := range r.Fired {
		s.fired[name] = true
	}
}

func (s *Summary) expect(spec schemes.Spec) {
	if s.fired == nil {
		s.fired, s.schemes = map[string]bool{}, map[string]bool{}
	}
	if s.schemes[spec.Name()] {
		return
	}
	s.schemes[spec.Name()] = true
	for _, name := range slices.Concat(pointsOf(spec)) {
		if !s.fired[name] {
			s.fired[name] = false
		}
	}
}

// neverFired returns the failpoints at which no fault has struck, leaving out those of schemes that have not run.
func (s Summary) neverFired() (names []string) {
	for _, name := range slices.Sorted(maps.Keys(s.fired)) {
		if !s.fired[name] {
			names = append(names, name)
		}
	}
	return names
}

// String names the failpoints that never fired. Its last line is "N passed, M failed".
func (s Summary) String() string {
	counts := fmt.Sprintf("%d passed, %d failed", s.Passed, s.Failed)
	switch never := s.neverFired(); {
	case len(s.fired) == 0:
		return counts
	case never == nil:
		return "failpoints that never fired: none\n" + counts
	default:
		return "failpoints that never fired: " + strings.Join(never, ", ") + "\n" + counts
	}
}

// TB is the part of [testing.TB] that [Test] uses.
type TB interface {
	Helper()
	Context() context.Context
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
}

// Test runs a search within a test, and stops at the first failure. It reports that
// with the fields of [Options] that repeat it.
func Test(t TB, o Options) (s Summary) {
	t.Helper()
	for r, err := range Search(t.Context(), o) {
		if err != nil {
			t.Errorf("torture: %v", err)
			return s
		}
		if s.Add(r); !r.Passed {
			t.Errorf("%v\n  or, with that scheme and workload:\n  torture.Options{Seed: %d, Set: %#v, Plan: %q}", r, r.Seed, r.Set, r.Plan)
			break
		}
	}
	t.Logf("%v", s)
	return s
}
