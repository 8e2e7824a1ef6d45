package experiments

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/experiments/internal/paper"
	"github.com/contend/contend/experiments/internal/study"
	"github.com/contend/contend/experiments/runner"
)

// trial is some loads that are run on both clocks. A calibration knows only its
// own probes, so it is fitted to none of them.
type trial struct {
	name  string
	loads []study.Setup
}

const snapshots = "isolation=repeatable-read"

var trials = []trial{
	// The model's terms were chosen with measurements of these in view.
	{"store", []study.Setup{
		study.Setup{Workload: "bank", Clients: 16}.With("for_update=on", "ordered=on"),
		{Workload: "counter", Clients: 32},
		study.Setup{Workload: "smallbank", Clients: 2}.With("customers=1000", "skew=0.8", snapshots),
		study.Setup{Workload: "ycsb-f", Clients: 8}.With("records=2000", "skew=0.8", snapshots),
		study.Setup{Workload: "tpcc", Clients: 4}.With("warehouses=1", "scale=0.005", snapshots),
	}},
	// These were first run on the real clock when the model was finished.
	{"unseen", []study.Setup{
		study.Setup{Workload: "workload/examples/shop.yaml", Clients: 16}.With(snapshots),
		study.Setup{Workload: "vehicles", Clients: 8}.With(snapshots),
		study.Setup{Workload: "list-append", Clients: 4}.With(snapshots),
		study.Setup{Workload: "write-skew", Clients: 48}.With("for_update=on", snapshots),
		study.Setup{Workload: "ycsb-d", Clients: 12}.With("records=2000", "value_bytes=1000", snapshots),
	}},
}

func calibrationFile(trial string) string {
	return filepath.Join(study.Dir, "results", trial+"-costs.json")
}

// study returns the trial's runs. They are on the real clock unless there are costs.
func (tr trial) study(t *testing.T, costs *runner.Calibration) *study.Study {
	name := tr.name + "-virtual"
	if costs == nil {
		name = tr.name + "-real"
	}
	s := study.New(t, name, nil)
	tr.eachCell(costs, s.Add)
	return s
}

func (tr trial) eachCell(costs *runner.Calibration, add func(part, series, x string, setup study.Setup)) {
	for _, sync := range []string{"sync=off", "sync=on"} {
		for _, load := range tr.loads {
			setup := load.With(sync).For(100 * ms)
			setup.Costs, setup.Unchecked = costs, costs == nil
			for _, scheme := range everyScheme {
				add(sync, scheme, strings.TrimSuffix(filepath.Base(load.Workload), ".yaml"), setup)
			}
		}
	}
}

// `make paper-real` runs this. A shared machine's speed drifts from one minute to the next,
// so the real runs take turns with the measurements of `contend calibrate`.
func TestRealClock(t *testing.T) {
	if !*realClock {
		t.Skip("needs -real, and a quiet machine")
	}
	const realTime = 175 * time.Second
	for _, tr := range trials {
		t.Run(tr.name, func(t *testing.T) {
			recorder := tr.study(t, nil).Record()
			calibration, err := runner.Calibrate(t.Context(), runner.CalibrateOptions{
				Progress: func(done, total int) { recorder.RunUntil(realTime * time.Duration(done) / time.Duration(total)) },
			})
			require.NoError(t, err)
			text, err := json.MarshalIndent(calibration, "", "  ")
			require.NoError(t, err)
			recorder.Save()
			require.NoError(t, os.WriteFile(calibrationFile(tr.name), append(text, '\n'), 0o644))
		})
	}
}

// Do the calibrated costs predict the real clock? The paper sets the halves side
// by side and computes the answer, which depends on how quiet the machine was.
func TestPredictStore(t *testing.T) {
	for _, tr := range trials {
		t.Run(tr.name, func(t *testing.T) {
			calibration, err := runner.FindCalibration(calibrationFile(tr.name))
			require.NoError(t, err)
			tr.study(t, calibration).Sweep()
		})
	}
}

// Of over a thousand pairs, noise alone sets some apart that are not. So `make paper-real`
// ends by measuring the pairs that the prediction has reversed again, in more rounds.
func TestReversedAgain(t *testing.T) {
	if !*realClock {
		t.Skip("needs -real, and a quiet machine")
	}
	s := study.New(t, "reversed-real", nil)
	for _, tr := range trials {
		load := func(clock string) study.Results {
			results, err := study.Load(filepath.Join(study.Dir, "results", tr.name+"-"+clock+".jsonl"))
			require.NoError(t, err)
			return results
		}
		disputed, err := paper.Disputed(load("virtual"), load("real"))
		require.NoError(t, err)
		tr.eachCell(nil, func(part, series, x string, setup study.Setup) {
			if len(disputed.Part(part).Only(series).At(x)) > 0 {
				s.Add(part, series, x, setup)
			}
		})
	}
	if len(s.Results) == 0 {
		t.Skip("no pair is reversed")
	}
	recorder := s.Record()
	recorder.RunUntil(140 * time.Second)
	recorder.Save()
}
