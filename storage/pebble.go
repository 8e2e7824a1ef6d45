package storage

import (
	"math"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

const (
	minMemTable = 256 << 10
	minCache    = 4 * minMemTable
	// manifestBytes is the size at which Pebble may start another manifest. Every
	// ingestion adds to it, and Open reads it all.
	manifestBytes = 1 << 20
)

func (s *Store) openPebble(opts Options) (err error) {
	o := s.pebbleOptions(opts)
	var created, hasManifest atomic.Bool
	o.EventListener.FormatUpgrade = func(pebble.FormatMajorVersion) { created.Store(true) }
	o.EventListener.ManifestCreated = func(pebble.ManifestCreateInfo) { hasManifest.Store(true) }
	s.direct.Listen(o.EventListener)
	if s.db, err = pebble.Open(s.dir, o); err != nil {
		return err
	}
	// A flush starts another log and writes to the manifest. Pebble starts a new
	// store's log in its oldest format, in which all damage looks like the end.
	// And until it has written to a manifest, it backs up an empty one.
	if (created.Load() || !hasManifest.Load()) && !s.ephemeral && s.refusal() == nil {
		_ = s.failOn(s.db.Flush())
	}
	o.EnsureDefaults()
	s.tableOptions = new(o.MakeWriterOptions(0, s.db.TableFormat()))
	s.slack = max(opts.CacheBytes, minCache)
	if opts.JournalSegmentBytes > 0 && s.Err() == nil && s.tablesHoldAll() {
		s.direct.Start(s.fs.FS, s.dir, o.MakeReaderOptions(), max(opts.CacheBytes, minCache)/4)
	}
	return nil
}

// tablesHoldAll reports whether Pebble, which has just opened, is sure to have no write in a
// memtable. It has flushed what it found in its log, unless it may not write.
func (s *Store) tablesHoldAll() bool {
	if s.readOnly {
		return sealedAfterFlush(s.fs.FS, s.dir)
	}
	return s.db.Metrics().MemTable.Count == 1
}

func (s *Store) pebbleOptions(opts Options) *pebble.Options {
	const maxMemTable = 64 << 20
	cache := max(opts.CacheBytes, minCache)
	o := &pebble.Options{
		FS:                    s.fs,
		Lock:                  s.lock.pebble,
		Logger:                pebbleLogger{s.log, s.Fail},
		ReadOnly:              s.readOnly,
		FormatMajorVersion:    pebble.FormatValueSeparation,
		CacheSize:             cache,
		MemTableSize:          uint64(min(cache/4, maxMemTable)),
		DisableWAL:            s.ephemeral,
		MaxManifestFileSize:   manifestBytes,
		L0CompactionThreshold: 8, // compacts at four sublevels
		// A stalled write could never be woken once compactions fail, so
		// Throttle does the stalling.
		L0StopWritesThreshold:       math.MaxInt32,
		MemTableStopWritesThreshold: 3,
		EventListener: &pebble.EventListener{
			BackgroundError: s.backgroundError,
			DataCorruption:  s.logCorruption,
			WriteStallBegin: s.logWriteStall,
			CompactionEnd: func(pebble.CompactionInfo) {
				select {
				case s.compacted <- struct{}{}:
				default:
				}
			},
		},
	}
	o.Experimental.CompactionScheduler = &compactionScheduler{store: s}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	// A table of the usual size then has one index block, which spares each read a lookup.
	o.Levels[0].IndexBlockSize = 32 << 10
	if opts.NoCompression || s.ephemeral {
		o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	}
	if opts.JournalSegmentBytes > 0 {
		tuneForCheckpoints(o)
	}
	return o
}

// tuneForCheckpoints suits Pebble to a store whose bulk arrives as tables.
func tuneForCheckpoints(o *pebble.Options) {
	// Each checkpoint may overlap the whole store, so each compaction of level 0
	// rewrites all of the next level. It should do so seldom, and a store of
	// modest size should have no further level to rewrite.
	o.L0CompactionThreshold = 16 // compacts at eight sublevels
	o.LBaseMaxBytes = max(4*o.CacheSize, 64<<20)
	// The C allocator wastes part of what the cache uses, and the writing of
	// tables needs memory too.
	o.CacheSize = max(o.CacheSize/4*3, minCache)
	o.MemTableSize = min(uint64(o.CacheSize/4), 2<<20)
	// An ingestion is then durable in the manifest alone, whose damage is noticed.
	o.Experimental.DisableIngestAsFlushable = func() bool { return true }
	// Every checkpoint changes the position. If it shared a table with rows,
	// compactions would rewrite those rows again and again.
	o.Experimental.SpanPolicyFunc = func(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
		if string(start) <= positionKey {
			end = []byte(positionKey + "\x00")
		}
		return pebble.SpanPolicy{}, end, nil
	}
}
