package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

// run is one run in progress.
type run struct {
	*plan
	clock     *clock.Clock
	store     *store
	injector  *injector
	recorder  *recorder // nil unless the history is checked
	collector *collector
	// processors is nil if there are as many as the clients can use.
	processors processors
	arrivals   arrivals // nil in a closed loop
	// ledger is nil unless the run has the finer costs of a calibration.
	ledger  *ledger
	clients []*client
	tables  []string
	start   time.Time
	result  Result
}

// Run loads a fresh store, runs the clients for the duration and verifies the
// outcome. A failed check is not an error: see [Result.Verified]. An error means
// that the configuration is wrong, the run could not be made, or ctx ended.
func Run(ctx context.Context, c Config) (Result, error) {
	p, err := c.plan()
	if err != nil {
		return Result{}, err
	}
	return p.run(ctx, c.checked())
}

// run makes the run, and records and checks its history if asked to.
func (p *plan) run(ctx context.Context, checked bool) (Result, error) {
	r := p.newRun(checked)
	err := r.onFreshStore(ctx, func() error {
		if err := r.measure(ctx); err != nil {
			return err
		}
		return r.verify(ctx)
	})
	if err != nil {
		return Result{}, fmt.Errorf("%s under %s: %w", p.Workload.Name(), p.Scheme, cmp.Or(ctx.Err(), err))
	}
	r.collector.finish()
	return r.result, nil
}

func (p *plan) newRun(checked bool) *run {
	c := p.Config
	r := &run{plan: p, clock: clock.Real(), result: Result{
		Scheme: c.Scheme.String(), Workload: c.Workload.Name(), Clients: c.Clients, Seed: c.Seed, Clock: Real,
		Duration: c.Duration, Isolation: p.level, Cost: p.Cost, Notes: p.notes(), Command: c.Command(),
		WorkloadDigest: c.Workload.Digest(),
	}}
	if len(p.changed) > 0 {
		r.result.Settings = p.changed
	}
	if c.Virtual {
		r.clock, r.result.Clock = clock.NewVirtual(), Virtual
	} else {
		r.result.Hardware = hardware()
	}
	if p.TimeSlice > 0 {
		r.clock.SetProcessors(p.Cores)
	}
	if c.Costs != nil {
		r.result.Calibration = c.Costs.ID()
	}
	if checked {
		r.recorder = newRecorder()
	}
	r.collector = newCollector(&r.result, !p.Sync && len(c.Faults) > 0)
	if c.Virtual && (c.Costs != nil || p.needsLedger()) {
		r.ledger = newLedger()
	}
	return r
}

// onFreshStore opens and loads a store, calls use, and removes the store.
func (r *run) onFreshStore(ctx context.Context, use func() error) (err error) {
	if r.injector, err = newInjector(r.Config, r.clock); err != nil {
		return err
	}
	if r.store, err = newStore(r.plan, r.clock, r.injector.forDatabase()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.store.remove()) }()
	if err := r.store.open(); err != nil {
		return err
	}
	if err := r.load(ctx); err != nil {
		return fmt.Errorf("loading: %w", err)
	}
	return use()
}

func (r *run) load(ctx context.Context) error {
	l := &loader{ctx: ctx, db: r.store.db, rand: seeded(r.Seed, streamLoad, 0), recorder: r.recorder, limit: loadRows}
	if r.ledger != nil {
		l.facts = r.ledger.tables
	}
	err := r.workload.Load(l)
	l.flush()
	r.tables = l.tables
	if err = cmp.Or(err, l.err); err != nil {
		return err
	}
	if err := r.store.db.Sync(); err != nil || r.Virtual {
		return err
	}
	// Without a checkpoint now, the run would pay for the background work that loading has left.
	return r.store.db.Checkpoint()
}

func (r *run) elapsed() time.Duration { return r.clock.Since(r.start) }

// seatClients makes the clients and their processors, and starts the run's time.
func (r *run) seatClients() {
	r.processors, r.arrivals, r.clients = newProcessors(r), newArrivals(r.plan), nil
	for id := range r.Clients {
		r.clients = append(r.clients, newClient(r, id))
	}
	r.start = r.clock.Now()
}

// measure runs the clients for the duration, and leaves the store open and sound.
func (r *run) measure(ctx context.Context) error {
	r.seatClients()
	r.injector.begin(r.start)
	defer func() { r.result.Faults = r.injector.end() }()
	for first := true; first || r.elapsed() < r.Duration; first = false {
		if err := r.serve(ctx); err != nil {
			return err
		}
		stoppedAt := min(r.elapsed(), r.Duration)
		err := r.store.db.Sync()
		if err == nil {
			break
		}
		if len(r.Faults) == 0 || !errors.Is(err, cc.ErrFailed) {
			return err
		}
		r.result.Crashes = append(r.result.Crashes, stoppedAt)
		if err := r.recover(ctx); err != nil {
			return err
		}
		if !r.Sync { // what clients were told no longer describes the store
			break
		}
	}
	if r.processors != nil {
		r.result.Utilization = share(r.processors.used(), r.Duration) / float64(r.Cores)
	}
	if r.arrivals != nil {
		r.result.Backlog = r.arrivals.total()
		for _, c := range r.clients {
			r.result.Backlog -= c.started
		}
		if slices.ContainsFunc(r.clients, func(c *client) bool { return c.skippedThink }) {
			r.result.Notes = append(r.result.Notes, unusedThink)
		}
		r.result.Backlog = max(r.result.Backlog, 0)
	}
	return nil
}

// serve runs the clients until the time is up or the store stops. Ending their
// context ends every wait, so a deadlock does not hold the run up.
func (r *run) serve(parent context.Context) error {
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	r.injector.during(ctx)
	r.count(-1)

	var halted clock.Event
	finished := make([]*clock.Event, len(r.clients))
	for i, c := range r.clients {
		finished[i] = r.clock.Go(func() { c.work(ctx, halted.Fire) })
	}
	if left := r.Duration - r.elapsed(); left > 0 {
		// The run goes on in the same way whether the store has halted, the time is up or the context
		// has ended.
		_ = r.clock.Wait(ctx, &halted, left)
	}
	cancel()
	// Nothing cuts a sync short, and a client's commit may be queued behind others.
	patience := 30*time.Second + 4*r.longestSync()
	var panicked error
	for i, done := range finished {
		if err := r.clock.Wait(context.Background(), done, patience); err != nil {
			return fmt.Errorf("client %d went on for %v after its context ended", i, patience)
		}
		panicked = cmp.Or(panicked, r.clients[i].panic)
	}
	r.count(+1)
	return cmp.Or(panicked, parent.Err())
}

// count adds the database's counters to the result, or takes them away.
func (r *run) count(sign int64) {
	stats := r.store.db.Stats()
	r.result.Syncs += sign * stats.Store.Syncs
	for name, n := range stats.Scheme.Counters {
		increase(&r.result.Counters, name, sign*n)
	}
}

// recover crashes the stopped store and opens it again, as often as faults in
// recovery make it.
func (r *run) recover(parent context.Context) error {
	r.store.crash()
	ctx, cancel := r.clock.WithTimeout(parent, max(r.Duration-r.elapsed(), 0))
	defer cancel()
	r.injector.during(ctx)
	for {
		_ = r.clock.Sleep(ctx, r.Restart) // cut short with the run, and then no fault fires
		if err := r.store.open(); !errors.Is(err, fault.ErrInjected) {
			return err
		}
	}
}
