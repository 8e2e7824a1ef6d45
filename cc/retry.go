package cc

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/contend/contend/mvcc"
)

// RetryPolicy says when [DB.Run] tries again after a conflict. Every retry
// first waits for the winner's commit to become visible, which under early
// release it already is. The zero value then retries at once, until the context ends.
type RetryPolicy struct {
	// MaxAttempts counts the first attempt too. Zero is no limit.
	MaxAttempts int
	// Deadline is the time from the first attempt after which none starts. Zero is no limit.
	Deadline time.Duration
	// Immediate retries come first, with no backoff.
	Immediate int
	// Backoff is the next delay. It doubles each time up to MaxBackoff, if that is set.
	Backoff, MaxBackoff time.Duration
	// Jitter multiplies each delay by a random factor between 1 and 1+Jitter.
	// So 0.25 adds up to a quarter, and -1 is "full jitter".
	Jitter float64
}

// DefaultRetry suits an embedded store, where the winner is done in microseconds.
func DefaultRetry() *RetryPolicy {
	return &RetryPolicy{Immediate: 2, Backoff: 50 * time.Microsecond, MaxBackoff: 20 * time.Millisecond, Jitter: -1}
}

func (p *RetryPolicy) check() error {
	if p != nil && (p.MaxAttempts < 0 || p.Immediate < 0 || min(p.Deadline, p.Backoff, p.MaxBackoff) < 0 || p.Jitter < -1 || math.IsNaN(p.Jitter)) {
		return fmt.Errorf("%w: a retry policy has no negative field, but for a Jitter down to -1", ErrInvalid)
	}
	return nil
}

// delay returns the backoff after the given number of failures, for a draw in [0, 1).
func (p *RetryPolicy) delay(failures int, draw float64) time.Duration {
	if failures <= p.Immediate {
		return 0
	}
	const longest = 24 * time.Hour
	doubled := math.Ldexp(float64(p.Backoff), min(failures-p.Immediate-1, 62))
	capped := min(doubled, float64(cmp.Or(p.MaxBackoff, longest)))
	return time.Duration(min(capped*(1+p.Jitter*draw), math.MaxInt64/2))
}

// Attempt is one run of a transaction's body, as [TxOptions.Observe] sees it.
type Attempt struct {
	// Number counts from 1.
	Number int
	// Err is nil if the attempt committed.
	Err error
	// The attempt's time is divided among Work (begin and the body), Waited (for
	// other transactions), Commit, and the Backoff that followed it.
	Work, Waited, Commit, Backoff time.Duration
}

// Update runs body in a transaction and commits it, unless body returns an
// error or panics. After a conflict it runs body again, by the retry policy,
// until ctx ends. So body may run more than once, and should have no effect
// outside the transaction. In particular it must not call Update: the inner
// transaction is a rival of the outer one. Use [Tx.Nested].
func (db *DB) Update(ctx context.Context, body func(*Tx) error) error {
	return db.Run(ctx, TxOptions{}, body)
}

// View is [DB.Update] for a read-only transaction.
func (db *DB) View(ctx context.Context, body func(*Tx) error) error {
	return db.Run(ctx, TxOptions{ReadOnly: true}, body)
}

// Run is [DB.Update] with options.
func (db *DB) Run(ctx context.Context, opts TxOptions, body func(*Tx) error) error {
	if body == nil {
		return errNil("function")
	}
	if err := opts.Retry.check(); err != nil {
		return err
	}
	r := retrier{db: db, policy: cmp.Or(opts.Retry, &db.retry)}
	if r.policy.Deadline > 0 {
		r.started = db.clock.Now()
	}
	defer func() { r.present.abandonRerun() }()
	for number := 1; ; number++ {
		tx, err := db.newTx(ctx, &opts)
		if err != nil {
			return err
		}
		t := tx.state
		r.follow(t)
		r.origin = cmp.Or(r.origin, t.id)
		t.managed, t.attempt, t.origin = true, number, r.origin
		t.tracker.newest = r.dependency
		tx.attempt = uint32(number)

		var again bool
		if opts.Observe == nil {
			again, err = r.pause(t, tx.run(body))
		} else {
			again, err = r.observed(tx, body, opts.Observe)
		}
		if !again {
			t.abandonRerun()
			r.present = nil
			receipt := t.receipt
			db.recycle(tx)
			return cmp.Or(receipt.await(db.store), err)
		}
	}
}

// run makes one attempt. If the body goes wrong in a transaction that is
// already lost, that is the conflict's doing and the conflict is returned.
func (tx *Tx) run(body func(*Tx) error) (err error) {
	t := tx.state
	if err := t.begin(); err != nil {
		return err
	}
	returned := false
	defer func() {
		if !returned {
			t.enter()
			err = t.lost()
		}
		t.end()
		switch {
		case !t.db.opts.EarlyRelease || Retryable(err): // a loser gives no answer yet
		case returned:
			err = t.answer(t.ctx, err)
		default: // a panic is an answer too, and no context may swallow it
			err = t.answer(context.WithoutCancel(t.ctx), nil)
		}
		if !returned && err != nil {
			_ = recover()
		}
	}()
	err = body(tx)
	returned = true
	// The transaction stays entered from here on, so the watchdog cannot seize it during its commit.
	t.enter()
	if lost := t.failure; Retryable(lost) {
		return lost
	}
	if err != nil {
		return cmp.Or(t.lost(), err)
	}
	err = t.commit()
	tx.appended = t.appended
	return err
}

// lost returns the conflict that has doomed the transaction, if one has.
func (t *Txn) lost() error {
	err := t.failure
	if err == nil {
		err = asConflict(t.control.Validate())
		t.countConflict(err)
	}
	if Retryable(err) {
		return err
	}
	return nil
}

type retrier struct {
	db      *DB
	policy  *RetryPolicy
	origin  TxID
	present *Txn // the attempt last started
	started time.Time
	jitter  *rand.Rand
	// dependency covers what earlier attempts read, which the body may have kept.
	dependency mvcc.Timestamp
	// lastConflict ended the attempt before the present one.
	lastConflict error
}

func (r *retrier) observed(tx *Tx, body func(*Tx) error, observe func(Attempt)) (again bool, err error) {
	clk, a := r.db.clock, &Attempt{Number: tx.state.attempt}
	tx.state.timing = a
	start := clk.Now()
	a.Err = tx.run(body)
	elapsed := clk.Since(start)
	a.Work = elapsed - a.Waited - a.Commit
	if a.Err != nil {
		again, err = r.pause(tx.state, a.Err)
		a.Backoff = clk.Since(start) - elapsed
	}
	observe(*a)
	return again, err
}

// pause waits until it is time for the attempt after t, or returns Run's result.
func (r *retrier) pause(t *Txn, outcome error) (again bool, _ error) {
	if !Retryable(outcome) {
		return false, r.explain(t, outcome)
	}
	r.lastConflict = outcome
	t.logRetry(outcome)
	p, clk := r.policy, r.db.clock
	delay := r.backoff(t.attempt)
	if t.hasRerun() {
		delay = 0
	}
	if t.attempt == p.MaxAttempts || p.Deadline > 0 && clk.Since(r.started)+delay > p.Deadline {
		if !t.readOnly {
			t.tracker.everything = true // the conflict is now the answer, and names a commit
		}
		return false, t.answer(t.ctx, fmt.Errorf("gave up after attempt %d: %w", t.attempt, outcome))
	}
	r.dependency = t.dependency()
	if t.hasRerun() {
		return true, nil // the scheme decides when it starts
	}
	err := t.awaitWinner()
	switch {
	case err != nil:
	case delay > 0:
		err = clk.Sleep(t.ctx, delay)
	case !r.mayKeepProcessor(t):
		err = clk.Yield(t.ctx)
	default:
		err = t.ctx.Err()
	}
	if err != nil {
		return false, fmt.Errorf("%w, after attempt %d ended with: %v", err, t.attempt, outcome) //nolint:errorlint // the result must not be retryable
	}
	return true, nil
}

// backoff draws the delay after the given number of failures.
func (r *retrier) backoff(failures int) time.Duration {
	if r.policy.Backoff == 0 {
		return 0
	}
	if r.jitter == nil {
		r.jitter = rand.New(rand.NewPCG(r.db.opts.Seed, uint64(r.origin)))
	}
	return r.policy.delay(failures, r.jitter.Float64())
}

// mayKeepProcessor reports whether the attempt after t may start without letting other
// goroutines run first. A loser that yields goes behind every busy client, and so misses the
// sync that they share. But one that keeps losing, or is about to make its last attempt, must
// yield, or a rival that it needs out of the way might never run. A virtual clock that models
// no processors always makes the loser yield.
func (r *retrier) mayKeepProcessor(t *Txn) bool {
	const promptRetries = 2
	if t.attempt > promptRetries || t.attempt+1 == r.policy.MaxAttempts {
		return false
	}
	return r.db.opts.EarlyRelease && r.db.clock.Processors() > 0
}
