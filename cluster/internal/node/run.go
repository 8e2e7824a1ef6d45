package node

import (
	"context"
	"fmt"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
)

var (
	errNilContext  = fmt.Errorf("%w: nil context", cc.ErrInvalid)
	errNilFunction = fmt.Errorf("%w: nil function", cc.ErrInvalid)
)

// Run is [cc.DB.Run] on a snapshot that has every commit acknowledged before the call.
func (n *Node) Run(ctx context.Context, opts cc.TxOptions, body func(*cc.Tx) error) error {
	if body == nil {
		return errNilFunction
	}
	return n.onOpening(ctx, func(o *opening) error {
		l, leads := o.role.(*leader)
		switch {
		case leads && opts.ReadOnly:
			return l.view(ctx, opts, body)
		case leads:
			return l.runFenced(ctx, opts, body)
		}
		if err := o.prepare(ctx, opts); err != nil {
			return err
		}
		return o.replica.DB().Run(markCurrent(ctx), opts, body)
	})
}

// BeginTx is [cc.DB.BeginTx] on such a snapshot.
func (n *Node) BeginTx(ctx context.Context, opts cc.TxOptions) (tx *cc.Tx, err error) {
	err = n.onOpening(ctx, func(o *opening) error {
		if l, leads := o.role.(*leader); leads {
			tx, err = l.begin(ctx, opts)
			return err
		}
		if err := o.prepare(ctx, opts); err != nil {
			return err
		}
		tx, err = o.replica.DB().BeginTx(markCurrent(ctx), opts)
		return err
	})
	return tx, err
}

// ViewAtLeast is [cc.DB.View] on a snapshot that has the given commit.
func (n *Node) ViewAtLeast(ctx context.Context, commit mvcc.Timestamp, body func(*cc.Tx) error) error {
	if body == nil {
		return errNilFunction
	}
	return n.onOpening(ctx, func(o *opening) error {
		if o.store.Durable() < commit {
			if err := o.awaitReader(ctx, func() bool { return o.at.commit >= commit }); err != nil {
				return err
			}
			if err := o.store.AwaitDurable(ctx, commit); err != nil {
				return err
			}
		}
		return o.replica.DB().View(ctx, body)
	})
}

// prepare makes a follower's next snapshot current, if the transaction can run on this node at all.
func (o *opening) prepare(ctx context.Context, opts cc.TxOptions) error {
	info := o.node.info
	if _, err := info.Level(opts.Isolation); err != nil {
		return err
	}
	needsScheme := !opts.ReadOnly || opts.Isolation > cc.RepeatableRead
	if f, follows := o.role.(*follower); follows && needsScheme && !info.Forwards {
		if err := f.awaitLeader(ctx); err != nil {
			return err
		}
		return fmt.Errorf("%w: under %s this transaction has to run on node %q", ErrNotLeader, info.Name, o.state().term.name)
	}
	return o.catchUp(ctx)
}

// A leader begins a transaction first, and appends its barrier afterwards. The barrier then proves
// that the node still led at the transaction's instant. An earlier one would leave time for a
// successor to renew a row that the transaction takes for expired.

// view runs a read-only transaction.
func (l *leader) view(ctx context.Context, opts cc.TxOptions, body func(*cc.Tx) error) error {
	if err := l.awaitSent(ctx); err != nil {
		return err
	}
	return l.replica.DB().Run(ctx, opts, func(tx *cc.Tx) error {
		if err := l.catchUp(ctx); err != nil {
			return err
		}
		return body(tx)
	})
}

func (l *leader) begin(ctx context.Context, opts cc.TxOptions) (*cc.Tx, error) {
	if err := l.awaitSent(ctx); err != nil {
		return nil, err
	}
	tx, err := l.replica.DB().BeginTx(ctx, opts)
	if err != nil {
		return nil, err
	}
	if err := l.catchUp(ctx); err != nil {
		_ = tx.Rollback() // it has read nothing, so this has no answer to give
		return nil, err
	}
	return tx, nil
}

// awaitSent returns once the group in flight is durable here. A follower may have read that
// group, and acknowledged one of its commits, before the leader has heard that the stream has it.
func (l *leader) awaitSent(ctx context.Context) error { return l.store.AwaitDurable(ctx, l.holds()) }

// runFenced spares a writer the barrier. The append of its commit proves that the
// node still led, so only a transaction that ends without one needs other proof.
func (l *leader) runFenced(ctx context.Context, opts cc.TxOptions, body func(*cc.Tx) error) error {
	if !l.node.info.ReleasesEarly(l.config.Store.EarlyRelease) { // otherwise a writer sees the group in flight
		if err := l.awaitSent(ctx); err != nil {
			return err
		}
	}
	var last *cc.Tx
	outcome := l.replica.DB().Run(ctx, opts, func(tx *cc.Tx) error {
		last = tx
		return body(tx)
	})
	// If the barrier below fails, its error replaces the outcome, and the caller may run the
	// body again. That would repeat a commit, so a commit returns here. So does a conflict,
	// which tells the client nothing about the data.
	if last == nil || l.replica.HasAppended(last) || cc.Retryable(outcome) {
		return outcome
	}
	if err := l.catchUp(ctx); err != nil {
		return err
	}
	return outcome
}
