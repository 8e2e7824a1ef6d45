package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/contend/contend/experiments/runner"
	"github.com/contend/contend/experiments/schemes"
)

func newCalibrateCommand() *cobra.Command {
	var opts runner.CalibrateOptions
	var names []string
	var out string
	cmd := &cobra.Command{
		Use:   "calibrate --out FILE",
		Short: "Measure this machine's costs, so that virtual runs predict real ones",
		Long: "Measure this machine's costs, so that virtual runs predict real ones.\n\n" +
			"It measures the processors, the sync of the disk under TMPDIR and each scheme's\n" +
			"processor time, in about a minute and a half. Keep the machine quiet meanwhile.",
		Example: "  contend calibrate --out costs.json\n" +
			"  contend compare --virtual --costs costs.json --workload bank --duration 50ms",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if cmd.Flags().Changed("duration") && opts.Duration <= 0 {
				return errors.New("--duration must be more than 0")
			}
			if opts.Schemes, err = parseEach(names, schemes.Parse); err != nil {
				return err
			}
			if len(opts.Schemes) == 0 {
				opts.Schemes = schemes.All()
			}
			if err := checkCostsFile(out); err != nil {
				return err
			}
			bar := newProgress(cmd.ErrOrStderr(), 1)
			opts.Progress = func(done, total int) {
				bar.ChangeMax(total)
				_ = bar.Set(done) // a bar that cannot be drawn stops nothing
			}
			calibration, err := runner.Calibrate(cmd.Context(), opts)
			_ = bar.Clear()
			if err != nil {
				return err
			}
			if err := saveCosts(out, calibration); err != nil {
				return err
			}
			return printCosts(cmd.OutOrStdout(), opts.Schemes, calibration)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&out, "out", "", "write the costs to `FILE`, which may hold an earlier calibration")
	flags.StringArrayVar(&names, "scheme", nil, "a `SPEC`, name[:option=value,...]; may be repeated (default every scheme)")
	flags.DurationVar(&opts.Duration, "duration", 0, "how long to measure at most (default 10s a scheme, and at most 80s)")
	return cmd
}

// checkCostsFile finds out, before the measuring, whether the costs can be saved
// without destroying anything but an earlier calibration.
func checkCostsFile(path string) error {
	if path == "" {
		return errors.New("calibrate needs --out FILE")
	}
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() > 0) {
		if _, err := runner.FindCalibration(path); err != nil {
			return fmt.Errorf("%s exists and is not a file of costs; remove it or choose another name", path)
		}
	}
	trial, err := createBeside(path)
	if err != nil {
		return err
	}
	return errors.Join(trial.Close(), os.Remove(trial.Name()))
}

func createBeside(path string) (*os.File, error) {
	file, err := os.CreateTemp(filepath.Dir(path), ".costs-*")
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	return file, nil
}

// saveCosts replaces the file whole or not at all.
func saveCosts(path string, c *runner.Calibration) error {
	file, err := createBeside(path)
	if err != nil {
		return err
	}
	encoder := json.NewEncoder(file)
	encoder.SetIndent("", "  ")
	err = errors.Join(encoder.Encode(c), file.Chmod(0o644), file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}

func printCosts(w io.Writer, specs []schemes.Spec, c *runner.Calibration) error {
	machine := c.Schemes[specs[0].String()]
	fmt.Fprintf(w, "calibration %s: cores %d, sync %v, wake latency %v\n\n", c.ID(), machine.Cores, machine.SyncDelay, machine.WakeLatency)
	for _, note := range c.Notes() {
		fmt.Fprintf(w, "%s\n\n", note)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "scheme\tbegin\tstatement\trow\twrite\tcommit\twait\tcrowding")
	for _, spec := range specs {
		cost := c.Schemes[spec.String()]
		fmt.Fprintf(table, "%s\t%v\t%v\t%v\t%v\t%v\t%v\t%.2f\n", spec, cost.Begin, cost.Statement, cost.Row, cost.Write, cost.Commit, cost.Switch+cost.Wait, cost.Crowding)
	}
	return table.Flush()
}
