package mvcc

import (
	"context"

	"github.com/contend/contend/storage"
)

// The store holds package storage's types only through the interfaces below. The
// compiler builds every generic type that an imported struct can reach again in
// each importing package, and Pebble's cost seconds for each scheme and test.

// disk is a [storage.Store].
type disk interface {
	storage.Reader
	Backup(dest string) error
	Close() error
	DiskBytes() int64
	Ephemeral() bool
	Err() error
	Fail(cause error)
	Reclaim(ctx context.Context) error
	Scrub(ctx context.Context, keys []string, start, end string) error
	ScrubKeys(ctx context.Context, spans []storage.Span) error
	Throttle() error

	journal() diskJournal
	keepJournal(bytes int64)
	journalStart() Timestamp
	readJournal(from storage.Bookmark) (records []byte, next storage.Bookmark, err error)
	view() (*diskView, error)
	// write applies a batch, without a sync.
	write(fill func(diskBatch)) error
	checkpoint(through Timestamp, fill func(diskWriter) error) error
}

// diskJournal is a [storage.Journal].
type diskJournal interface {
	Append(last uint64, part []byte, more bool) error
	Checkpointed() uint64
	Cut() (last uint64, err error)
	Replay(visit func(records []byte) error) error
	Sync() error
	Trim() error
}

// diskView holds a [storage.View].
type diskView struct {
	viewReader
}

type viewReader interface {
	storage.Reader
	Close()
}

// diskWriter is a [storage.CheckpointWriter] or a [storage.Batch].
type diskWriter interface {
	Set(key string, value []byte)
	Delete(key string)
	DeleteRange(start, end string)
}

// diskBatch is a [storage.Batch].
type diskBatch interface {
	diskWriter
	Len() int
}

type storageDisk struct{ *storage.Store }

func openDisk(dir string, opts storage.Options) (disk, error) {
	store, err := storage.Open(dir, opts)
	if err != nil {
		return nil, err
	}
	return storageDisk{store}, nil
}

func (d storageDisk) journal() diskJournal { return d.Journal() }

func (d storageDisk) keepJournal(bytes int64) { d.Journal().Keep(bytes) }

func (d storageDisk) journalStart() Timestamp { return Timestamp(d.Journal().Start()) }

func (d storageDisk) readJournal(from storage.Bookmark) ([]byte, storage.Bookmark, error) {
	return d.Journal().Read(from)
}

func (d storageDisk) view() (*diskView, error) {
	view, err := d.View()
	if err != nil {
		return nil, err
	}
	return &diskView{view}, nil
}

func (d storageDisk) write(fill func(diskBatch)) error {
	return d.Write(false, func(b *storage.Batch) { fill(b) })
}

func (d storageDisk) checkpoint(through Timestamp, fill func(diskWriter) error) error {
	return d.Journal().Checkpoint(uint64(through), func(out *storage.CheckpointWriter) error { return fill(out) })
}
