// Package storage is the only package that opens Pebble. It adds what a
// library owes its host: a format version that is checked before anything is
// touched, errors where Pebble would exit or panic, and a Close that may race
// with any other call. A store may also have a [Journal] beside Pebble.
// docs/format.md describes the files.
package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/contend/contend/storage/internal/direct"
)

var (
	// ErrClosed is returned by every call after Close.
	ErrClosed = errors.New("database is closed")
	// ErrFailed marks a store that refuses writes because one has failed.
	ErrFailed = errors.New("store has failed and must be reopened")
	// ErrCorrupt marks stored data that does not match its checksum or format.
	ErrCorrupt = errors.New("stored data is corrupt")
	// ErrInUse refuses a directory that is already open.
	ErrInUse = errors.New("directory is in use")
	// ErrFormat refuses a directory that holds a newer format or is not a store.
	ErrFormat = errors.New("unsupported directory")
	// ErrReadOnly refuses a change to a store that is opened with [Options.ReadOnly].
	ErrReadOnly = errors.New("database is opened read-only")
)

// Options configure [Open].
type Options struct {
	// FS is the file system; nil is the operating system's.
	FS vfs.FS
	// CacheBytes bounds Pebble's block cache and memtables together.
	CacheBytes int64
	// NoCompression stores blocks and the journal's groups as they are.
	NoCompression bool
	// JournalSegmentBytes, if positive, gives the store a [Journal], whose files
	// are cut at about this size.
	JournalSegmentBytes int64
	// ReadOnly opens an existing store, and changes nothing in its directory.
	ReadOnly bool
	// FileMode, unless it is zero, is the mode of the store's files and its backups'.
	FileMode fs.FileMode
	// Logger gets errors and stalls; nil is silent.
	Logger *slog.Logger
}

// Store is an ordered, durable map of bytes. It is safe for concurrent use.
type Store struct {
	dir        string
	ephemeral  bool
	readOnly   bool
	compresses bool
	format     int // of the files: older than formatVersion only if the store is read-only
	fileMode   fs.FileMode
	log        *slog.Logger
	fs         *guardFS
	lock       *dirLock
	journal    *Journal       // nil if the store has none
	direct     *direct.Reader // every write to Pebble goes through it
	slack      int64          // the dead bytes that Reclaim always tolerates

	tableOptions     *sstable.WriterOptions // for a checkpoint's tables
	compacted        chan struct{}          // holds a token after a compaction has ended
	drafts           atomic.Uint64          // numbers draft tables and backups
	batchedDeletions atomic.Int64           // by small checkpoints, and perhaps still in the memtable
	views            atomic.Int64           // how many are open

	writers sync.RWMutex // shared by writes, exclusive in a scrub's; taken inside mu
	copiers sync.RWMutex // shared by backups, exclusive in what would spoil one; taken inside mu

	mu sync.RWMutex // shared by every call into Pebble, exclusive in Close
	db *pebble.DB   // nil once closed
}

// Open opens or creates the store in dir. An empty dir keeps it in memory,
// unless opts names a file system.
func Open(dir string, opts Options) (*Store, error) {
	s := &Store{dir: dir, format: formatVersion, ephemeral: dir == "" && opts.FS == nil, compacted: make(chan struct{}, 1), direct: new(direct.Reader)}
	s.readOnly, s.fileMode, s.log = opts.ReadOnly, opts.FileMode, cmp.Or(opts.Logger, silent)
	s.compresses = !opts.NoCompression
	if dir == "" {
		s.dir = "store"
	}
	if err := s.open(opts); err != nil {
		return nil, fmt.Errorf("open %q: %w", dir, err)
	}
	return s, nil
}

func (s *Store) open(opts Options) error {
	fsys := opts.FS
	switch {
	case s.ephemeral:
		fsys = vfs.NewMem()
	case fsys == nil:
		fsys = vfs.Default
	}
	fsys = withMode(fsys, s.fileMode)
	acquire := s.acquire
	if s.readOnly {
		acquire = s.acquireForReading
	}
	journal, err := acquire(fsys)
	if err != nil {
		return err
	}
	s.fs = newGuardFS(fsys, s.dir, s.log)
	if err := s.openPebble(opts); err != nil {
		return errors.Join(s.fs.failure(), classify(err), s.lock.Close())
	}
	if s.Err() == nil {
		_ = s.failOn(s.openJournal(journal, opts.JournalSegmentBytes))
	}
	if s.Err() != nil {
		return s.Close()
	}
	return nil
}

func classify(err error) error {
	if err != nil && pebble.IsCorruptionError(err) && !errors.Is(err, ErrCorrupt) {
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return err
}

// Ephemeral reports whether the store vanishes when it is closed.
func (s *Store) Ephemeral() bool { return s.ephemeral }

// Err returns nil, or the failure, wrapping [ErrFailed], that stopped writes.
func (s *Store) Err() error { return s.fs.failure() }

// Fail stops all further change to the directory, as a crash would. Reads go on.
func (s *Store) Fail(cause error) { s.fs.fail(cause) }

// refusal returns nil if the store takes writes, and otherwise why it does not.
func (s *Store) refusal() error {
	if s.readOnly {
		return ErrReadOnly
	}
	return s.Err()
}

// failOn fails the store if err is not nil, and returns the store's failure.
func (s *Store) failOn(err error) error {
	if err != nil {
		s.Fail(classify(err))
	}
	return s.Err()
}

// use runs f unless the store is closed, and keeps it open meanwhile.
func (s *Store) use(f func(*pebble.DB) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.db == nil {
		return ErrClosed
	}
	return classify(f(s.db))
}

// DiskBytes returns the size of the store's files.
func (s *Store) DiskBytes() (size int64) {
	_ = s.use(func(db *pebble.DB) error {
		size = int64(db.Metrics().DiskSpaceUsage())
		if s.journal != nil {
			size += s.journal.diskBytes()
		}
		return nil
	})
	return size
}

// Close releases the directory and returns the store's failure, if it has one.
// Every [View] must have been closed.
func (s *Store) Close() error {
	s.fs.release()
	if s.journal != nil { // a checkpoint writes its tables outside s.mu
		s.journal.loading.Lock()
		defer s.journal.loading.Unlock()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return ErrClosed
	}
	if s.journal != nil {
		_ = s.failOn(s.journal.close(s.db))
	}
	// Flushing empties the log, so the seal need not cover it.
	var err error
	if s.refusal() == nil && !s.ephemeral {
		err = s.db.Flush()
	}
	s.direct.Close()
	err = errors.Join(err, s.db.Close())
	s.db = nil
	if err == nil && s.refusal() == nil && !s.ephemeral {
		err = seal(s.fs.FS, s.dir, segmentSuffix)
	}
	return errors.Join(s.Err(), err, s.lock.Close())
}
