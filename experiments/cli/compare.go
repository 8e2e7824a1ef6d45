package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/contend/contend/experiments/report"
	"github.com/contend/contend/experiments/runner"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/experiments/workload"
)

const maxRepeats = 10_000

type compareFlags struct {
	sweep                      runner.Sweep
	workloads, schemes, faults []string
	out, shard, costs          string
	seed                       uint64
	repeat                     int
	json, details              bool
}

func newCompareCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Run a workload under each scheme, verify it and compare the figures",
		Long: "Run a workload under each scheme, verify it and compare the figures.\n\n" +
			"Each run has a fresh temporary store, and a seed gives every scheme the same\n" +
			"transactions. The commands schemes, workloads and faults list what can be chosen.",
		Example: "  contend compare\n" +
			"  contend compare --virtual --workload bank --clients 4,64 --set skew=0,0.9 --out bank\n" +
			"  contend compare --virtual --fault 'commit/before=pause@from=200ms,client=0'",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("out") && f.out == "" {
				return errNoOut
			}
			if cmd.Flags().Changed("costs") && f.costs == "" {
				return errors.New("--costs needs the name of a file")
			}
			configs, err := f.configs(cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if configs, err = f.share(configs, cmd.ErrOrStderr()); err != nil {
				return err
			}
			return f.compare(cmd.Context(), configs, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&f.workloads, "workload", nil, "a workload's `NAME` or file; may be repeated (default ycsb-a)")
	flags.StringArrayVar(&f.schemes, "scheme", nil, "a `SPEC`, name[:option=value,...]; may be repeated (default every safe scheme)")
	flags.IntSliceVar(&f.sweep.Clients, "clients", []int{2, 16}, "numbers of clients")
	flags.DurationVar(&f.sweep.Duration, "duration", time.Second, "length of each run")
	flags.Uint64Var(&f.seed, "seed", 1, "decides every transaction and every other random choice")
	flags.IntVar(&f.repeat, "repeat", 1, "run with this many seeds, counting up from --seed")
	flags.StringArrayVar(&f.sweep.Set, "set", nil, "`KEY=VALUE`, or KEY=VALUE,VALUE,... to run each; may be repeated")
	flags.BoolVar(&f.sweep.Virtual, "virtual", false, "run in virtual time, by the cost model, and check every history")
	flags.StringVar(&f.costs, "costs", "", "with --virtual, use the costs in a `FILE` from contend calibrate, or those that a result's command lists")
	flags.StringArrayVar(&f.faults, "fault", nil, "`POINT=TERMS`[@from=TIME,until=TIME,client=N]; may be repeated")
	flags.BoolVar(&f.sweep.Check, "check", false, "check the histories of real-clock runs too")
	flags.StringVar(&f.sweep.HistoryFile, "history", "", "write the list-append history to a new `FILE` (.edn, .json or .jsonl)")
	flags.BoolVar(&f.json, "json", false, "print one JSON object for each run")
	flags.BoolVar(&f.details, "details", false, "add figures by type of transaction, hot keys and counters to the table")
	flags.StringVar(&f.out, "out", "", "write a report into `DIR`, and skip the runs that it already has")
	flags.StringVar(&f.shard, "shard", "0/1", "make only part `I/N` of the runs, counting from 0")
	return cmd
}

func parseEach[T any](texts []string, parse func(string) (T, error)) (parsed []T, _ error) {
	for _, text := range texts {
		value, err := parse(text)
		if err != nil {
			return nil, err
		}
		parsed = append(parsed, value)
	}
	return parsed, nil
}

// configs finds every mistake in the flags before anything runs.
func (f *compareFlags) configs(stderr io.Writer) (_ []runner.Config, err error) {
	s := f.sweep
	if s.Duration <= 0 {
		return nil, errors.New("--duration must be more than 0")
	}
	if f.repeat < 1 || f.repeat > maxRepeats {
		return nil, fmt.Errorf("--repeat must be from 1 to %d", maxRepeats)
	}
	for i := range f.repeat {
		s.Seeds = append(s.Seeds, f.seed+uint64(i))
	}
	if s.Workloads, err = parseEach(f.workloads, workload.Find); err != nil {
		return nil, err
	}
	if s.Schemes, err = parseEach(f.schemes, schemes.Parse); err != nil {
		return nil, err
	}
	if s.Faults, err = parseEach(f.faults, runner.ParseFault); err != nil {
		return nil, err
	}
	if s.Faults, err = withEnvironmentFaults(s.Faults, stderr); err != nil {
		return nil, err
	}
	if f.costs != "" {
		if s.Costs, err = runner.FindCalibration(f.costs); err != nil {
			return nil, err
		}
		for _, note := range s.Costs.Notes() {
			fmt.Fprintf(stderr, "contend: %s: %s\n", f.costs, note)
		}
	}
	for _, w := range s.Workloads {
		for _, note := range w.Notes() {
			fmt.Fprintln(stderr, "contend:", note)
		}
	}
	return s.Configs()
}

// share returns the runs of this shard.
func (f *compareFlags) share(configs []runner.Config, stderr io.Writer) ([]runner.Config, error) {
	before, after, _ := strings.Cut(f.shard, "/")
	index, indexErr := strconv.Atoi(before)
	count, countErr := strconv.Atoi(after)
	if indexErr != nil || countErr != nil {
		return nil, fmt.Errorf("--shard %q is not I/N, such as 0/4", f.shard)
	}
	part, err := runner.Shard(configs, index, count)
	if err == nil && count > 1 {
		fmt.Fprintf(stderr, "contend: shard %d/%d has %d of the %d runs\n", index, count, len(part), len(configs))
	}
	return part, err
}

// compare prints what has finished, even after an error or an interruption.
func (f *compareFlags) compare(ctx context.Context, configs []runner.Config, stdout, stderr io.Writer) error {
	bar := newProgress(stderr, len(configs))
	lines := json.NewEncoder(stdout)
	lines.SetEscapeHTML(false)
	var results []runner.Result
	var stopped error
	runs := runner.RunAll(ctx, configs)
	if f.out != "" {
		runs = report.RunAll(ctx, f.out, configs, func(note string) {
			_ = bar.Clear()
			fmt.Fprintln(stderr, "contend:", note)
		})
	}
	for result, err := range runs {
		if err == nil && f.json {
			_ = bar.Clear()
			err = lines.Encode(result)
		}
		stopped = err
		if err != nil {
			break
		}
		results = append(results, result)
		_ = bar.Add(1) // a bar that cannot be drawn stops nothing
	}
	_ = bar.Clear()
	return errors.Join(stopped, f.print(stdout, results), verdictOf(results, stopped))
}

func (f *compareFlags) print(stdout io.Writer, results []runner.Result) error {
	switch {
	case f.json:
		return nil
	case f.details:
		return runner.WriteDetails(stdout, results)
	default:
		return runner.WriteTable(stdout, results)
	}
}

func verdictOf(results []runner.Result, stopped error) error {
	var failed []runner.Result
	for _, r := range results {
		if !r.Verified {
			failed = append(failed, r)
		}
	}
	if failed == nil || stopped != nil {
		return nil
	}
	problem := cmp.Or(cmp.Or(failed[0].Problems...), "no reason is given")
	return fmt.Errorf("%w: %d of %d runs are not verified; under %s: %s", errCheckFailed, len(failed), len(results), failed[0].Scheme, problem)
}

// newProgress returns a bar that draws only on a terminal.
func newProgress(stderr io.Writer, runs int) *progressbar.ProgressBar {
	if file, ok := stderr.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		stderr = io.Discard
	}
	return progressbar.NewOptions(max(runs, 1),
		progressbar.OptionSetWriter(stderr), progressbar.OptionSetDescription("runs"), progressbar.OptionShowCount(),
		progressbar.OptionSetRenderBlankState(true), progressbar.OptionClearOnFinish(),
	)
}
