package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/storage/clock"
)

// MaxForwardBytes bounds a forwarded commit. A NATS server drops a client that has
// 64 MiB waiting for it, and a leader is such a client.
const MaxForwardBytes = 16 << 20

// pendingRequest is a request to the leader of one term, whose fate is not yet known.
// The opening's mutex guards the fields that change.
type pendingRequest struct {
	number uint64
	term   term

	settled   clock.Event // fires when one of the next three is set
	committed bool
	void      bool // the term has ended, so a commit that has not come never will
	reply     *reply
	// deadline moves whenever the leader says that it is still at work.
	deadline time.Time
}

// unanswered is the error of a request that was sent, and whose fate is not known.
type unanswered struct{ cause error }

func (u *unanswered) Error() string { return u.cause.Error() }

func (u *unanswered) Unwrap() error { return u.cause }

// Commit implements [cc.Leader].
func (f *follower) Commit(ctx context.Context, payload []byte) ([]byte, error) {
	answer, err := f.Ask(ctx, payload)
	if _, unknown := errors.AsType[*unanswered](err); unknown {
		return nil, fmt.Errorf("%w: %w", cc.ErrUnknownOutcome, err)
	}
	return answer, err
}

// Ask implements [cc.Leader].
func (f *follower) Ask(ctx context.Context, payload []byte) ([]byte, error) {
	if len(payload) > MaxForwardBytes {
		return nil, fmt.Errorf("%w: a follower forwards at most %d bytes, and this commit has %d; run it on the leader",
			cc.ErrLimit, MaxForwardBytes, len(payload))
	}
	for {
		answer, void, err := f.askOneTerm(ctx, payload)
		if !void {
			return answer, err
		}
	}
}

// currentKey marks the context of a transaction that has asked for current data.
type currentKey struct{}

func markCurrent(ctx context.Context) context.Context {
	return context.WithValue(ctx, currentKey{}, true)
}

// Current implements [cc.Leader].
func (*follower) Current(ctx context.Context) bool { return ctx.Value(currentKey{}) != nil }

// Confirm implements [cc.Leader]. A request goes to the leader of the last term that
// the follower has read, and the barrier comes after every bid that was made before.
func (f *follower) Confirm(ctx context.Context) error { return f.catchUp(ctx) }

func (f *follower) askOneTerm(ctx context.Context, payload []byte) (answer []byte, void bool, _ error) {
	if err := f.awaitReader(ctx, func() bool { return f.at.term.leader != Everyone }); err != nil {
		return nil, false, err
	}
	r, err := f.register(ctx)
	if err != nil {
		return nil, false, err
	}
	defer f.unregister(r)
	if err := f.deliver(ctx, r, payload); err != nil {
		return nil, false, &unanswered{err}
	}
	// The leader may have refused because of commits that are not durable yet, and that a
	// failover could take back. So the follower passes the refusal on only once it has read
	// those commits from the stream. The client's next attempt then sees them too.
	err = f.awaitReader(ctx, func() bool {
		void = r.void && !r.committed
		if r.committed || void {
			return true
		}
		answer = r.reply.answer
		return f.at.commit >= r.reply.basis
	})
	if err != nil || void {
		return nil, void, err
	}
	return answer, false, nil
}

// deliver sends a request until it is settled.
func (f *follower) deliver(ctx context.Context, r *pendingRequest, payload []byte) error {
	interval := f.config.Timeout / 4
	for {
		f.mu.Lock()
		floor := f.pending[0].number
		left := r.deadline.Sub(f.clock.Now())
		f.mu.Unlock()
		if left <= 0 {
			return f.unavailable("the leader has not answered", nil)
		}
		all := pieces(payload, f.transport.MaxMessage())
		q := request{receipt: receipt{f.config.ID, r.number}, term: r.term.number, floor: floor, pieces: uint64(len(all))}
		for i, piece := range all {
			q.piece, q.payload = uint64(i), piece
			f.transport.Send(r.term.leader, q.encode())
		}
		if err := f.clock.Wait(ctx, &r.settled, min(interval, left)); !isTimeout(err) {
			return err
		}
		interval = min(2*interval, f.config.Timeout)
	}
}

// register adds a pending request. If the caller or the opening has ended, it fails instead:
// the outcome of a request that was never sent is known.
func (f *follower) register(ctx context.Context) (*pendingRequest, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := cmp.Or(ctx.Err(), context.Cause(f.ctx)); err != nil {
		return nil, err
	}
	r := &pendingRequest{number: f.node.lastRequest.Add(1), term: f.at.term, deadline: f.clock.Now().Add(f.config.Patience)}
	f.pending = append(f.pending, r)
	return r, nil
}

func (f *follower) unregister(r *pendingRequest) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pending = slices.DeleteFunc(f.pending, func(other *pendingRequest) bool { return other == r })
}

// find returns a pending request, or nil. It needs f.mu.
func (f *follower) find(number uint64) *pendingRequest {
	if i := slices.IndexFunc(f.pending, func(r *pendingRequest) bool { return r.number == number }); i >= 0 {
		return f.pending[i]
	}
	return nil
}

func (f *follower) noteCommitted(number uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if r := f.find(number); r != nil {
		r.committed = true
		r.settled.Fire()
	}
}

// voidRequests is called when a term has ended. It needs f.mu.
func (f *follower) voidRequests() {
	for _, r := range f.pending {
		r.void = true
		r.settled.Fire()
	}
}

func (f *follower) learn(p *reply) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := f.find(p.number)
	if r == nil || r.reply != nil {
		return
	}
	if len(p.answer) == 0 { // the leader is still at work
		r.deadline = f.clock.Now().Add(f.config.Patience)
		return
	}
	r.reply = p
	r.settled.Fire()
}
