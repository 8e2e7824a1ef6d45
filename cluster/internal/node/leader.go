package node

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/storage/clock"
)

// leader runs the scheme, and is its store's [mvcc.Log].
type leader struct {
	*opening
	won         streamState // the state of the stream just after this node's bid
	adjudicator adjudicator

	// sent is the last commit that the leader has started to append. No node can have a later one.
	sent atomic.Uint64
	// accepted is the last entry that the stream has acknowledged, and anchor the last
	// at which a reader could start.
	accepted, anchor atomic.Uint64

	// The store and the ticker both append groups, and take turns so that their parts do
	// not mix. turn is set while one of them does, and fires at the group's end. The
	// opening's mutex guards it. The next two fields belong to whoever has the turn.
	turn *clock.Event
	tail Sequence // the entry that the next append expects to follow
	part uint64   // the number of the group's next part

	// Only the ticker uses the rest.
	lastProgress progress
	stuckTicks   int
}

// progress changes whenever a leader's commits get further.
type progress struct {
	accepted uint64
	durable  mvcc.Timestamp
}

func (n *Node) openLeader(won streamState) (*opening, error) {
	o := n.newOpening()
	l := &leader{opening: o, won: won, tail: won.tail}
	o.role, o.at = l, won
	l.sent.Store(uint64(won.commit))
	l.accepted.Store(uint64(won.accepted))
	l.anchor.Store(uint64(won.anchor))
	// The database may commit as it opens, and an append may need the reader's help.
	o.keys = n.latest().keys
	o.spawn(o.readStream)
	replica, err := cc.OpenLeader(n.config.Dir, n.config.Scheme, &n.config.Store, l)
	if err != nil {
		o.end(err)
		o.drain()
		if errors.Is(context.Cause(o.ctx), errNewRole) {
			return n.openFollower() // the term has ended before it began
		}
		return nil, err
	}
	o.replica, o.store = replica, replica.Host().Store()
	l.remember()
	return o, nil
}

func (l *leader) leads() bool { return true }

func (l *leader) holds() mvcc.Timestamp { return mvcc.Timestamp(l.sent.Load()) }

func (l *leader) moved(streamState) {}

func (l *leader) hear(h heartbeat) { l.expect(h.accepted) }

func (l *leader) learn(*reply) {} // the reply is to a request that this node made as a follower

// take only watches for the end of the term, since the store has the leader's own commits.
func (l *leader) take(s *sieve, _ []mvcc.Proposal, refusal error) error {
	switch {
	case s.term != l.won.term || s.commit > l.holds():
		return errSuperseded
	case refusal != nil && s.read == Sequence(l.accepted.Load()):
		return fmt.Errorf("%w: the stream holds an entry of this leader that does not count: %w", cc.ErrCorrupt, refusal)
	}
	return nil
}

// Stamp implements [mvcc.Log].
func (l *leader) Stamp(ts mvcc.Timestamp) mvcc.Write {
	s := stamp{stream: l.node.stream, founder: l.won.founding.founder, anchor: Sequence(l.anchor.Load()), commit: ts}
	return mvcc.Write{Key: l.keys.stamp, Value: s.encode()}
}

// Append implements [mvcc.Log]. If it fails, the term is over.
func (l *leader) Append(after, last mvcc.Timestamp, records []byte, more bool) error {
	if after == l.holds() { // the group's first part
		if err := l.takeTurn(); err != nil {
			return err
		}
		l.sent.Store(uint64(last))
	}
	all := pieces(records, l.transport.MaxMessage())
	for i, piece := range all {
		if err := l.appendPart(after, piece, more || i < len(all)-1); err != nil {
			return err
		}
	}
	return nil
}

func (l *leader) takeTurn() error {
	for {
		other := l.tryTurn()
		if other == nil {
			return nil
		}
		if err := l.clock.Wait(context.Background(), other, clock.Forever); err != nil {
			return err
		}
	}
}

// tryTurn takes the turn and returns nil. If another has it, tryTurn returns the event of its end.
func (l *leader) tryTurn() *clock.Event {
	l.mu.Lock()
	defer l.mu.Unlock()
	other := l.turn
	if other == nil {
		l.turn = new(clock.Event)
	}
	return other
}

func (l *leader) endTurn() {
	l.part = 0
	l.mu.Lock()
	defer l.mu.Unlock()
	l.turn.Fire()
	l.turn = nil
}

// appendPart needs the turn, and ends it with the group's final part.
func (l *leader) appendPart(after mvcc.Timestamp, records []byte, more bool) error {
	e := entry{
		kind: groupKind, founding: l.won.founding, term: l.won.term, previous: Sequence(l.accepted.Load()),
		commit: after, part: l.part, more: more, records: records,
	}
	data := e.encode()
	var sequence Sequence
	err := l.persist(func(ctx context.Context) (err error) {
		sequence, err = l.offer(ctx, e.previous, data)
		return err
	})
	if err != nil {
		l.end(deposed(err))
		return context.Cause(l.ctx)
	}
	l.accepted.Store(uint64(sequence))
	if l.part == 0 {
		l.anchor.Store(uint64(sequence))
	}
	l.part++
	if !more {
		l.endTurn()
	}
	return nil
}

// offer makes one attempt to append an entry that follows the one at previous. It
// returns the entry's sequence, whether this attempt or an earlier one put it there.
func (l *leader) offer(ctx context.Context, previous Sequence, data []byte) (Sequence, error) {
	if err := context.Cause(l.ctx); err != nil {
		return 0, err
	}
	sequence, err := l.transport.Append(ctx, l.tail, data)
	if err == nil {
		l.tail = sequence
		return sequence, nil
	}
	if errors.Is(err, ErrStale) {
		l.expect(l.state().read + 1)
		// If the reader does not bring the entry that was in the way, the caller tries again.
		_ = l.await(ctx, l.config.Timeout, func() bool { return l.at.tail > l.tail })
	}
	at := l.state()
	switch {
	case at.tail <= l.tail: // the reader knows of no newer entry yet
	case at.accepted == previous: // the newer entries do not count, so the next attempt follows them
		l.tail = at.tail
	case at.checksum == checksumOf(data): // only the acknowledgement was lost
		l.tail = at.tail
		return at.accepted, nil
	default:
		l.end(errSuperseded)
	}
	return 0, err
}

func (l *leader) tick() {
	l.remember()
	l.adjudicator.forgetAbandoned()
	l.anchorIfFar()
	if !l.isStuck() {
		l.sendHeartbeat(false)
	}
}

func (l *leader) sendHeartbeat(resigns bool) {
	h := heartbeat{term: l.won.term.number, accepted: Sequence(l.accepted.Load()), resigns: resigns}
	l.transport.Send(Everyone, h.encode())
}

// remember lets the leader adjudicate for followers that lag by up to Timeout.
func (l *leader) remember() {
	if l.node.info.Forwards {
		l.replica.KeepSnapshot(ticksPerTimeout)
	}
}

// isStuck reports whether a commit has got no further for some ticks. The leader then
// keeps silent, so that a node with a better link or disk can take over.
func (l *leader) isStuck() bool {
	const mostTicks = 2
	now := progress{l.accepted.Load(), l.store.Durable()}
	idle := now.durable >= l.holds()
	if now != l.lastProgress || idle {
		l.lastProgress, l.stuckTicks = now, 0
		return false
	}
	l.stuckTicks++
	return l.stuckTicks > mostTicks
}

// anchorIfFar appends an empty group after a long run of barriers. A trim can only
// end at an entry, so a cluster that only reads could otherwise never be trimmed.
func (l *leader) anchorIfFar() {
	const farthest = 1024
	if l.state().read < Sequence(l.accepted.Load())+farthest {
		return
	}
	if other := l.tryTurn(); other != nil { // the store is appending a group, which will do
		return
	}
	l.spawn(func() { _ = l.appendPart(l.holds(), nil, false) }) // a failure has ended the opening
}

// shutDown closes the database first, while the commits that it has ordered can still be appended.
// If that takes longer than Timeout, it gives them up, and the store reports why.
func (l *leader) shutDown() {
	timer := l.node.clock.AfterFunc(l.config.Timeout, func() { l.end(errClosedUnconfirmed) })
	l.closeErr = l.replica.DB().Close()
	timer.Stop()
	l.end(cc.ErrClosed)
	l.sendHeartbeat(true)
}
