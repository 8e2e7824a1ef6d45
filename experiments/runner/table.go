package runner

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/contend/contend/cc"
)

// repeats are runs that differ only in their seed.
type repeats []Result

// section is the rows that share a heading.
type section struct {
	heading string
	rows    []repeats
}

func sections(results []Result) (all []section) {
	for _, r := range results {
		title := heading(r)
		i := slices.IndexFunc(all, func(s section) bool { return s.heading == title })
		if i < 0 {
			i, all = len(all), append(all, section{heading: title})
		}
		s := &all[i]
		j := slices.IndexFunc(s.rows, func(row repeats) bool { return row[0].Scheme == r.Scheme && row[0].Clients == r.Clients })
		if j < 0 {
			j, s.rows = len(s.rows), append(s.rows, nil)
		}
		s.rows[j] = append(s.rows[j], r)
	}
	return all
}

// sharedNotes returns the notes on settings that every run of the section has.
func (s section) sharedNotes() []string {
	shared := s.rows[0][0].settingNotes()
	for _, r := range slices.Concat(s.rows...) {
		shared = slices.DeleteFunc(shared, func(note string) bool { return !slices.Contains(r.Notes, note) })
	}
	return shared
}

func heading(r Result) string {
	var b strings.Builder
	b.WriteString(r.Workload)
	for _, name := range slices.Sorted(maps.Keys(r.Settings)) {
		fmt.Fprintf(&b, " %s=%s", name, r.Settings[name])
	}
	fmt.Fprintf(&b, ", %v of %s time a run", r.Duration, r.Clock)
	if h := r.Hardware; h != nil {
		fmt.Fprintf(&b, "\nmachine: %s, %d cores, %s/%s, %s", cmp.Or(h.CPU, "unknown processor"), h.Cores, h.OS, h.Arch, h.Go)
	}
	if c := r.Cost; r.Calibration != "" {
		fmt.Fprintf(&b, "\nmodelled costs: each scheme's own from calibration %s, cores %d, sync %v", r.Calibration, c.Cores, c.SyncDelay)
	} else if c != (Cost{Spread: c.Spread}) {
		fmt.Fprintf(&b, "\nmodelled costs: statement %v, row %v, commit %v, sync %v, think %v", c.Statement, c.Row, c.Commit, c.SyncDelay, c.Think)
	}
	for _, f := range r.Faults {
		fmt.Fprintf(&b, "\nfault: %v", f.Fault)
	}
	return b.String()
}

// WriteTable writes results for a person to read: a table for each workload and
// its settings, and below it what broke. Runs that differ only in their seed
// share a row, which shows the run with the median throughput.
func WriteTable(w io.Writer, results []Result) error { return writeTables(w, results, false) }

// WriteDetails is [WriteTable] with each row's figures by type of transaction,
// its hot keys and the scheme's counters.
func WriteDetails(w io.Writer, results []Result) error { return writeTables(w, results, true) }

func writeTables(w io.Writer, results []Result, details bool) error {
	var b strings.Builder
	for i, s := range sections(results) {
		if i > 0 {
			b.WriteString("\n")
		}
		fmt.Fprintf(&b, "%s\n\n", s.heading)
		table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "scheme\tlevel\tclients\tcommits/s\taborts\tfalse\tp50\tp99\ttries\ttime % u/w/a/b/c\tverified\taborts by cause")
		for _, row := range s.rows {
			row.writeRow(table)
		}
		_ = table.Flush() // a Builder does not fail
		b.WriteString("\ntime: useful work, waiting, aborted work, backoff, commit; false: aborts whose rivals shared no key\n")
		shared := s.sharedNotes()
		for _, note := range shared {
			fmt.Fprintf(&b, "note: %s\n", note)
		}
		for _, row := range s.rows {
			for _, r := range row {
				writeRemarks(&b, r, len(row) > 1, shared)
			}
			if details {
				writeDetails(&b, row.median())
			}
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func (row repeats) byThroughput() repeats {
	return slices.SortedStableFunc(slices.Values(row), func(a, b Result) int { return cmp.Compare(a.Throughput, b.Throughput) })
}

func (row repeats) median() Result { return row.byThroughput()[(len(row)-1)/2] }

func (row repeats) writeRow(w io.Writer) {
	r := row.median()
	throughput := fmt.Sprintf("%.0f", r.Throughput)
	if sorted := row.byThroughput(); len(row) > 1 {
		throughput += fmt.Sprintf(" (%.0f-%.0f)", sorted[0].Throughput, sorted[len(row)-1].Throughput)
	}
	verified := "yes"
	if slices.ContainsFunc(row, func(r Result) bool { return !r.Verified }) {
		verified = "NO"
	} else if slices.ContainsFunc(row, func(r Result) bool { return len(r.Violations) > 0 }) {
		verified = "yes*"
	}
	var spent []string
	for _, part := range []time.Duration{r.Time.Useful, r.Time.Waiting, r.Time.Aborted, r.Time.Backoff, r.Time.Commit} {
		spent = append(spent, fmt.Sprintf("%.0f", 100*share(part, r.Time.Total())))
	}
	fmt.Fprintf(w, "%s\t%v\t%d\t%s\t%s\t%s\t%s\t%s\t%d\t%s\t%s\t%s\n",
		r.Scheme, r.Isolation, r.Clients, throughput, percent(r.AbortRate), percent(r.FalseConflicts()),
		brief(r.P50), brief(r.P99), r.MaxAttempts, strings.Join(spent, "/"), verified, causes(r))
}

func percent(share float64) string {
	switch {
	case share == 0:
		return "0"
	case share < 0.001:
		return "<0.1%"
	default:
		return fmt.Sprintf("%.1f%%", 100*share)
	}
}

// brief rounds to three digits.
func brief(d time.Duration) string {
	if d == 0 {
		return "-"
	}
	unit := time.Nanosecond
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit).String()
}

// causes gives each cause's part of the abort rate, the greatest first.
func causes(r Result) string {
	var parts []string
	for _, cause := range slices.SortedFunc(maps.Keys(r.AbortsByCause), func(a, b cc.Cause) int {
		return cmp.Or(cmp.Compare(r.AbortsByCause[b], r.AbortsByCause[a]), cmp.Compare(a, b))
	}) {
		parts = append(parts, fmt.Sprintf("%s %s", cause, percent(share(r.AbortsByCause[cause], r.Aborts+r.Commits))))
	}
	return cmp.Or(strings.Join(parts, ", "), "-")
}

func counts(byName map[string]int64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		parts = append(parts, fmt.Sprintf("%s %d", name, byName[name]))
	}
	return strings.Join(parts, ", ")
}

// writeRemarks tells what the table's figures would hide, but for the notes that all its runs share.
func writeRemarks(w io.Writer, r Result, seeded bool, shared []string) {
	run := fmt.Sprintf("%s, clients %d", r.Scheme, r.Clients)
	if seeded {
		run += fmt.Sprintf(", seed %d", r.Seed)
	}
	remark := func(format string, args ...any) { fmt.Fprintf(w, "%s: %s\n", run, fmt.Sprintf(format, args...)) }
	for _, f := range r.Faults {
		remark("%s fired %d times", f.Point, f.Fired)
	}
	if len(r.Crashes) > 0 {
		remark("the store stopped and was reopened %d times", len(r.Crashes))
	}
	if r.Failed > 0 {
		remark("%d transactions failed (%s)", r.Failed, counts(r.FailuresByKind))
	}
	if r.Unknown > 0 {
		remark("%d outcomes are unknown", r.Unknown)
	}
	if r.Backlog > 0 {
		remark("%d arrivals were never started", r.Backlog)
	}
	for _, t := range r.Types {
		if t.OldestUnfinished > r.Duration/2 {
			remark("a transaction of type %s was unfinished after %s", t.Type, brief(t.OldestUnfinished))
		}
	}
	if i := slices.IndexFunc(r.Violations, func(v Violation) bool { return v.Allowed }); i >= 0 {
		remark("* invariant broken, as %v allows: %s", r.Isolation, r.Violations[i].Detail)
	}
	for _, note := range r.settingNotes() {
		if !slices.Contains(shared, note) {
			remark("%s", note)
		}
	}
	for _, problem := range r.Problems {
		remark("FAILED: %s", problem)
	}
	if r.History != nil {
		for _, anomaly := range r.History.Anomalies {
			fmt.Fprintf(w, "  %s\n", strings.ReplaceAll(anomaly, "\n", "\n  "))
		}
	}
	if !r.Verified {
		remark("repeat with: %s", r.Command)
	}
}

func writeDetails(w io.Writer, r Result) {
	fmt.Fprintf(w, "\n%s\n", r.Command)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  type\tcommits\taborts\tp50\tp99\tmax\ttries\tunfinished")
	for _, t := range r.Types {
		fmt.Fprintf(table, "  %s\t%d\t%s\t%s\t%s\t%s\t%d\t%d\n", t.Type, t.Commits, percent(t.AbortRate),
			brief(t.P50), brief(t.P99), brief(t.Max), t.MaxAttempts, t.Unfinished)
	}
	_ = table.Flush() // the caller's Builder does not fail
	var keys []string
	for _, k := range r.HotKeys {
		keys = append(keys, fmt.Sprintf("%s/%s %d", k.Table, k.Key, k.Aborts))
	}
	if keys != nil {
		fmt.Fprintf(w, "  hot keys: %s\n", strings.Join(keys, ", "))
	}
	if len(r.Counters) > 0 {
		fmt.Fprintf(w, "  counters: %s\n", counts(r.Counters))
	}
}
