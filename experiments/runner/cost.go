package runner

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Cost is what a run charges its clients. Statement, Row, Commit and the other
// costs of work are processor time, for which clients queue if Cores is set. The
// latencies, the sync and a client's pauses need no processor.
type Cost struct {
	Statement time.Duration `json:"statement_ns" spec:"statement" help:"cost of each statement"`
	Row       time.Duration `json:"row_ns" spec:"row" help:"cost of each row that a statement returns, examines or writes"`
	Commit    time.Duration `json:"commit_ns" spec:"commit" help:"cost of asking to commit, paid before the scheme decides"`
	SyncDelay time.Duration `json:"sync_delay_ns" spec:"sync_delay" help:"cost of a journal sync, which concurrent commits share"`
	Think     time.Duration `json:"think_ns" spec:"think" help:"a client's pause before each transaction"`
	Spread    float64       `json:"spread" spec:"spread" help:"each cost but a sync varies uniformly by this share either way"`

	Cores            int           `json:"cores,omitempty" spec:"cores" help:"processors that work queues for, in virtual time; 0 is no limit"`
	StatementLatency time.Duration `json:"statement_latency_ns,omitempty" spec:"statement_latency" help:"further time of each statement, which needs no processor"`
	CommitLatency    time.Duration `json:"commit_latency_ns,omitempty" spec:"commit_latency" help:"further time of each commit, which needs no processor"`

	// The rest describe a machine in more detail. [Calibrate] measures them.

	Begin time.Duration `json:"begin_cost_ns,omitempty" spec:"begin_cost" help:"cost of each attempt, paid before it starts"`
	Abort time.Duration `json:"abort_cost_ns,omitempty" spec:"abort_cost" help:"cost of clearing up after a lost attempt"`

	ViewStatement time.Duration `json:"view_statement_ns,omitempty" spec:"view_statement" help:"cost of a statement in a read-only transaction; 0 is the same as statement"`
	ViewCommit    time.Duration `json:"view_commit_ns,omitempty" spec:"view_commit" help:"cost of ending a read-only transaction; 0 is the same as commit"`

	Where  time.Duration `json:"where_cost_ns,omitempty" spec:"where_cost" help:"further cost of a statement that finds the rows that it changes"`
	Scan   time.Duration `json:"scan_cost_ns,omitempty" spec:"scan_cost" help:"further cost of starting a scan or a lookup"`
	Insert time.Duration `json:"insert_cost_ns,omitempty" spec:"insert_cost" help:"further cost of inserting a row, or deleting one"`
	Lock   time.Duration `json:"lock_cost_ns,omitempty" spec:"lock_cost" help:"further cost of a read that asks for a lock"`
	Table  time.Duration `json:"table_cost_ns,omitempty" spec:"table_cost" help:"further cost of each table that an attempt uses after its first"`
	Size   time.Duration `json:"size_cost_ns,omitempty" spec:"size_cost" help:"further cost of a statement for each doubling of its table beyond 1,024 rows"`

	Write    time.Duration `json:"write_cost_ns,omitempty" spec:"write_cost" help:"further cost of each row that is written"`
	Range    time.Duration `json:"range_cost_ns,omitempty" spec:"range_cost" help:"further cost of each row that is changed by a statement on a range or a field"`
	Index    time.Duration `json:"index_cost_ns,omitempty" spec:"index_cost" help:"further cost of a written row for each index of its table"`
	Lookup   time.Duration `json:"lookup_cost_ns,omitempty" spec:"lookup_cost" help:"further cost of each row that an index finds"`
	Sift     time.Duration `json:"sift_cost_ns,omitempty" spec:"sift_cost" help:"cost of a lookup without an index, for each row of the table"`
	ParseKiB time.Duration `json:"parse_kib_ns,omitempty" spec:"parse_kib" help:"cost of each KiB of documents that a lookup examines, or that is written to a table with an index"`
	ReadKiB  time.Duration `json:"read_kib_ns,omitempty" spec:"read_kib" help:"cost of each KiB of values that is read"`
	WriteKiB time.Duration `json:"write_kib_ns,omitempty" spec:"write_kib" help:"cost of each KiB of values that is written"`
	SyncKiB  time.Duration `json:"sync_kib_ns,omitempty" spec:"sync_kib" help:"with cores, the further time of a sync for each KiB of values in it"`

	Switch  time.Duration `json:"switch_cost_ns,omitempty" spec:"switch_cost" help:"with cores, the cost of going on after any wait"`
	Wait    time.Duration `json:"wait_cost_ns,omitempty" spec:"wait_cost" help:"with cores, the further cost of a wait within a statement"`
	Overlap time.Duration `json:"overlap_cost_ns,omitempty" spec:"overlap_cost" help:"with cores, the further cost of a statement for each doubling of the open attempts beyond the processors"`
	Queue   time.Duration `json:"queue_cost_ns,omitempty" spec:"queue_cost" help:"with cores, the further cost of a commit for each client that waits for one of its rows"`

	Crowding       float64       `json:"crowding,omitempty" spec:"crowding" help:"with cores, the share by which each other busy processor slows work"`
	ViewCrowding   float64       `json:"view_crowding,omitempty" spec:"view_crowding" help:"the same for a read-only transaction"`
	CommitCrowding time.Duration `json:"commit_crowding_ns,omitempty" spec:"commit_crowding" help:"with cores, the further cost of a writer's commit for each other busy processor"`
	SyncCrowding   float64       `json:"sync_crowding,omitempty" spec:"sync_crowding" help:"with cores, the share by which a sync is longer if all other processors are busy"`

	TimeSlice        time.Duration `json:"time_slice_ns,omitempty" spec:"time_slice" help:"how long a client that does not wait keeps its processor; 0 queues for each statement"`
	Interruptions    float64       `json:"interruptions,omitempty" spec:"interruptions" help:"with time_slice, the time for which a processor is taken away, over the time that it works while all are busy"`
	InterruptionTime time.Duration `json:"interruption_time_ns,omitempty" spec:"interruption_time" help:"the length of one such interruption"`
	WakeCost         time.Duration `json:"wake_cost_ns,omitempty" spec:"wake_cost" help:"with time_slice, the cost of waking an idle processor"`
	WakeLatency      time.Duration `json:"wake_latency_ns,omitempty" spec:"wake_latency" help:"with time_slice, the time that an idle processor takes to wake"`
	StealLatency     time.Duration `json:"steal_latency_ns,omitempty" spec:"steal_latency" help:"with time_slice, how long an idle processor leaves a woken client to the one that woke it"`
	TimerTick        time.Duration `json:"timer_tick_ns,omitempty" spec:"timer_tick" help:"with time_slice, the steps in which idle processors notice that a sleep is over"`
}

const (
	maxCrowding = 100
	// longestCost bounds each setting, and what any one of them adds to a job or a sync.
	longestCost = time.Hour
)

var errCostTooLong = errors.New("a cost is at most 1h")

func (c Cost) check() error {
	times := []time.Duration{
		c.SyncDelay, c.SyncKiB, c.Think, c.StatementLatency, c.CommitLatency,
		c.TimeSlice, c.InterruptionTime, c.WakeCost, c.WakeLatency, c.StealLatency, c.TimerTick,
	}
	for _, price := range c.prices() {
		times = append(times, *price)
	}
	for _, d := range times {
		if d < 0 {
			return fmt.Errorf("a cost is %v; none may be negative", d)
		}
		if d > longestCost {
			return errCostTooLong
		}
	}
	shares := []float64{c.Crowding, c.ViewCrowding, c.SyncCrowding, c.Interruptions}
	switch {
	case c.Spread < 0 || c.Spread > 1:
		return fmt.Errorf("spread is %v; it must be from 0 to 1", c.Spread)
	case c.Cores < 0 || c.Cores > maxClients:
		return fmt.Errorf("cores is %d; it must be from 1 to %d, or 0 for no limit", c.Cores, maxClients)
	case slices.Min(shares) < 0 || slices.Max(shares) > maxCrowding:
		return fmt.Errorf("crowding, view_crowding, sync_crowding and interruptions must be from 0 to %d", maxCrowding)
	case c.Interruptions > 0 && c.InterruptionTime == 0:
		return errors.New("interruptions needs an interruption_time")
	}
	return nil
}

// needsLedger reports whether a cost depends on the tables or on the other clients.
func (c Cost) needsLedger() bool {
	return max(c.Table, c.Size, c.Index, c.Lookup, c.Sift, c.ParseKiB, c.SyncKiB, c.Overlap, c.Queue) > 0
}

// followsWaits reports whether anything happens when a client's wait begins or ends.
func (c Cost) followsWaits() bool {
	return max(c.TimeSlice, c.Switch, c.Wait, c.Queue, c.SyncKiB) > 0 || c.SyncCrowding > 0
}

// varies reports whether there is any cost that Spread applies to.
func (c Cost) varies() bool {
	prices := c.prices()
	return max(c.Think, c.StatementLatency, c.CommitLatency) > 0 ||
		slices.ContainsFunc(prices[:], func(price *time.Duration) bool { return *price > 0 })
}

// longestSync is a bound on what [meter.CallTime] makes of a sync.
func (c Cost) longestSync() time.Duration {
	if c.SyncKiB > 0 || c.SyncCrowding > 0 {
		return c.SyncDelay + longestCost
	}
	return c.SyncDelay
}

const onlyVirtual = "table_cost, size_cost, index_cost, lookup_cost, sift_cost, parse_kib, sync_kib, overlap_cost and queue_cost are for virtual time; add --virtual"
