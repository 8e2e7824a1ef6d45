package cluster

import (
	"context"
	"fmt"

	"github.com/nats-io/nats.go"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/node"
	"github.com/contend/contend/mvcc"
)

var (
	// ErrNotLeader refuses, on a follower, a transaction that needs the scheme: one that
	// may write, or asks to be serializable. [Status] names the leader.
	ErrNotLeader = node.ErrNotLeader
	// ErrUnavailable ends a call that has had no answer for [Options.Patience]. It had no
	// effect, unless the error is [cc.ErrUnknownOutcome] too. [Node.Close] returns it after
	// [Options.Timeout] if the stream has not confirmed a leader's last commits.
	ErrUnavailable = node.ErrUnavailable
	// ErrBehind stops a node that needs a part of the stream which has been trimmed.
	// Replace its directory with a copy of a backup.
	ErrBehind = node.ErrBehind
	// ErrForeign refuses a directory whose commits are not those of the stream.
	ErrForeign = node.ErrForeign
	// ErrUnsafe refuses a stream or a server whose settings could lose commits.
	ErrUnsafe = errUnsafe
)

// Node is one member of a cluster. It is safe for concurrent use.
type Node struct{ core *node.Node }

// Open starts a node on the database in dir, and returns once that has caught up with
// the stream. It creates either if it is missing. A nil opts takes every default.
//
// The caller closes conn, after the node. Whoever may publish to the stream's subjects
// may write the database, and whoever may subscribe to them may read it.
func Open(ctx context.Context, conn *nats.Conn, dir string, scheme cc.Scheme, opts *Options) (*Node, error) {
	if ctx == nil || conn == nil {
		return nil, fmt.Errorf("%w: nil context or connection", cc.ErrInvalid)
	}
	o, config, err := opts.resolve(dir, scheme)
	if err != nil {
		return nil, err
	}
	if config.Transport, err = openStream(ctx, conn, &o); err != nil {
		return nil, err
	}
	core, err := node.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	return &Node{core}, nil
}

// Close stops the node. If it leads, another takes over at once. A leader waits up to
// [Options.Timeout] for the commits in flight, and otherwise returns [ErrUnavailable].
// No acknowledged commit is lost by that, and the directory opens as usual.
func (n *Node) Close() error { return n.core.Close() }

// Update is [cc.DB.Update]. See [Node.Run].
func (n *Node) Update(ctx context.Context, body func(*cc.Tx) error) error {
	return n.Run(ctx, cc.TxOptions{}, body)
}

// Run is [cc.DB.Run] for a transaction that sees every commit that any node had
// acknowledged before the call. If a change of the node's role interrupts it, body runs
// again, whatever the retry policy. Only the last run's reads are sure to be current.
func (n *Node) Run(ctx context.Context, opts cc.TxOptions, body func(*cc.Tx) error) error {
	return n.core.Run(ctx, opts, body)
}

// BeginTx is [cc.DB.BeginTx] for such a transaction. A change of the node's role
// ends it with [cc.ErrClosed] or [cc.ErrFailed], and it can then be begun again.
func (n *Node) BeginTx(ctx context.Context, opts cc.TxOptions) (*cc.Tx, error) {
	return n.core.BeginTx(ctx, opts)
}

// Freshness says how new a snapshot has to be. The zero value is [Current].
type Freshness struct {
	bounded bool
	least   mvcc.Timestamp
}

// Current asks for every commit that any node has acknowledged. It costs an append to the stream.
func Current() Freshness { return Freshness{} }

// AtLeast asks for the given commit, such as another node's [Status.Commit], and all
// before it. It waits only if the node lags behind that.
func AtLeast(commit mvcc.Timestamp) Freshness { return Freshness{bounded: true, least: commit} }

// Stale asks for whatever the node has, even if it is cut off from the stream.
func Stale() Freshness { return AtLeast(0) }

// View runs body in a read-only transaction, as [cc.DB.View] does.
func (n *Node) View(ctx context.Context, freshness Freshness, body func(*cc.Tx) error) error {
	if freshness.bounded {
		return n.core.ViewAtLeast(ctx, freshness.least, body)
	}
	return n.Run(ctx, cc.TxOptions{ReadOnly: true}, body)
}

// Local returns the node's own database, for its figures and for watching. What it
// reads may be stale. The node closes it at its next change of role, and nobody else may.
func (n *Node) Local(ctx context.Context) (*cc.DB, error) { return n.core.Local(ctx) }

// Status is a node's own view of the cluster, which may be out of date.
type Status struct {
	// Leads says that the node takes itself for the leader.
	Leads bool
	// Leader is the [Options.Name] of the node that won the last election, and Term counts the elections.
	Leader string
	Term   uint64
	// Commit is the node's last commit. No commit that the node has acknowledged or shown is later.
	Commit mvcc.Timestamp
	// Refused counts the malformed messages that the node has passed over.
	Refused int64
	// Err is nil until the node stops, and then says why.
	Err error
}

// Status returns at once, even while the node changes its role.
func (n *Node) Status() Status { return Status(n.core.Status()) }

// Backup stands for a backup that has been made. See [Node.Trim].
type Backup struct{ made node.Backup }

// Commit returns a commit that the backup has, with all before it.
func (b Backup) Commit() mvcc.Timestamp { return b.made.Commit }

// Backup is [cc.DB.Backup], on any node, with every commit that was acknowledged before
// the call. A node opens on a copy of dest, and goes on from there with the stream.
func (n *Node) Backup(ctx context.Context, dest string) (Backup, error) {
	made, err := n.core.Backup(ctx, dest)
	return Backup{made}, err
}

// Trim removes from the stream the commits that b has. Call it once the backup is in a
// safe place. It first lets [Options.Timeout] and a second pass since the backup, for
// running nodes to get that far. One that has not will stop with [ErrBehind].
func (n *Node) Trim(ctx context.Context, b Backup) error { return n.core.Trim(ctx, b.made) }
