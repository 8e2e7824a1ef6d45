package mvcc

import (
	"sync/atomic"
	"time"

	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

var (
	beforeWrite = fault.Declare("journal/before-write", "a group of commits is about to be written; failing stops the store")
	afterWrite  = fault.Declare("journal/after-write", "a group is written and synced but not yet visible; failing stops the store")
)

const (
	lazyBytes = 128 << 10 // lazy commits gather up to this before a write
	lazyDelay = time.Second
)

// journal is guarded by Store.mu.
type journal struct {
	open  *group
	taken *boundary // the open group has the commits after this
	// buffer belongs to the task that is writing a group.
	buffer []byte
	// barrier is the last group with a commit that waits for its sync.
	barrier atomic.Pointer[group]
	timer   *clock.Timer // set while a lazy commit has no sync coming
	syncs   int64
	// gathers is false in virtual time, where only a dispatched task waits for a processor. It does not change.
	gathers bool
	rousing rousing
	// syncTime is a fading mean of how long the groups took to write and sync. Only a leader uses it.
	syncTime time.Duration
}

// group is the commits that share one write. The first task to want it written
// leads: it waits for the group before, closes this one and writes it.
type group struct {
	previous *group
	sync     bool
	led      atomic.Bool
	done     clock.Event
	err      error // set before done fires
	sleepers sleepers
}

// record adds the commit just installed to the open group. It needs s.mu.
func (s *Store) record(p Proposal) Ticket {
	j := &s.journal
	ticket := Ticket{ts: s.appended.ts}
	if !p.Lazy {
		if j.barrier.Load() != j.open {
			j.open.sync = true
			j.barrier.Store(j.open)
		}
		ticket.group = j.open
		return ticket
	}
	if j.timer == nil {
		j.timer = s.clock.AfterFunc(lazyDelay, s.hardenLazy)
	}
	if s.Durable()+1 < ticket.ts {
		ticket.group = j.barrier.Load()
	} else if s.appended.logged-j.taken.logged >= lazyBytes && !j.open.led.Load() {
		ticket.group = j.open
	}
	return ticket
}

// hardenLazy syncs the lazy commits. It does that beside the groups, not as one, so
// that later groups are written meanwhile.
func (s *Store) hardenLazy() {
	s.mu.Lock()
	s.journal.timer = nil
	closed, last := s.closed, s.appended.ts
	s.mu.Unlock()
	// A failure stays with the store, for the next commit to report.
	if closed || s.flush(false) != nil || s.disk.journal().Sync() != nil {
		s.feed.wake()
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal.syncs++
	s.feed.noteSynced(last)
}

// Sync makes every commit appended so far durable.
func (s *Store) Sync() error { return s.flush(true) }

func (s *Store) flush(sync bool) error {
	s.mu.Lock()
	g := s.journal.open
	g.sync = g.sync || sync
	s.mu.Unlock()
	return s.complete(g)
}

func (s *Store) complete(g *group) error {
	if !g.led.Load() && g.led.CompareAndSwap(false, true) {
		g.err = s.lead(g)
		g.done.Fire()
	} else if err := s.follow(g); err != nil {
		return err
	}
	return g.err
}

func (s *Store) lead(g *group) error {
	if g.previous != nil {
		if err := s.wait(&g.previous.done); err != nil {
			return s.fail(err)
		}
		s.gather(g)
	}
	j := &s.journal
	s.lockEagerly() // the disk is idle meanwhile
	from, last, sync := j.taken, s.appended, g.sync
	g.previous = nil
	j.open, j.taken = &group{previous: g}, last
	s.mu.Unlock()

	started := s.clock.Now()
	if err := s.writeGroup(from, last, sync); err != nil {
		return s.fail(err)
	}
	if sync {
		s.noteSync(g, started)
	}

	s.lockEagerly()
	defer s.mu.Unlock()
	durable := s.durable.Load()
	for c := durable.next.Load(); c != nil && (c.after.ts <= last.ts || c.lazy); c = durable.next.Load() {
		durable = c.after
	}
	s.setDurable(durable)
	if sync {
		j.syncs++
		s.feed.noteSynced(last.ts)
	}
	return nil
}

// writeGroup writes the commits from one boundary to another, and may sync them.
func (s *Store) writeGroup(from, last *boundary, sync bool) error {
	if from == last {
		return s.syncIf(sync)
	}
	if err := s.hit(beforeWrite); err != nil {
		return err
	}
	if s.opts.Log != nil {
		return s.writeToLog(from, last)
	}
	if err := s.writeRecords(from, last); err != nil {
		return err
	}
	if err := s.syncIf(sync); err != nil {
		return err
	}
	if sync && s.opts.SyncDelay > 0 {
		_ = s.faultClock.SystemCall(background, s.opts.SyncDelay) // only closing cuts it short
	}
	return s.hit(afterWrite)
}

func (s *Store) writeRecords(from, last *boundary) error {
	if s.disk.Ephemeral() {
		return nil
	}
	e := encoder{buffer: s.journal.buffer}
	e.write = func(part []byte, more bool) error { return s.disk.journal().Append(uint64(last.ts), part, more) }
	for c := range (Position{from}).Until(Position{last}) {
		e.record(c)
	}
	e.flush(false)
	s.journal.buffer = e.buffer
	return e.err
}

func (s *Store) syncIf(sync bool) error {
	if sync {
		if err := s.disk.journal().Sync(); err != nil {
			return err
		}
	}
	return s.disk.Err()
}
