package runner_test

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/workload"
)

const us = time.Microsecond

// documents loads 4,096 rows of 512 bytes into t. Two share each value of the indexed field "a", and of "b".
func documents(l workload.Loader) {
	l.CreateTable("other")
	l.CreateIndex("t", "a")
	for n := range 4096 {
		l.Put("t", fmt.Appendf(nil, "%04d", n), document(n))
	}
}

func document(n int) []byte { return fmt.Appendf(nil, `{"a":%4d,"b":%4[1]d%493s}`, n/2, "") }

func TestEachTermIsChargedForItsWork(t *testing.T) {
	body := func(tx workload.Tx) error {
		for _, field := range []string{"a", "b"} {
			for _, err := range tx.Find("t", field, cc.Int(7)) {
				if err != nil {
					return err
				}
			}
		}
		if _, err := tx.GetForUpdate("t", []byte("0000")); err != nil {
			return err
		}
		three := cc.Range{Start: []byte("0001"), End: []byte("0004")}
		if _, err := tx.UpdateWhere("t", three, nil, func(row cc.Row) ([]byte, error) { return row.Value, nil }); err != nil {
			return err
		}
		if err := tx.Insert("other", []byte("k"), nil); err != nil {
			return err
		}
		return tx.Delete("other", []byte("k"))
	}
	// Each price is a power of ten that leaves room for the amounts of the terms before it.
	for set, want := range map[string]time.Duration{
		"where_cost=1us lock_cost=10us table_cost=100us scan_cost=1ms":    3111 * us,
		"write_cost=1us insert_cost=10us range_cost=100us index_cost=1ms": 3325 * us,
		"lookup_cost=1us size_cost=10us read_kib=100us write_kib=2ms":     3482 * us,
		"parse_kib=2us": (2 + 4096 + 3) * us,
		"sift_cost=1us sync=on sync_delay=1ms cores=1 sync_kib=2ms commit=0": 4096*us + 4*ms,
	} {
		c := scripted{load: documents, next: always(body)}.under(t, "dsql", strings.Fields("statement=0 row=0 commit=0 spread=0 sync=off "+set)...)
		c.Clients, c.Duration = 1, want*3/2
		assert.Equal(t, want, verified(t, c).Max, set)
	}
}

func TestOnlyWorkThatIsDoneIsCharged(t *testing.T) {
	slowest := func(set string, body func(workload.Tx) error) time.Duration {
		c := scripted{load: documents, next: always(body)}.under(t, "dsql", "statement=0", "row=0", "commit=1ms", "spread=0", "sync=off", set)
		c.Clients, c.Duration = 1, 20*ms
		return verified(t, c).Max - ms
	}
	assert.Zero(t, slowest("table_cost=1ms", func(tx workload.Tx) error {
		_, infoErr := tx.Table("t")
		_, getErr := tx.Get("t", []byte("0000"))
		return errors.Join(infoErr, getErr, tx.Call(func(*cc.Tx) error { return nil }))
	}), "a statement that names no table")

	sift := func(tx workload.Tx) error {
		for _, err := range tx.Find("t", "b", cc.Int(7)) {
			if err != nil {
				return err
			}
		}
		return nil
	}
	tried := false
	assert.Equal(t, 4096*us, slowest("sift_cost=1us", func(tx workload.Tx) error {
		if tried {
			return sift(tx)
		}
		tried = true
		return cmp.Or(tx.CreateIndex("t", "b"), workload.ErrRollback)
	}), "an index that was rolled back finds nothing")
}

func TestACommitPaysForThoseWhoWaitForItsRow(t *testing.T) {
	r := verified(t, config(t, "2pl-detect", "counter", "cores=8", "sync=off", "row=0", "queue_cost=100us"))
	assert.InEpsilon(t, 1/(650*us).Seconds(), r.Throughput, 0.05, "the commit takes 50µs, and six wait while the last winner begins again")
}

func TestOpenAttemptsSlowStatements(t *testing.T) {
	r := verified(t, oneRead(t, "cores=2", "commit=1ms", "statement=0", "overlap_cost=500us"))
	assert.InEpsilon(t, 1000, r.Throughput, 0.25, "eight attempts on two processors are two doublings")
}

func TestGoSchedulerRules(t *testing.T) {
	// A lone client works for 100µs and thinks for 100µs.
	lone := func(set ...string) float64 {
		c := oneRead(t, append(set, "cores=2", "time_slice=10ms", "think=100us")...)
		c.Clients = 1
		return verified(t, c).Throughput
	}
	assert.InEpsilon(t, 5000, lone(), 0.02)
	assert.InEpsilon(t, 1/(1100*us).Seconds(), lone("timer_tick=1ms"), 0.06, "an idle processor sleeps a whole tick")

	// A client pays for a switch only if it has lost its processor during the sync.
	for sync, want := range map[time.Duration]time.Duration{9 * ms: 0, 11 * ms: ms} {
		c := config(t, "dsql", "counter", "cores=2", "time_slice=1h", "statement=0", "row=0", "commit=0", "spread=0", "switch_cost=1ms", "sync_delay="+sync.String())
		c.Clients = 1
		assert.Equal(t, sync+want, verified(t, c).Max, "a long call loses a processor that nobody needs")
	}

	// With this share the two processors spend as long alone as together.
	r := verified(t, oneRead(t, "cores=2", "time_slice=10ms", "interruptions=0.5", "interruption_time=500us"))
	assert.InEpsilon(t, 15_000, r.Throughput, 0.05)

	// Two clients hand a lock to and fro. Each works for 100µs before it needs the lock, and holds it for 200µs.
	handing := func(set ...string) float64 {
		c := config(t, "2pl-detect", "counter", append(set, "cores=2", "time_slice=10ms", "sync=off", "row=0", "spread=0", "commit=200us", "begin_cost=50us")...)
		c.Clients = 2
		return verified(t, c).Throughput
	}
	assert.InEpsilon(t, 5000, handing(), 0.02, "the lock is always held")
	assert.InEpsilon(t, 1/(230*us).Seconds(), handing("wake_latency=10us", "steal_latency=20us"), 0.05, "an idle processor wakes and steals the new holder")
	assert.InEpsilon(t, 1/(300*us).Seconds(), handing("wake_latency=1h"), 0.02, "the new holder runs when its waker blocks")
}
