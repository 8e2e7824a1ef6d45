package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/storage/clock"
)

// Node is one member of a cluster. It is safe for concurrent use.
type Node struct {
	config Config
	clock  *clock.Clock
	logger *slog.Logger
	info   cc.Info
	stream uint32 // the checksum by which a stamp names the stream

	lastRequest atomic.Uint64
	refused     atomic.Int64

	closing clock.Event
	stopped clock.Event // fires once the last opening has closed

	mu       sync.Mutex
	present  *opening // it may have ended
	failure  error    // why there will be no more openings
	closeErr error
}

// Open starts a node as a follower, and returns once it has caught up with the stream.
func Open(ctx context.Context, config Config) (*Node, error) {
	if err := config.Resolve(); err != nil {
		return nil, err
	}
	n := &Node{config: config, clock: config.Store.Clock, info: config.Scheme.Info()}
	n.logger = cmp.Or(config.Store.Logger, slog.New(slog.DiscardHandler)).With("node", config.Name)
	n.stream = streamChecksum(config.Stream)
	first, err := n.openFollower()
	if err != nil {
		return nil, err
	}
	n.present = first
	stopListening, err := config.Transport.Listen(config.ID, n.receive)
	if err != nil {
		first.end(err)
		return nil, errors.Join(err, first.close())
	}
	n.clock.Go(func() {
		defer n.stopped.Fire()
		defer stopListening()
		n.supervise(first)
	})
	if err := n.onOpening(ctx, func(o *opening) error { return o.join(ctx) }); err != nil {
		_ = n.Close() // err is the cause of whatever this reports
		return nil, err
	}
	return n, nil
}

// supervise runs one opening after another, until one ends for good.
func (n *Node) supervise(o *opening) {
	for {
		o.run()
		why := context.Cause(o.ctx)
		n.logger.Info("closing the database", "reason", why, "term", o.state().term.number)
		next, err := n.succeed(o, why)

		n.mu.Lock()
		switch {
		case next != nil:
			n.present = next
		case errors.Is(why, errNewRole): // the next opening has failed
			n.failure, n.closeErr = err, err
		default:
			n.failure, n.closeErr = why, err
		}
		n.mu.Unlock()
		o.succeeded.Fire()
		if next == nil {
			return
		}
		o = next
	}
}

// succeed closes an opening that has ended, and returns the next one if there is to be one.
func (n *Node) succeed(o *opening, why error) (*opening, error) {
	switch {
	case errors.Is(why, errPromoted):
		return n.promote(o)
	case errors.Is(why, errNewRole):
		// A commit that the stream refused has stopped the store, and closing reports
		// that. Such commits were never written to its files, so reopening drops them.
		_ = o.close()
		return n.openFollower()
	default:
		return nil, o.close()
	}
}

// promote reopens the database for its scheme. That may take longer than the other nodes
// would wait for a leader, so this node sends heartbeats meanwhile, for up to Patience.
func (n *Node) promote(o *opening) (*opening, error) {
	won := o.state()
	ctx, cancel := n.clock.WithTimeout(context.Background(), n.config.Patience)
	beating := n.clock.Go(func() {
		for n.clock.Sleep(ctx, n.config.tick()) == nil {
			n.config.Transport.Send(Everyone, heartbeat{term: won.term.number, accepted: won.accepted}.encode())
		}
	})
	defer func() {
		cancel()
		n.outlast(beating)
	}()
	if err := o.close(); err != nil {
		return nil, err
	}
	return n.openLeader(won)
}

// outlast waits for an event that is sure to fire.
func (n *Node) outlast(e *clock.Event) { _ = n.clock.Wait(context.Background(), e, clock.Forever) }

func (n *Node) latest() *opening {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.present
}

// live returns an opening that has not ended, or the reason why there will be none.
func (n *Node) live(ctx context.Context) (*opening, error) {
	for {
		n.mu.Lock()
		o, failure := n.present, n.failure
		n.mu.Unlock()
		switch {
		case n.closing.Fired():
			return nil, cc.ErrClosed
		case failure != nil:
			return nil, failure
		case o.ctx.Err() == nil:
			return o, nil
		}
		if err := n.clock.Wait(ctx, &o.succeeded, clock.Forever); err != nil {
			return nil, err
		}
	}
}

// onOpening calls work with the live opening, and again with the next one whenever
// the end of an opening has kept work from having any effect.
func (n *Node) onOpening(ctx context.Context, work func(*opening) error) error {
	if ctx == nil {
		return errNilContext
	}
	for {
		o, err := n.live(ctx)
		if err != nil {
			return err
		}
		if err := work(o); !o.interrupted(err) {
			return err
		}
	}
}

// refuse counts a message that the node passes over. It logs only the 1st, 2nd, 4th, 8th
// and so on, so that a flood of them cannot fill the log.
func (n *Node) refuse(what string, why error) {
	count := n.refused.Add(1)
	if bits.OnesCount64(uint64(count)) == 1 {
		n.logger.Warn("refused "+what, "reason", why, "refused", count)
	}
}

// Close stops the node. A leader first finishes the commits that it has ordered, if
// it can, and then tells the others, so that they need not wait to elect another.
func (n *Node) Close() error {
	n.closing.Fire()
	n.latest().wake.Fire()
	n.outlast(&n.stopped)
	n.mu.Lock()
	defer n.mu.Unlock()
	err := n.closeErr
	n.closeErr = nil
	return err
}

// Status is a node's own view of its cluster. Package cluster explains the fields.
type Status struct {
	Leads   bool
	Leader  string
	Term    uint64
	Commit  mvcc.Timestamp
	Refused int64
	Err     error
}

// Status returns at once, even while the node changes its role.
func (n *Node) Status() Status {
	n.mu.Lock()
	o, failure := n.present, n.failure
	n.mu.Unlock()
	at := o.state()
	return Status{
		Leads: o.role.leads() && o.ctx.Err() == nil, Leader: at.term.name, Term: at.term.number,
		Commit: o.store.Durable(), Refused: n.refused.Load(), Err: failure,
	}
}

// Local returns the database as it is open now.
func (n *Node) Local(ctx context.Context) (db *cc.DB, err error) {
	err = n.onOpening(ctx, func(o *opening) error {
		db = o.replica.DB()
		return nil
	})
	return db, err
}
