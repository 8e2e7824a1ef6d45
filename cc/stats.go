package cc

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/contend/contend/mvcc"
)

// Stats describe a database at one moment. The counts are totals since opening, and
// never fall.
type Stats struct {
	Store  mvcc.Stats
	Scheme SchemeStats

	// Commits counts the transactions that have committed, read-only ones included.
	Commits int64
	// Conflicts counts the attempts that lost to another transaction, retried or not.
	Conflicts map[Cause]int64
	// Waits counts the waits for another transaction that have ended, and Waited is their time.
	Waits  int64
	Waited time.Duration
	// CacheHits counts the reads of a key, and the scans, that memory answered alone.
	// The others are Store.Misses. A transaction's hits count by the time it ends.
	CacheHits int64
}

// Stats returns the database's present figures.
func (db *DB) Stats() Stats {
	stats := Stats{Store: db.store.Stats()}
	if i, ok := db.engine.(Inspector); ok {
		stats.Scheme = i.Inspect()
	}
	db.meters.sum(&stats)
	return stats
}

// meters count for [DB.Stats]. They are striped so that processors share no cache
// line, and a transaction that meets no rival touches its stripe once, as it ends,
// unless it reads hundreds of times.
type meters struct {
	stripes [31]meterStripe

	mu   sync.Mutex // taken before a stripe's
	hits int64      // the last that was reported
	// openingMisses are those of the catalog and the scheme, before any transaction.
	openingMisses int64
}

type meterStripe struct {
	// recent has commits in its upper half and reads in its lower, so that one
	// addition counts both. It is drained before either half can overflow.
	recent atomic.Uint64

	mu                    sync.Mutex
	commits, reads, waits int64
	waited                time.Duration
	conflicts             map[Cause]int64
	_                     [72]byte
}

const (
	oneCommit = 1 << 32
	halfFull  = 1<<63 | 1<<31
)

// meter tends to give each processor its own stripe, because each allocates from its
// own page. Which stripe a transaction gets affects no result.
func (t *Txn) meter() *meterStripe {
	const pageBits = 13
	stripes := &t.db.meters.stripes
	return &stripes[uintptr(unsafe.Pointer(t))>>pageBits%uintptr(len(stripes))]
}

// countRead notes a read of a key, or a scan, that goes to the scheme.
func (t *Txn) countRead() {
	t.reads++
	if t.reads == math.MaxUint8 {
		t.flushCounts(0)
	}
}

// flushCounts adds the transaction's reads to the meters, with zero or oneCommit.
func (t *Txn) flushCounts(commit uint64) {
	t.meter().add(commit | uint64(t.reads))
	t.reads = 0
}

// add takes counts in the form of m.recent.
func (m *meterStripe) add(counts uint64) {
	if m.recent.Add(counts)&halfFull != 0 {
		m.mu.Lock()
		m.drain()
		m.mu.Unlock()
	}
}

// drain needs m.mu.
func (m *meterStripe) drain() {
	recent := m.recent.Swap(0)
	m.commits += int64(recent / oneCommit)
	m.reads += int64(recent % oneCommit)
}

// countConflict notes err if it is a conflict, and the first failure of the attempt.
// So the caller sets Txn.failure afterwards.
func (t *Txn) countConflict(err error) {
	if t.failure != nil || !Retryable(err) {
		return
	}
	cause := Cause("unknown")
	if conflict, ok := errors.AsType[*ConflictError](err); ok && conflict.Cause != "" {
		cause = conflict.Cause
	}
	m := t.meter()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conflicts == nil {
		m.conflicts = map[Cause]int64{}
	}
	m.conflicts[cause]++
}

// countWait notes a wait for another transaction that began at start.
func (t *Txn) countWait(start time.Time) {
	waited := t.db.clock.Since(start)
	m := t.meter()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waits++
	m.waited += waited
}

func (ms *meters) sum(stats *Stats) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	stats.Conflicts = map[Cause]int64{}
	var reads int64
	for i := range ms.stripes {
		m := &ms.stripes[i]
		m.mu.Lock()
		m.drain()
		reads += m.reads
		stats.Commits += m.commits
		stats.Waits += m.waits
		stats.Waited += m.waited
		for cause, count := range m.conflicts {
			stats.Conflicts[cause] += count
		}
		m.mu.Unlock()
	}
	// A running transaction's misses are counted before its reads, so the difference can dip.
	ms.hits = max(ms.hits, reads-(stats.Store.Misses-ms.openingMisses))
	stats.CacheHits = ms.hits
}

// logRetry reports a transaction that keeps losing: at its 10th attempt, its 100th, and so on.
func (t *Txn) logRetry(conflict error) {
	attempt := t.attempt
	for attempt > 10 && attempt%10 == 0 {
		attempt /= 10
	}
	if log := t.db.opts.Logger; log != nil && attempt == 10 {
		log.WarnContext(t.ctx, "a transaction keeps losing conflicts",
			"attempts", t.attempt, "transaction", uint64(t.origin), "error", conflict.Error())
	}
}
