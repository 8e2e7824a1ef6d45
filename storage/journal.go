package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// The journal's own keys in Pebble. Each holds 8 big-endian bytes.
const (
	// newestSegmentKey names the newest segment that is known to be durable.
	// Without it, the loss of the journal's last file would go unnoticed.
	newestSegmentKey = "\x00\x00\x00\x00S"
	// positionKey holds the last commit of the last checkpoint.
	positionKey = "\x00\x00\x00\x00a"
)

func encodeNumber(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func decodeNumber(b []byte) (n uint64, ok bool) {
	if len(b) != 8 {
		return 0, false
	}
	return binary.BigEndian.Uint64(b), true
}

// Journal is a log of commits, in files of its own beside Pebble's. Its user
// numbers the commits, appends them in groups, and now and then writes their
// effect to the store with [Journal.Checkpoint], after which [Journal.Trim]
// frees their files. The bytes of a group mean nothing to the journal.
//
// An I/O error in any method fails the store. The journal of an ephemeral store
// keeps nothing.
type Journal struct {
	store        *Store
	segmentBytes int64
	checkpointed atomic.Uint64

	// The locks are taken in this order: loading, Store.mu, changing,
	// Store.copiers, reading, syncing, Store.writers, mu.
	loading  sync.Mutex   // held by a checkpoint
	changing sync.Mutex   // keeps the callers of unlessCopied from taking each other for a backup
	reading  sync.RWMutex // shared by Read, exclusive while files are removed
	syncing  sync.Mutex   // held by a sync, and guards the closing of files

	mu       sync.Mutex // never held across a sync
	segments []*segment // oldest first; there is always one unless the store is ephemeral or read-only
	last     uint64     // the last commit of the last whole group
	partial  uint64     // the last commit of a group that lacks its final part, or 0
	cutDue   bool       // Cut came during that group
	cutAt    uint64     // the result of the last Cut
	keep     int64      // see Keep
	buffer   []byte
	squeezer squeezer
	closed   bool

	synced        uint64 // the last commit that is durable
	newestDurable uint64 // the value of newestSegmentKey
	unsynced      volume // appended since the last sync began
}

type volume struct{ groups, bytes int }

// Journal returns the store's journal, or nil unless
// [Options.JournalSegmentBytes] asked for one.
func (s *Store) Journal() *Journal {
	if s.journal == nil || s.journal.segmentBytes <= 0 {
		return nil
	}
	return s.journal
}

// Checkpointed returns the last commit of the last checkpoint.
func (j *Journal) Checkpointed() uint64 { return j.checkpointed.Load() }

func (j *Journal) newest() *segment { return j.segments[len(j.segments)-1] }

func (j *Journal) path(number uint64) string {
	return j.store.fs.PathJoin(j.store.dir, segmentName(number))
}

// writable needs j.mu.
func (j *Journal) writable() error {
	if j.closed {
		return ErrClosed
	}
	return j.store.refusal()
}

// Append adds one part of the group whose last commit is last. The group's final
// part has more set to false, and a crash keeps all of a group or none. Append
// neither syncs nor keeps part. One caller at a time may append.
func (j *Journal) Append(last uint64, part []byte, more bool) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.writable(); err != nil {
		return err
	}
	switch {
	case last == j.last && len(part) == 0 && j.partial == 0:
		return nil
	case last <= j.last:
		return fmt.Errorf("the journal cannot take commit %d after commit %d", last, j.last)
	case j.partial != 0 && last != j.partial:
		return fmt.Errorf("the journal cannot take commit %d before the end of group %d", last, j.partial)
	case j.store.ephemeral:
		if !more {
			j.last = last
		}
		return nil
	}
	return j.store.failOn(j.append(last, part, more))
}

func (j *Journal) append(last uint64, part []byte, more bool) error {
	if g := j.newest(); j.partial == 0 && (g.file == nil || g.offset >= j.segmentBytes && !g.blank()) {
		if err := j.startSegment(); err != nil {
			return err
		}
	}
	f := frame{kind: middlePart, last: last, synced: j.synced}
	whole, shared := j.partial == 0 && !more, last-j.last > 1
	if whole && shared && j.synced == j.last && j.store.compresses {
		part, f.squeezed = j.squeezer.squeeze(part)
	}
	j.partial = last
	j.unsynced.bytes += len(part)
	for ; len(part) > maxFramePayload; part = part[maxFramePayload:] {
		f.payload = part[:maxFramePayload]
		if err := j.newest().write(f, &j.buffer); err != nil {
			return err
		}
	}
	f.payload = part
	if !more {
		f.kind = finalPart
	}
	if err := j.newest().write(f, &j.buffer); err != nil || more {
		return err
	}
	j.last, j.partial = last, 0
	j.unsynced.groups++
	if j.cutDue {
		return j.startSegment()
	}
	return nil
}

// startSegment leaves it to the next sync to make the new file durable, and to
// close the old one. It needs j.mu.
func (j *Journal) startSegment() error {
	number := j.newest().number + 1
	g, err := createSegment(j.store.fs.FS, j.path(number), number, j.last)
	if err != nil {
		return err
	}
	j.segments = append(j.segments, g)
	j.cutDue = false
	return nil
}

// Cut ends the present segment and returns its last commit. After a checkpoint
// through that commit, [Journal.Trim] removes all that was appended before the
// call, in spite of [Journal.Keep]. If a group is being appended, the segment ends
// with that group.
func (j *Journal) Cut() (last uint64, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.writable(); err != nil {
		return 0, err
	}
	j.cutAt = max(j.last, j.partial)
	switch {
	case j.partial != 0:
		j.cutDue = true
		return j.partial, nil
	case j.store.ephemeral || j.newest().blank():
		return j.last, nil
	}
	return j.last, j.store.failOn(j.startSegment())
}

// Trim removes the segments that the last checkpoint covers, but for those that
// [Journal.Keep] asks for. If it removes every group, only a header remains. During
// a backup, which needs the segments, Trim returns at once and the backup trims when
// it has finished.
func (j *Journal) Trim() error {
	return j.store.use(func(db *pebble.DB) error {
		if j.store.ephemeral {
			return j.store.Err()
		}
		_, err := j.unlessCopied(func() error { return j.trim(db) })
		return err
	})
}

// unlessCopied runs change, which would spoil a backup, unless one is under way.
func (j *Journal) unlessCopied(change func() error) (ran bool, _ error) {
	j.changing.Lock()
	defer j.changing.Unlock()
	if !j.store.copiers.TryLock() {
		return false, j.store.Err()
	}
	defer j.store.copiers.Unlock()
	return true, change()
}

// trim needs Store.copiers.
func (j *Journal) trim(db *pebble.DB) error {
	covered, successorDurable, err := j.coveredSegments()
	if err != nil || len(covered) == 0 {
		return err
	}
	// A crash must leave a segment that says where the journal starts.
	if !successorDurable {
		if err := j.sync(db); err != nil {
			return err
		}
	}
	j.reading.Lock()
	defer j.reading.Unlock()
	for _, g := range covered {
		if err := j.store.fs.Remove(j.path(g.number)); err != nil {
			return err
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.segments = slices.Delete(j.segments, 0, len(covered))
	return j.store.Err()
}

// coveredSegments returns the segments that nobody needs any longer. If the
// newest is one of them, it first starts another.
func (j *Journal) coveredSegments() (_ []*segment, successorDurable bool, _ error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.writable(); err != nil {
		return nil, false, err
	}
	if j.keep == 0 && j.last <= j.Checkpointed() && j.partial == 0 && !j.newest().blank() {
		if err := j.startSegment(); err != nil {
			return nil, false, j.store.failOn(err)
		}
	}
	count := j.expendable()
	return slices.Clone(j.segments[:count]), j.segments[count].number <= j.newestDurable, nil
}

// snapshot returns the segments as they are now.
func (j *Journal) snapshot() []segment {
	j.mu.Lock()
	defer j.mu.Unlock()
	segments := make([]segment, len(j.segments))
	for i, g := range j.segments {
		segments[i] = *g
	}
	return segments
}

func (j *Journal) diskBytes() (size int64) {
	for _, g := range j.snapshot() {
		size += g.size
	}
	return size
}

// close syncs the journal and closes its files. It needs Store.mu exclusively.
func (j *Journal) close(db *pebble.DB) error {
	j.mu.Lock()
	j.closed = true
	j.mu.Unlock()
	_ = j.sync(db) // a failure stays with the store
	j.mu.Lock()
	defer j.mu.Unlock()
	var err error
	for _, g := range j.segments {
		if g.file != nil {
			err = errors.Join(err, g.file.Close())
			g.file = nil
		}
	}
	return err
}
