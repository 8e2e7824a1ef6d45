package mvcc

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"
	"unsafe"

	"github.com/contend/contend/storage"
	"github.com/contend/contend/storage/clock"
)

// ErrUnknownOutcome marks a commit that may or may not have taken effect.
var ErrUnknownOutcome = errors.New("commit outcome is unknown")

// Proposal is what a transaction asks to commit.
type Proposal struct {
	Writer TxID
	// Writes names each key at most once.
	Writes []Write
	// Drops are spaces that no later commit writes. They are deleted from disk
	// once no attached snapshot is older than this commit.
	Drops []Space
	// Lazy commits become visible without a sync of their own, and are synced
	// within a second. A crash can take them back.
	Lazy bool

	replayed bool // by Store.Replay
}

// Pending is a commit that has its place in the order but can still be refused.
// It is valid only during the check that receives it.
type Pending struct {
	ts    Timestamp
	extra []Write
	drops []Space
}

// Timestamp returns the timestamp that the commit will have.
func (p *Pending) Timestamp() Timestamp { return p.ts }

// Drops returns the spaces that the commit drops. They must not be changed.
func (p *Pending) Drops() []Space { return p.drops }

// Add makes w part of the commit. If the commit already writes its key, w comes
// after that write, and so prevails.
func (p *Pending) Add(w Write) { p.extra = append(p.extra, w) }

// A boundary is the point just after one commit. Boundaries and commits alternate in a list that runs
// forward, so a commit is freed once nobody holds a boundary before it.
type boundary struct {
	ts Timestamp
	// bytes is the memory of all commits since opening, and logged about the size of
	// their records.
	bytes, logged int64
	next          atomic.Pointer[Commit]
}

// Commit is an appended commit. It does not change.
type Commit struct {
	after    *boundary
	writer   TxID
	versions []*version
	drops    []Space
	lazy     bool
}

// newCommit returns a blank commit with its boundary, and with room for the given writes.
// A small one is a single allocation. A large one must not be, or whoever holds
// its boundary would keep all its values in memory.
func newCommit(writes, extra []Write) *Commit {
	const smallBytes = 4 << 10
	count := len(writes) + len(extra)
	switch {
	case count > 5 || writtenBytes(writes)+writtenBytes(extra) > smallBytes:
		return &Commit{after: new(boundary), versions: make([]*version, 0, count)}
	case count > 1:
		return newSmallCommit[[5]*version]()
	default:
		return newSmallCommit[[1]*version]()
	}
}

func newSmallCommit[Room [1]*version | [5]*version]() *Commit {
	all := new(struct {
		commit Commit
		after  boundary
		room   Room
	})
	all.commit.after = &all.after
	all.commit.versions = unsafe.Slice(&all.room[0], len(all.room))[:0]
	return &all.commit
}

func writtenBytes(writes []Write) (bytes int) {
	for i := range writes {
		bytes += len(writes[i].Key) + len(writes[i].Value)
	}
	return bytes
}

// Timestamp returns the commit's place in the order.
func (c *Commit) Timestamp() Timestamp { return c.after.ts }

// Writer returns the transaction that made the commit.
func (c *Commit) Writer() TxID { return c.writer }

// Writes yields what the commit changed.
func (c *Commit) Writes() iter.Seq[Write] {
	return func(yield func(Write) bool) {
		for _, v := range c.versions {
			if !yield(Write{Key: v.key(), Value: v.value(), Delete: !v.exists}) {
				return
			}
		}
	}
}

// Ticket is the receipt for an appended commit.
type Ticket struct {
	ts Timestamp
	// group is to be written before Await returns: the one whose sync makes the
	// commit visible, or a full one. It is nil if there is nothing to wait for.
	group *group
}

// Timestamp returns the commit's timestamp, or zero for the zero Ticket.
func (t Ticket) Timestamp() Timestamp { return t.ts }

// Append orders a commit after all others. First it runs check, if there is
// one, at a moment when no other commit can intervene; check must not wait, and
// its error refuses the commit. If check returns nil the commit is appended
// without fail, and the caller must pass the ticket to [Store.Await].
//
// Append waits only while the backlog of unapplied commits is full. After an
// error nothing has changed.
func (s *Store) Append(ctx context.Context, p Proposal, check func(*Pending) error) (Ticket, error) {
	if err := checkKeys(p.Writes, p.Drops); err != nil {
		return Ticket{}, err
	}
	if s.opts.ReadOnly {
		return Ticket{}, storage.ErrReadOnly
	}
	if err := s.admitToRole(&p); err != nil {
		return Ticket{}, err
	}
	s.cache.warmUp(p.Writes)
	for {
		ticket, relief, err := s.tryAppend(p, check)
		if relief == nil {
			return ticket, err
		}
		s.noteStall()
		s.queued.Add(1)
		err = s.clock.Wait(ctx, relief, clock.Forever)
		s.queued.Add(-1)
		if err != nil {
			return Ticket{}, err
		}
	}
}

// Queued returns how many commits are asleep behind another commit or a full
// backlog. A task that is about to write a group may be among them.
func (s *Store) Queued() int { return int(s.queued.Load()) }

// checkKeys refuses what lies outside the spaces that belong to the caller.
func checkKeys(writes []Write, drops []Space) error {
	for i := range writes {
		if key := writes[i].Key; len(key) < spaceLen || key.Space() == 0 || key.Space() == lastSpace && key >= endOfKeys {
			return fmt.Errorf("key %.64q is reserved for the store", key)
		}
	}
	for _, space := range drops {
		if space == 0 || space == lastSpace {
			return fmt.Errorf("space %d cannot be dropped", space)
		}
	}
	return nil
}

func (s *Store) tryAppend(p Proposal, check func(*Pending) error) (_ Ticket, relief *clock.Event, _ error) {
	s.lockEagerly()
	defer s.mu.Unlock()
	if s.closed {
		return Ticket{}, nil, storage.ErrClosed
	}
	if err := s.disk.Err(); err != nil {
		return Ticket{}, nil, err
	}
	if s.mustStall(p) {
		return Ticket{}, s.startApplier(piledUp), nil
	}
	var extra []Write
	if check != nil {
		s.pending = Pending{ts: s.appended.ts + 1, drops: p.Drops}
		err := check(&s.pending)
		extra, s.pending.extra = s.pending.extra, nil
		if err == nil && extra != nil {
			err = checkKeys(extra, nil)
		}
		if err != nil {
			return Ticket{}, nil, err
		}
	}
	if s.riders != nil {
		extra, s.riders = append(extra, s.riders...), nil
	}
	if s.opts.Log != nil {
		extra = append(extra, s.opts.Log.Stamp(s.appended.ts+1))
	}
	previous := s.appended
	s.install(p, extra)
	ticket := s.record(p)
	if p.Lazy && s.durable.Load() == previous {
		s.setDurable(s.appended)
	} else if s.opts.EarlyRelease {
		s.visible.Store(s.appended)
	}
	if s.appended.bytes >= s.applier.due {
		s.startApplier(piledUp)
	}
	s.scheduleUpkeep()
	return ticket, nil, nil
}

// lockEagerly takes s.mu, and tries for longer than the mutex itself would before it
// sleeps. A commit holds it for less time than a thread takes to sleep and wake.
func (s *Store) lockEagerly() {
	const tries = 4000
	if s.parallel {
		for range tries {
			if s.mu.TryLock() {
				return
			}
		}
	}
	s.queued.Add(1)
	s.mu.Lock()
	s.queued.Add(-1)
}

// install puts p and then extra in memory as the next commit. It needs s.mu.
func (s *Store) install(p Proposal, extra []Write) {
	const commitOverhead, recordOverhead = 144, 4
	before := s.appended
	c := newCommit(p.Writes, extra)
	c.writer, c.drops, c.lazy = p.Writer, p.Drops, p.Lazy
	after := c.after
	after.ts, after.bytes, after.logged = before.ts+1, before.bytes+commitOverhead, before.logged+recordOverhead
	for _, writes := range [...][]Write{p.Writes, extra} {
		for i := range writes {
			v := writes[i].version()
			v.ts, v.writer, v.tag = after.ts, p.Writer, writes[i].Tag
			c.versions = append(c.versions, v)
			after.bytes += versionOverhead + v.size()
			after.logged += recordOverhead + v.size()
		}
	}
	s.cache.install(c.versions)
	before.next.Store(c)
	s.appended = after
	if bytes := after.bytes - before.bytes; bytes > s.budget.stall/2 {
		s.applier.huge.ts, s.applier.huge.bytes = after.ts, bytes
	}
}

// Await returns once the commit is visible and, unless it is lazy,
// durable. It cannot be cancelled, since the commit cannot. Its error wraps
// [ErrUnknownOutcome].
func (s *Store) Await(t Ticket) error {
	if t.group == nil {
		return nil
	}
	if err := s.complete(t.group); err != nil {
		return fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
	}
	return nil
}

// CatchUp waits until every commit appended so far is visible. The loser of a
// conflict calls it, or its next snapshot would lose to the same winner.
func (s *Store) CatchUp(ctx context.Context) error {
	g := s.journal.barrier.Load()
	if g == nil || s.opts.EarlyRelease {
		return nil
	}
	if err := s.faultClock.Wait(ctx, &g.done, clock.Forever); err != nil {
		return err
	}
	return g.err
}
