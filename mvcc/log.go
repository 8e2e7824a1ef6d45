package mvcc

import (
	"context"
	"errors"
	"fmt"

	"github.com/contend/contend/storage"
)

// errFollower refuses a commit to a store that only replays those of another.
var errFollower = errors.New("the store is a follower, and takes no commit of its own")

// Log is a journal outside the store, which other stores can follow. A store with
// [Options.Log] counts a commit as durable once the log has it, and only then writes
// it to its own files. So those files never hold a commit that the log lacks.
type Log interface {
	// Stamp returns a write that becomes the last one of the commit at ts. It is
	// called while other commits are held off, and must not wait.
	Stamp(ts Timestamp) Write
	// Append adds one part of the records of a group, on the condition that the
	// log's last commit is after. The group's final part has more set to false.
	// Calls come one at a time, and must not keep part. An error stops the store.
	Append(after, last Timestamp, part []byte, more bool) error
}

// admitToRole refuses a follower's own commits, and makes all those of a leader wait for its log.
func (s *Store) admitToRole(p *Proposal) error {
	if s.opts.Follower && !p.replayed {
		return errFollower
	}
	if s.opts.Log != nil {
		p.Lazy = false
	}
	return nil
}

// writeToLog is writeGroup for a store that has a log. The store's own files need no
// sync of their own, since the log can give back whatever a crash takes from them.
func (s *Store) writeToLog(from, last *boundary) error {
	e := encoder{buffer: s.journal.buffer}
	e.write = func(part []byte, more bool) error {
		if err := s.disk.Err(); err != nil {
			return err // an earlier group has failed, and this one builds on it
		}
		return s.opts.Log.Append(from.ts, last.ts, part, more)
	}
	for c := range (Position{from}).Until(Position{last}) {
		e.record(c)
	}
	e.flush(false)
	s.journal.buffer = e.buffer
	if e.err != nil {
		return e.err
	}
	if err := s.writeRecords(from, last); err != nil {
		return err
	}
	s.syncSoon()
	return s.hit(afterWrite)
}

func (s *Store) syncSoon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.journal.timer == nil && !s.closed {
		s.journal.timer = s.clock.AfterFunc(lazyDelay, s.hardenLazy)
	}
}

// DecodeGroup returns the commits of a whole group, as a [Log] received it. They must
// follow the commit after. The result shares the bytes of records.
func DecodeGroup(records []byte, after Timestamp) ([]Proposal, error) {
	var commits []Proposal
	for group := (decoder{rest: records}); len(group.rest) > 0; after++ {
		ts, p, err := group.record()
		if err != nil {
			return nil, err
		}
		if ts != after+1 {
			return nil, fmt.Errorf("%w: the group has commit %d after %d", storage.ErrCorrupt, ts, after)
		}
		if err := checkKeys(p.Writes, p.Drops); err != nil {
			return nil, fmt.Errorf("%w: %w", storage.ErrCorrupt, err)
		}
		commits = append(commits, p)
	}
	return commits, nil
}

// Replay makes p, from [DecodeGroup], a follower's commit at ts, which must be its
// next. It calls ordered just before, while other commits are held off. The commit
// is visible at once, and is synced within a second.
func (s *Store) Replay(ctx context.Context, ts Timestamp, p Proposal, ordered func()) error {
	if !s.opts.Follower {
		return errors.New("only a follower replays commits")
	}
	p.Lazy, p.replayed = true, true
	ticket, err := s.Append(ctx, p, func(next *Pending) error {
		if next.ts != ts {
			return fmt.Errorf("commit %d cannot follow commit %d", ts, next.ts-1)
		}
		ordered()
		return nil
	})
	if err != nil {
		return err
	}
	return s.Await(ticket)
}
