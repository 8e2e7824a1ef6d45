package experiments

import (
	"flag"
	"os"
	"runtime/debug"
	"testing"
	"time"

	"github.com/contend/contend/experiments/internal/study"
	"github.com/contend/contend/experiments/runner"
)

const ms = time.Millisecond

var realClock = flag.Bool("real", false, "let TestRealClock and TestReversedAgain measure this machine, for about twelve minutes")

func TestMain(m *testing.M) {
	flag.Parse()
	if !*realClock {
		debug.SetGCPercent(600) // a run's heap is small, so the collector would run all the time
	}
	os.Exit(m.Run())
}

// everyScheme is written out, so that registering a scheme changes no result
// until the scheme is added here.
var everyScheme = []string{
	"dsql", "qldb", "yotta", "ssi", "silo", "tictoc", "mocc", "mvto", "aria", "usher",
	"synx", "synx-gdd", "2pl-nowait", "2pl-waitdie", "2pl-woundwait", "2pl-detect", "bamboo",
}

var (
	// updates only changes rows, chosen uniformly, each in one statement. So every
	// scheme meets the same conflicts, whatever its level.
	updates = study.Setup{Workload: "ycsb-a", Set: []string{"value_bytes=12", "reads=0", "distribution=uniform"}}
	// mixed is YCSB's workload A in transactions: half reads, half updates.
	mixed = study.Setup{Workload: "ycsb-a", Set: []string{"value_bytes=12", "records=2000", "ops=8"}}
	// transfers lock both accounts as they read them, which is safe at any level.
	transfers = study.Setup{Workload: "bank", Set: []string{"for_update=on", "audits=0"}}
)

// violations counts what a run broke that its level does not promise.
func violations(r runner.Result) (count float64) {
	for _, v := range r.Violations {
		count += float64(v.Count)
	}
	return count
}

// during measures the throughput in a stretch of a run.
func during(from, until time.Duration) func(runner.Result) float64 {
	return func(r runner.Result) float64 { return r.Timeline.Throughput(from, until) }
}

// counter measures one of the scheme's counters.
func counter(name string) func(runner.Result) float64 {
	return func(r runner.Result) float64 { return float64(r.Counters[name]) }
}

// attempts measures the attempts that are made for each commit.
func attempts(r runner.Result) float64 { return study.Per(r.Aborts+r.Commits, r.Commits) }

// lostMs measures the length of an attempt that is lost.
func lostMs(r runner.Result) float64 { return study.Per(study.Ms(r.Time.Aborted), r.Aborts) }

// shortUpdates measures the throughput of the short transactions of long-scan.
func shortUpdates(r runner.Result) float64 { return r.Type("short").Throughput }

// finalAttempts measures the share of yotta's commits that needed the final attempt.
func finalAttempts(r runner.Result) float64 {
	return study.Per(r.Counters["final_attempts"], r.Commits)
}

// lostAgain measures, of yotta's transactions that lost a first attempt, the share that lost the second.
func lostAgain(r runner.Result) float64 {
	return study.Per(r.Counters["restarts_attempt_2"], r.Counters["restarts_attempt_1"])
}
