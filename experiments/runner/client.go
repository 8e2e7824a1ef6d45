package runner

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/workload"
)

// The streams of random numbers that one seed gives each client.
const (
	streamLoad = iota + 1
	streamTransactions
	streamCosts
	streamArrivals
)

// seeded returns a source that is unrelated to that of any other arguments.
func seeded(seed uint64, stream, client int) *rand.Rand {
	mix := rand.NewPCG(seed, uint64(stream)<<32|uint64(client))
	return rand.New(rand.NewPCG(mix.Uint64(), mix.Uint64()))
}

// client runs one transaction at a time. It outlives a reopening of the store.
type client struct {
	run     *run
	id      int
	next    func() workload.Transaction
	started int64
	current workload.Transaction
	tried   int // attempts at the current transaction
	hints   cc.Hints
	tx      tx
	batch   batch
	panic   error
	// skippedThink is true if a fixed rate has overruled a pause that the workload asked for.
	skippedThink bool
}

func newClient(r *run, id int) *client {
	return &client{
		run: r, id: id,
		next: r.workload.Client(workload.Client{ID: id, Count: r.Clients, Rand: seeded(r.Seed, streamTransactions, id)}),
		tx:   tx{recorder: r.recorder, meter: newMeter(r, id)},
	}
}

// work runs transactions until ctx ends or the time is up. It calls halt if the
// store has stopped, or the workload or the scheme has panicked.
func (c *client) work(ctx context.Context, halt func()) {
	r := c.run
	defer func() {
		if p := recover(); p != nil {
			c.panic = fmt.Errorf("client %d panicked: %v\n%s", c.id, p, debug.Stack())
			halt()
		}
	}()
	ctx = context.WithValue(ctx, clientKey{}, c.id)
	c.tx.sit(ctx, r.processors)
	defer c.tx.leave()
	opts := cc.TxOptions{Isolation: r.Isolation, Client: c.id, Observe: c.observe, Hints: &c.hints}
	for body := c.attempt; ; {
		start, ok := c.awaitTurn(ctx)
		if !ok {
			break
		}
		opts.ReadOnly, c.tried = c.current.ReadOnly, 0
		c.hints = cc.Hints{Type: c.current.Type, Priority: c.current.Priority, Keys: c.current.Keys}
		c.tx.readOnly = c.current.ReadOnly
		c.batch.time.Useful += c.tx.payBegin()
		c.tx.begin(c.id)
		err := r.store.db.Run(ctx, opts, body)
		c.tx.abandon()
		took := c.ended(ctx, start, err)
		if errors.Is(err, cc.ErrFailed) {
			halt()
			break
		}
		if took == 0 { // a run without costs must still come to an end
			_ = r.clock.Yield(ctx) // the next turn sees the error
		}
	}
	r.collector.take(&c.batch)
}

// awaitTurn draws the next transaction and returns when its latency starts.
func (c *client) awaitTurn(ctx context.Context) (start time.Duration, ok bool) {
	r := c.run
	if r.arrivals != nil {
		start = r.arrivals.due(c.id, c.started)
		if r.clock.Sleep(ctx, start-r.elapsed()) != nil || r.elapsed() >= r.Duration {
			return 0, false
		}
		c.current = c.next()
		c.skippedThink = c.skippedThink || c.current.Think > 0
	} else {
		c.current = c.next()
		if r.clock.Sleep(ctx, c.current.Think+c.tx.vary(r.Think)) != nil {
			return 0, false
		}
		start = r.elapsed()
		if start >= r.Duration {
			return 0, false
		}
	}
	c.started++
	return start, true
}

func (c *client) attempt(inner *cc.Tx) error {
	c.tx.inner = inner
	c.tx.inBody = true
	err := c.current.Body(&c.tx)
	c.tx.inBody = false
	if err != nil {
		return err
	}
	return c.tx.payCommit()
}

func (c *client) observe(a cc.Attempt) {
	c.tried = a.Number
	c.tx.end(a.Err)
	c.tx.settle(a.Err == nil)
	spent := &c.batch.time
	spent.Waiting += a.Waited
	spent.Backoff += a.Backoff
	if a.Err == nil || errors.Is(a.Err, workload.ErrRollback) {
		spent.Useful += a.Work - c.tx.committing
		spent.Commit += a.Commit + c.tx.committing
		return
	}
	spent.Aborted += a.Work + a.Commit
	if cc.Retryable(a.Err) {
		if at := c.run.elapsed() - a.Backoff; at < c.run.Duration {
			c.batch.losses = append(c.batch.losses, loss{c.current.Type, a.Err, at})
		}
		spent.Aborted += c.tx.payRetry()
		c.handOver()
		c.tx.begin(c.id)
	}
}

// ended notes the current transaction's end and returns its latency.
func (c *client) ended(ctx context.Context, start time.Duration, err error) time.Duration {
	now, end := c.run.elapsed(), c.run.Duration
	e := ending{kind: c.current.Type, done: c.current.Done, err: err, at: now, latency: min(now, end) - start, attempts: c.tried}
	_, broken := errors.AsType[*workload.Violation](err)
	e.cutOff = !broken && (now >= end || ctx.Err() != nil && errors.Is(err, ctx.Err()))
	if err == nil {
		e.violations = c.tx.violations
	}
	c.batch.endings = append(c.batch.endings, e)
	c.handOver()
	return e.latency
}

func (c *client) handOver() {
	if c.batch.full() {
		c.run.collector.take(&c.batch)
	}
}
