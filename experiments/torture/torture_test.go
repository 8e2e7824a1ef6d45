package torture

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/experiments/workload"
	"github.com/contend/contend/occ/silo"
	"github.com/contend/contend/storage/clock"
)

var (
	fixedSeeds    = flag.Int("seeds", 600, "how many seeds TestFixedSeeds plays")
	repeatedSeeds = flag.Int("repeated-seeds", 60, "how many seeds TestSeedsRepeat plays twice")
)

func results(t *testing.T, o Options) (all []Result) {
	t.Helper()
	for r, err := range Search(t.Context(), o) {
		require.NoError(t, err)
		all = append(all, r)
	}
	return all
}

func under(t *testing.T, scheme, load string) Options {
	spec, err := schemes.Parse(scheme)
	require.NoError(t, err)
	w, err := FindWorkload(load)
	require.NoError(t, err)
	return Options{Schemes: []schemes.Spec{spec}, Workloads: []workload.Spec{w}}
}

func pageOf(t *testing.T, r Result) string {
	var page strings.Builder
	require.NoError(t, r.WritePage(&page))
	return page.String()
}

func TestFixedSeeds(t *testing.T) {
	if testing.Short() {
		Test(t, Options{Seed: 1, Seeds: 60})
		return
	}
	struck := map[string]bool{"disrupt": true} // only a System has it
	for _, r := range results(t, Options{Seed: 1, Seeds: *fixedSeeds, Shrink: 1}) {
		require.True(t, r.Passed, "%v", r)
		for _, name := range r.Struck {
			struck[name] = true
		}
	}
	for _, k := range Kinds() {
		require.True(t, struck[k.Name], "no fault of the kind %s has struck", k.Name)
	}
}

// TestSeedsRepeat plays each seed again from its printed plan, and compares every moment of the two runs.
func TestSeedsRepeat(t *testing.T) {
	for _, first := range results(t, Options{Seed: 1 << 40, Seeds: *repeatedSeeds, Shrink: -1}) {
		o := under(t, first.Scheme, first.Workload)
		o.Seed, o.Set, o.Plan = first.Seed, first.Set, first.Plan
		again := results(t, o)[0]
		require.Equal(t, pageOf(t, first), pageOf(t, again), first.Command)
	}
}

func TestNoneFailsAndIsShrunk(t *testing.T) {
	o := under(t, "none", "counter")
	o.Seeds, o.Set = 4, []string{"read_first=on", "counters=1", "reads=0"}
	for _, r := range results(t, o) {
		require.False(t, r.Passed)
		require.Equal(t, checkHistory, r.Failure.Check, "%v", r)
		require.Equal(t, []int{0, 2, 2}, []int{r.Faults, r.Clients, r.Steps}, "%v", r)
		require.Equal(t, 2, strings.Count(pageOf(t, r), `class="arrow"`))

		o.Seed, o.Seeds, o.Set, o.Plan = r.Seed, 1, r.Set, r.Plan
		require.Equal(t, r.Failure.Detail, results(t, o)[0].Failure.Detail)
	}
}

// A vanished client is a fault until it is gone. Here two of them hold all the sessions.
func TestCalmWaitsForVanishedClients(t *testing.T) {
	o := under(t, "qldb:sessions=2", "counter")
	o.Plan = "steps=0.0,1.0 vanish:for=1s vanish:client=1,for=1s"
	Test(t, o)
}

// The client of the final read has last run before the index was made, and so has an old catalog.
func TestTheFinalReadSurvivesAnOldCatalog(t *testing.T) {
	o := under(t, "dsql:catalog=session", "mixed")
	o.Seed, o.Set = 7001454, []string{"keys=2", "filler=200", "index=off", "variety=3"}
	o.Plan = "clients=8 isolation=repeatable-read pace=50us steps=0.0 schema:at=31us,for=113us,what=index"
	Test(t, o)
}

// The lazy sync starts after a second, and is still held up when the last event has been.
func TestNoFaultStrikesOnceTheyHaveStopped(t *testing.T) {
	o := under(t, "silo", "counter")
	o.Plan = "sync=off steps=0.0 slow-disk:at=1.5s delay:point=journal/before-write,for=1s crash:point=journal/before-write"
	r := results(t, o)[0]
	require.True(t, r.Passed, "%v", r)
	require.Equal(t, []string{"delay", "slow-disk"}, r.Struck)
}

func TestShardsDivideTheSeeds(t *testing.T) {
	o := under(t, "silo", "counter")
	o.Seed, o.Seeds, o.Shards = 5, 7, 3
	var seeds []uint64
	for o.Shard = range o.Shards {
		for _, r := range results(t, o) {
			seeds = append(seeds, r.Seed)
		}
	}
	require.ElementsMatch(t, []uint64{5, 6, 7, 8, 9, 10, 11}, seeds)
}

func TestTimeLimitEndsAnEndlessSearch(t *testing.T) {
	o := under(t, "silo", "counter")
	o.Duration = time.Nanosecond
	require.Len(t, results(t, o), 1)
}

func TestSummaryNamesTheFailpointsThatNeverFired(t *testing.T) {
	o := under(t, "yotta", "counter")
	o.Plan = "steps=0.0-2 fail:point=commit/before,skip=1 fail:point=commit/after-append,skip=9"
	never := Test(t, o).neverFired()
	require.Subset(t, never, []string{"commit/after-append", "yotta/final-attempt"})
	require.NotContains(t, never, "commit/before")
	require.NotContains(t, never, "dsql/vote")
}

// flawed is an outside scheme: Silo, with something done to each transaction's Control.
type flawed struct {
	cc.Scheme
	spoil func(*cc.Host, *cc.Txn, cc.Control) cc.Control
}

type flawedEngine struct {
	cc.Engine
	flawed flawed
	host   *cc.Host
}

func (f flawed) Open(host *cc.Host) (cc.Engine, error) {
	engine, err := f.Scheme.Open(host)
	return flawedEngine{engine, f, host}, err
}

func (e flawedEngine) Begin(t *cc.Txn) (cc.Control, error) {
	control, err := e.Engine.Begin(t)
	if err != nil {
		return nil, err
	}
	return e.flawed.spoil(e.host, t, control), nil
}

type beforeCommit struct {
	cc.Control
	act func() error
}

func (c beforeCommit) Commit() error {
	if err := c.act(); err != nil {
		return err
	}
	return c.Control.Commit()
}

// flawedBy acts before each commit of client 1.
func flawedBy(act func(*cc.Host, *cc.Txn) error) []schemes.Spec {
	spoil := func(host *cc.Host, t *cc.Txn, control cc.Control) cc.Control {
		if t.Client() != 1 {
			return control
		}
		return beforeCommit{control, func() error { return act(host, t) }}
	}
	return []schemes.Spec{schemes.Define("flawed", "", func(struct{}) flawed { return flawed{silo.New(silo.Options{}), spoil} }, struct{}{})}
}

func TestEachCheckCatchesAnOutsideScheme(t *testing.T) {
	for name, c := range map[string]struct {
		check string
		act   func(*cc.Host, *cc.Txn) error
	}{
		"sound":         {"", func(*cc.Host, *cc.Txn) error { return nil }},
		"panics":        {checkPanic, func(*cc.Host, *cc.Txn) error { panic("oops") }},
		"odd error":     {checkError, func(*cc.Host, *cc.Txn) error { return errors.New("odd") }},
		"never wakes":   {checkProgress, func(_ *cc.Host, t *cc.Txn) error { return t.Wait(new(clock.Event), clock.Forever) }},
		"always aborts": {checkProgress, func(_ *cc.Host, t *cc.Txn) error { return t.Conflict(cc.CauseReadWrite, "", 0) }},
		"leaks a snapshot": {checkLeak, func(host *cc.Host, _ *cc.Txn) error {
			host.Store().Snapshot()
			return nil
		}},
		"leaks a task": {checkLeak, func(host *cc.Host, _ *cc.Txn) error {
			clk := host.Options().Clock
			clk.Go(func() { _ = clk.Wait(t.Context(), new(clock.Event), clock.Forever) })
			return nil
		}},
		"skips the sync": {checkDurability, func(_ *cc.Host, t *cc.Txn) error {
			t.SetLazy()
			return nil
		}},
	} {
		o := under(t, "silo", "counter")
		o.Schemes, o.Plan = flawedBy(c.act), "calm=2 pace=10us receipts=on steps=0.0,1.0@1ms crash:at=5ms"
		if r := results(t, o)[0]; c.check == "" {
			require.True(t, r.Passed, "%v", r)
		} else {
			require.False(t, r.Passed, name)
			require.Equal(t, c.check, r.Failure.Check, "%s: %v", name, r)
		}
	}
}

func TestShrinkingKeepsTheFaultThatIsNeeded(t *testing.T) {
	o := under(t, "silo", "books")
	o.Seeds, o.Shrink, o.Set = 100, 1, []string{"disk=on", "sync=on", "receipts=off"}
	o.Schemes = flawedBy(func(_ *cc.Host, t *cc.Txn) error {
		t.SetLazy()
		return nil
	})
	for r, err := range Search(t.Context(), o) {
		if require.NoError(t, err); !r.Passed {
			require.Equal(t, []int{1, 1, 1}, []int{r.Faults, r.Clients, r.Steps}, "%v", r)
			return
		}
	}
	t.Fatal("no seed found the missing sync")
}

func TestHangIsReported(t *testing.T) {
	released := make(chan struct{})
	defer close(released)
	o := under(t, "silo", "counter")
	o.Plan, o.Schemes = "steps=1.0", flawedBy(func(*cc.Host, *cc.Txn) error {
		<-released
		return nil
	})
	o.Timeout = time.Millisecond
	require.Equal(t, checkHang, results(t, o)[0].Failure.Check)
}

func TestUsersTextStaysText(t *testing.T) {
	const hostile = "</pre></title><script>alert(1)</script>\x1b[2J"
	o := under(t, "silo", "counter")
	o.Plan, o.Schemes = "steps=1.0", flawedBy(func(*cc.Host, *cc.Txn) error { return errors.New(hostile) })
	r := results(t, o)[0]
	require.NotContains(t, pageOf(t, r), "<script")
	require.Contains(t, pageOf(t, r), "&lt;script&gt;alert(1)")
	require.Contains(t, r.String(), `\x1b[2J`)
}

func TestSystemStandsInForTheDatabase(t *testing.T) {
	errCut := errors.New("the link is cut")
	o := under(t, "silo", "bank")
	o.Seeds, o.Disruptions, o.Kinds = 12, []string{"cut"}, []string{"disrupt", "crash"}
	o.System = func(clk *clock.Clock, _ uint64) System {
		var db *cc.DB
		var cuts, opened, closed int
		return System{
			Open: func(dir string, newScheme func() cc.Scheme, opts *cc.Options) (_ *cc.DB, err error) {
				if db, err = cc.Open(dir, newScheme(), opts); err == nil {
					opened++
				}
				return db, err
			},
			Route: func(_ context.Context, client int) (*cc.DB, error) {
				if cuts > 0 && client == 1 {
					return nil, errCut
				}
				return db, nil
			},
			Close: func() error {
				closed++
				return db.Close()
			},
			Disrupt: func(ctx context.Context, _ string, d time.Duration) error {
				cuts++
				defer func() { cuts-- }()
				return clk.Sleep(ctx, d)
			},
			Expected: func(err error) bool { return errors.Is(err, errCut) },
			Check: func(context.Context) error {
				if opened != closed+1 {
					return fmt.Errorf("opened %d times and closed %d", opened, closed)
				}
				return nil
			},
		}
	}
	var struck []string
	for _, r := range results(t, o) {
		require.True(t, r.Passed, "%v", r)
		struck = append(struck, r.Struck...)
	}
	require.Subset(t, struck, o.Kinds)
	require.Subset(t, o.Kinds, struck)
}

func TestMistakesAreNamed(t *testing.T) {
	for complaint, spoil := range map[string]func(*Options){
		"cannot be negative":      func(o *Options) { o.Seeds = -1 },
		"shards count from 0":     func(o *Options) { o.Shard, o.Shards = 2, 2 },
		"the kinds are":           func(o *Options) { o.Kinds = []string{"meteor"} },
		"no chosen workload":      func(o *Options) { o.Set = []string{"acounts=3"} },
		"is not KEY=VALUE":        func(o *Options) { o.Set = []string{"accounts"} },
		"accounts is 1":           func(o *Options) { o.Set = []string{"accounts=1"} },
		"clients is 0":            func(o *Options) { o.Set = []string{"clients=0"} },
		"has no serializable":     func(o *Options) { o.Set = []string{"isolation=serializable"} },
		"schemes.Define":          func(o *Options) { o.Schemes = []schemes.Spec{{}} },
		"exactly one scheme":      func(o *Options) { o.Plan, o.Schemes = "steps=0.0", nil },
		"CLIENT.FIRST":            func(o *Options) { o.Plan = "steps=0" },
		"is there twice":          func(o *Options) { o.Plan = "steps=0.0-3,0.2" },
		"unknown failpoint":       func(o *Options) { o.Plan = "fail:point=commit/never" },
		"needs a point":           func(o *Options) { o.Plan = "fail" },
		"during must be one of":   func(o *Options) { o.Plan = "crash:during=lunch" },
		`unknown option "colour"`: func(o *Options) { o.Plan = "colour=red" },
	} {
		o := under(t, "dsql", "bank")
		spoil(&o)
		var last error
		for _, last = range Search(t.Context(), o) {
		}
		require.ErrorContains(t, last, complaint)
	}
}

func FuzzPlan(f *testing.F) {
	f.Add("clients=3 sync=off pace=10us steps=0.0-3,2.1@1ms crash:during=recovery,skip=3,keep=50 stall:client=2,step=1,for=1s reopen")
	f.Fuzz(func(t *testing.T, text string) {
		var first, second plan
		if first.parse(text) == nil {
			require.NoError(t, second.parse(first.String()))
			require.Equal(t, first.String(), second.String())
		}
	})
}
