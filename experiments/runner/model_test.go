package runner_test

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/experiments/runner"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/experiments/workload"
	"github.com/contend/contend/occ/ssi"
)

// oneRead is a run whose transactions cost 100µs of work: a statement and a commit.
func oneRead(t *testing.T, set ...string) runner.Config {
	read := scripted{next: always(func(tx workload.Tx) error {
		_, err := tx.Get("t", []byte("a"))
		return err
	})}
	c := read.under(t, "dsql", append([]string{"row=0", "spread=0"}, set...)...)
	c.Duration = 20 * ms
	return c
}

func TestProcessorsLimitThroughput(t *testing.T) {
	for set, want := range map[string]float64{
		"cores=0": 80_000, "cores=1": 10_000, "cores=3": 30_000, "cores=100": 80_000,
		"cores=2 statement_latency=100us":                                 20_000, // the other clients fill the gaps
		"cores=2 statement_latency=500us commit_latency=200us":            10_000, // 8 clients take 800µs each
		"cores=2 crowding=1":                                              10_000,
		"cores=2 begin_cost=100us":                                        10_000,
		"cores=2 time_slice=1ms":                                          20_000,
		"cores=2 time_slice=1ms crowding=1":                               10_000,
		"cores=1 time_slice=1ms crowding=1":                               10_000,
		"cores=2 time_slice=1ms statement_latency=10us switch_cost=100us": 10_000,
	} {
		r := verified(t, oneRead(t, strings.Fields(set)...))
		assert.InEpsilon(t, want, r.Throughput, 0.05, set)
		assert.LessOrEqual(t, r.Utilization, 1.0, set)
	}
	assert.InDelta(t, 1, verified(t, oneRead(t, "cores=2")).Utilization, 0.001)
	assert.InDelta(t, 0.5, verified(t, oneRead(t, "cores=16")).Utilization, 0.001)
}

func TestEnoughProcessorsChangeNothing(t *testing.T) {
	for _, scheme := range []string{"dsql", "2pl-detect"} {
		unlimited, enough := verified(t, config(t, scheme, "bank")), verified(t, config(t, scheme, "bank", "cores=8"))
		assert.Equal(t, unlimited.Figures, enough.Figures)
		text, err := json.Marshal(unlimited.Cost)
		require.NoError(t, err)
		assert.JSONEq(t, `{"statement_ns":50000,"row_ns":1000,"commit_ns":50000,"sync_delay_ns":500000,"think_ns":0,"spread":0.2}`, string(text))
	}
}

func TestLostAttemptsUseProcessors(t *testing.T) {
	hot := func(scheme string) runner.Result {
		return verified(t, config(t, scheme, "counter", "cores=1", "sync_delay=0", "row=0", "retry=immediate"))
	}
	optimistic, locking := hot("qldb"), hot("2pl-detect")
	assert.InEpsilon(t, 500, optimistic.Commits+optimistic.Aborts, 0.05, "50ms hold 500 attempts of 100µs")
	assert.InEpsilon(t, 500, locking.Commits, 0.05, "a waiter has no processor")
	assert.Less(t, optimistic.Commits, locking.Commits/3)
}

func TestEachWaitCostsASwitch(t *testing.T) {
	r := verified(t, config(t, "2pl-detect", "counter", "cores=1", "sync=off", "row=0", "switch_cost=100us"))
	assert.InEpsilon(t, 5000, r.Throughput, 0.05, "a statement, a commit and one wait for the lock")
}

func TestATimeSliceKeepsTransactionsApart(t *testing.T) {
	set := []string{"cores=1", "sync=off", "retry=immediate"}
	interleaved := verified(t, config(t, "qldb", "counter", set...))
	sliced := verified(t, config(t, "qldb", "counter", append(set, "time_slice=5ms")...))
	assert.Greater(t, interleaved.AbortRate, 0.5)
	assert.Less(t, sliced.AbortRate, 0.03, "only a preempted transaction can lose")
}

func TestEverySchemeRunsOnFewProcessors(t *testing.T) {
	for _, spec := range schemes.Safe() {
		for _, slice := range []string{"0", "300us"} {
			c := config(t, spec.Name(), "bank", "accounts=10", "for_update=on", "ordered=on", "cores=3", "time_slice="+slice, "restart=1ms",
				"wake_latency=20us", "steal_latency=30us", "timer_tick=200us", "interruptions=0.2", "interruption_time=300us", "queue_cost=1us")
			c.Duration = 15 * ms
			c = withFaults(t, c, "journal/before-write=1*return@from=5ms")
			r := verified(t, c)
			assert.Positive(t, r.Timeline.Throughput(7*ms, 15*ms), "no processor is lost in the crash: %s", r.Command)
			assert.Equal(t, r, verified(t, c))
		}
	}
}

func TestPoissonArrivals(t *testing.T) {
	// The counter admits a commit every 601µs.
	open := func(set ...string) runner.Result {
		c := config(t, "dsql", "counter", set...)
		c.Duration = 500 * ms
		return verified(t, c)
	}
	assert.Zero(t, open("rate=1000", "arrivals=even").Aborts)
	random := open("rate=1000", "arrivals=poisson")
	assert.Greater(t, random.AbortRate, 0.2)
	assert.Equal(t, random, open("rate=1000", "arrivals=poisson"))

	// The counts in equal steps have a variance equal to their mean.
	c := oneRead(t, "rate=10000", "arrivals=poisson")
	c.Duration = 200 * ms
	r := verified(t, c)
	assert.InDelta(t, 2000, r.Commits, 4*math.Sqrt(2000))
	var variance float64
	for _, n := range r.Timeline.Commits {
		variance += math.Pow(float64(n)-40, 2) / 50
	}
	assert.InDelta(t, 40, variance, 20)
	assert.Zero(t, r.Backlog)

	for rate, want := range map[string]float64{"1e6": 20e3, "1e9": 20e6} {
		r := verified(t, oneRead(t, "rate="+rate, "arrivals=poisson"))
		assert.InDelta(t, want, r.Backlog+r.Commits+r.Unfinished, 4*math.Sqrt(want))
	}
}

func TestBadModels(t *testing.T) {
	for set, want := range map[string]string{
		"cores=-1": "whole number", "cores=1000000": "cores is", "arrivals=poisson": "set rate", "arrivals=bursts": "even, poisson",
		"crowding=-1": "crowding", "statement_latency=2h": "at most 1h", "interruptions=1": "interruption_time",
	} {
		_, err := runner.Run(t.Context(), config(t, "dsql", "bank", set))
		assert.ErrorContains(t, err, want)
	}
	c := config(t, "dsql", "bank", "cores=2")
	c.Virtual = false
	_, err := runner.Run(t.Context(), c)
	assert.ErrorContains(t, err, "--virtual")
}

func TestACalibratedRunRepeatsWithoutItsFile(t *testing.T) {
	c := config(t, "silo:snapshots=on", "bank", "sync_delay=100us")
	c.Costs = &runner.Calibration{Schemes: map[string]runner.Cost{
		"silo": {Statement: 12345, Commit: 20 * time.Microsecond, SyncDelay: ms, Cores: 2, TimeSlice: ms, Crowding: 0.125},
		"dsql": {Statement: 1},
	}}
	first := verified(t, c)
	assert.Equal(t, 100*time.Microsecond, first.Cost.SyncDelay, "a setting overrides the calibration")
	assert.EqualValues(t, 12345, first.Cost.Statement)

	_, rest, _ := strings.Cut(first.Command, "--costs ")
	var err error
	c.Costs, err = runner.FindCalibration(strings.Fields(rest)[0])
	require.NoError(t, err)
	assert.Equal(t, first, verified(t, c))

	c.Costs = &runner.Calibration{Schemes: map[string]runner.Cost{"dsql": {Statement: 1}}}
	_, err = runner.Run(t.Context(), c)
	assert.ErrorContains(t, err, "no costs for silo")
}

func TestBadFilesOfCosts(t *testing.T) {
	path := filepath.Join(t.TempDir(), "costs.json")
	for text, want := range map[string]string{
		"": "empty", "{}": "no scheme", "{\n\n,": "costs.json:3", `{"schemes":{"dsql":{}}}`: "dsql has no costs",
		`{"schemes":{"dsql":{"statement_us":1}}}`:   "statement_us",
		`{"schemes":{"dsql":{"statement_ns":-1}}}`:  "negative",
		`{"schemes":{"dsql":{"statement_ns":1}}}{}`: "more after",

		`{"schemes":{"dsql:adjudicator=2":{"statement_ns":1}}}`:  "the options are",
		`{"schemes":{"dsql:adjudicators=x":{"statement_ns":1}}}`: "whole number",
		`{"schemes":{"synx:segments=1000":{"statement_ns":1}}}`:  "synx:segments=1000",
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
		_, err := runner.FindCalibration(path)
		assert.ErrorContains(t, err, want)
	}
	_, err := runner.FindCalibration("corse=2")
	assert.ErrorContains(t, err, "neither a file nor")
}

func TestCostsAreFoundUnderAnySpellingOfAScheme(t *testing.T) {
	costs := &runner.Calibration{Schemes: map[string]runner.Cost{
		"*": {Row: 1}, "SYNX": {Row: 2}, "synx: segments=1, GDD=true": {Row: 3}, "dsql:adjudicators=1": {Row: 4},
		"slio": {Row: 5}, "mine:slot=8": {Row: 6},
	}}
	for scheme, want := range map[string]time.Duration{
		"silo": 1, "synx": 2, "synx:gdd=on": 2, "synx:gdd=on,segments=1": 3, "synx:gdd=on,segments=1,gporca=on": 2, "dsql": 4, "dsql:adjudicators=2": 1,
	} {
		spec, err := schemes.Parse(scheme)
		require.NoError(t, err)
		cost, err := costs.For(spec)
		require.NoError(t, err)
		assert.Equal(t, want, cost.Row, scheme)
	}
	assert.Equal(t, []string{
		`the costs for "mine:slot=8" have no effect: no scheme of that name is registered`,
		`the costs for "slio" have no effect: no scheme of that name is registered`,
	}, costs.Notes())

	_, err := costs.For(schemes.Define("mine", "", ssi.New, ssi.Options{}))
	assert.ErrorContains(t, err, `unknown option "slot"`, "the program that has the scheme can judge its options")
}

// A run waits for its last sync, so it must neither take a step every few microseconds of it nor give up on it.
func TestTheLongestCostsNeitherSpinNorFail(t *testing.T) {
	for _, set := range []string{
		"cores=2 time_slice=10ms sync_delay=1h", "cores=1 sync_kib=1h", "cores=2 sync_delay=1m sync_crowding=100",
		"cores=3 time_slice=1ns wake_latency=1h steal_latency=1ns timer_tick=1h", "cores=2 time_slice=1h interruptions=100 interruption_time=1ns",
	} {
		c := config(t, "dsql", "bank", strings.Fields(set)...)
		c.Duration = 2 * ms
		for _, c.Clients = range []int{1, 8} {
			verified(t, c)
		}
	}
	c := config(t, "aria:patience=1ns", "bank", "sync_delay=1s")
	c.Duration = 3 * time.Second
	assert.Positive(t, verified(t, c).Commits)
}

func TestSettingsWithoutEffectAreNoted(t *testing.T) {
	for set, want := range map[string]string{
		"switch_cost=1ms":                             "switch_cost has no effect without cores",
		"time_slice=1ms wake_cost=1us crowding=1":     "time_slice, wake_cost and crowding have no effect without cores",
		"cores=2 timer_tick=1ms":                      "timer_tick has no effect without time_slice",
		"cores=1 crowding=1":                          "crowding has no effect on one processor",
		"cores=2 time_slice=1ms interruption_time=1s": "interruption_time has no effect without interruptions",
		"cores=2 sync_delay=0 sync_kib=1ms":           "sync_kib has no effect without sync_delay",
		"statement=0 commit=0 row=0 spread=1":         "spread has no effect without a cost to vary",
		"backoff=1s max_attempts=3":                   "backoff has no effect: the retry policy never backs off",
		"restart=1s":                                  "restart has no effect without a fault",
		"number_keys=on":                              "number_keys has no effect without --history",
	} {
		c := config(t, "dsql", "counter", strings.Fields(set)...)
		c.Duration = 2 * ms
		with := verified(t, c)
		assert.Equal(t, []string{want}, with.Notes)

		idle, _, _ := strings.Cut(want, " no effect")
		c.Set = slices.DeleteFunc(c.Set, func(setting string) bool {
			name, _, _ := strings.Cut(setting, "=")
			return strings.Contains(idle, name)
		})
		without := verified(t, c)
		assert.Empty(t, without.Notes, set)
		assert.Equal(t, without.Figures, with.Figures, set)

		var table strings.Builder
		require.NoError(t, runner.WriteTable(&table, []runner.Result{with, with}))
		assert.Equal(t, 1, strings.Count(table.String(), want))
	}
	thinker := scripted{next: func(workload.Client) workload.Transaction {
		return workload.Transaction{Type: "only", Think: ms, Body: func(workload.Tx) error { return nil }}
	}}
	assert.Equal(t, []string{"the workload's think times have no effect at a fixed rate"}, verified(t, thinker.under(t, "dsql", "rate=100")).Notes)
}

func TestARunRepeatsWithoutItsHistoryFile(t *testing.T) {
	c := config(t, "dsql", "list-append")
	c.Duration = 2 * ms
	plain := verified(t, c)
	c.Set, c.HistoryFile = []string{"number_keys=on"}, filepath.Join(t.TempDir(), "history.edn")
	assert.Equal(t, plain, verified(t, c))
}
