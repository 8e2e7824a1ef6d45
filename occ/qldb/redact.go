package qldb

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

var (
	beforePurge = fault.Declare("qldb/before-purge", "redactions are recorded and their data is still in files; failing leaves them unfinished")
	afterPurge  = fault.Declare("qldb/after-purge", "redacted data is in no file and the completion is not yet recorded; failing leaves it unfinished")
)

const causeRedaction cc.Cause = "redaction"

// redaction is a recorded request whose data may still be in files.
type redaction struct {
	request entry
	holder  mvcc.Key // of the block or page that held the data
}

type redactions struct {
	mu sync.Mutex
	// pending has the blocks under redaction: nil while the request is being recorded.
	pending map[Address]*redaction
	running *redactorRun
	// accepted rises once a request is visible, and before Redact returns.
	accepted atomic.Uint64
}

// redactorRun is one batch of the background work.
type redactorRun struct {
	done clock.Event
	err  error // set before done fires
}

// Redact removes the data of the revision that the block at an address gave a
// document, and keeps its hash, so digests and proofs still verify. When it
// returns, the request is durable and the ledger no longer shows the data.
// Purging the files goes on in the background, also after a crash; see
// [Scheme.AwaitRedactions]. That includes the table's ordered indexes, but not
// the document's key. A [cc.Watcher] that has not yet passed the block gets
// [cc.ErrTooFarBehind].
//
// Until then, any other redaction in that block gets [ErrOccConflict], and
// afterwards a repeat gets [ErrAlreadyRedacted]. A revision that nothing has
// replaced or removed gets [ErrCurrentRevision].
func (s *Scheme) Redact(ctx context.Context, a Address, table string, key []byte) error {
	l, err := s.openFor(ctx)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	defer l.startRedactor()
	if !l.redactions.reserve(a) {
		l.conflicts.Add(1)
		return asOccConflict(&cc.ConflictError{
			SQLState: cc.StateConflict, Cause: causeRedaction, Table: table, Key: slices.Clone(key),
			Err: fmt.Errorf("block %d is being redacted", a),
		})
	}
	r, err := l.requestRedaction(ctx, a, table, string(key))
	l.redactions.mu.Lock()
	defer l.redactions.mu.Unlock()
	l.redactions.pending[a] = r
	if err != nil {
		delete(l.redactions.pending, a)
		return err
	}
	l.redactions.accepted.Add(1)
	return nil
}

// AwaitRedactions returns once every redaction accepted so far is complete: its
// data is in no file of the directory. That takes until the transactions begun
// before it have ended, so do not call it from one. If the work fails, it
// returns why, and the next call tries again.
func (s *Scheme) AwaitRedactions(ctx context.Context) error {
	l, err := s.openFor(ctx)
	if err != nil {
		return err
	}
	if l.opened.damage != nil {
		return l.opened.damage
	}
	for a, r := range l.redactions.recorded() {
		for l.redactions.holds(a, r) {
			run := l.startRedactor()
			if run == nil {
				continue
			}
			if err := l.host.Clock().Wait(ctx, &run.done, clock.Forever); err != nil {
				return err
			}
			if run.err != nil {
				return run.err
			}
		}
	}
	return nil
}

func (rs *redactions) reserve(a Address) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if _, busy := rs.pending[a]; busy {
		return false
	}
	rs.pending[a] = nil
	return true
}

func (rs *redactions) holds(a Address, r *redaction) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return rs.pending[a] == r
}

// recorded yields the redactions that are pending now, by address.
func (rs *redactions) recorded() iter.Seq2[Address, *redaction] {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	pending := maps.Clone(rs.pending)
	return func(yield func(Address, *redaction) bool) {
		for _, a := range slices.Sorted(maps.Keys(pending)) {
			if pending[a] != nil && !yield(a, pending[a]) {
				return
			}
		}
	}
}

// replacedRevision finds a revision that may be redacted. Once replaced it
// stays so, which is why no commit can invalidate the answer.
func (l *ledger) replacedRevision(a Address, table, key string) (at location, _ error) {
	var target Revision
	replaced := false
	err := l.history(table, key, func(r Revision, page location) bool {
		if r.Address == a && r.Kind.ofDocument() {
			target, at = r, page
		}
		replaced = r.Address > a && r.Kind != Unrecorded
		return !replaced
	})
	switch {
	case err != nil:
	case target.Kind == 0:
		err = noRevision(a, table, key)
	case target.Kind == Deleted:
		err = fmt.Errorf("%w: block %d deleted the document, and has no data to redact", cc.ErrInvalid, a)
	case target.Redacted:
		err = ErrAlreadyRedacted
	case !replaced:
		err = ErrCurrentRevision
	}
	return at, err
}

// requestRedaction commits, at once, the page without the data, a block that
// says so, the note from which a crash resumes, and the write that keeps the
// data from watchers. The caller has reserved a.
func (l *ledger) requestRedaction(ctx context.Context, a Address, table, key string) (*redaction, error) {
	at, err := l.replacedRevision(a, table, key)
	if err != nil {
		return nil, err
	}
	block, entries, err := l.readPage(at)
	if err != nil {
		return nil, err
	}
	r := &redaction{holder: l.keys.pageKey(block, at.page)}
	var page []byte
	for _, e := range entries {
		if e.kind == Written && e.table == table && e.key == key {
			r.request = entry{kind: RedactionRequested, space: e.space, table: table, key: key, data: strconv.AppendInt(nil, int64(a), 10)}
			hash := e.dataHash()
			e.redacted, e.data = true, hash[:]
		}
		page = e.append(page)
	}
	if block.pages == 0 {
		page = append(block.appendTrailer(page), block.subtrees...)
	}
	note := r.request.append(binary.AppendUvarint(nil, uint64(at.page)))
	err = l.commit(ctx, []entry{r.request}, []mvcc.Write{
		{Key: r.holder, Value: page},
		{Key: l.keys.key(redactionKeys, int64(a)), Value: note},
		cc.Withholding(block.commit),
	})
	if err == nil {
		l.store.Withhold(block.commit)
	}
	return r, err
}

// redactionTarget returns the address that a request or completion names, or -1.
func redactionTarget(e *entry) Address {
	a, err := strconv.ParseInt(string(e.data), 10, 64)
	if err != nil {
		return -1
	}
	return Address(a)
}

func (l *ledger) loadRedactions(v view) error {
	l.redactions.pending = map[Address]*redaction{}
	var unreadable error
	err := v.loadByAddress(redactionKeys, "a redaction", func(a Address, d *decoder) {
		page, request := d.number(math.MaxInt32), d.entry()
		d.bad = d.bad || a >= v.blocks || request.kind != RedactionRequested
		if d.bad {
			return
		}
		if block, err := v.record(a); err != nil {
			unreadable = err
		} else {
			l.redactions.pending[a] = &redaction{request, l.keys.pageKey(block, int(page))}
		}
	})
	return cmp.Or(err, unreadable)
}

// startRedactor returns the run in progress, which it starts if there is work.
func (l *ledger) startRedactor() *redactorRun {
	rs := &l.redactions
	rs.mu.Lock()
	defer rs.mu.Unlock()
	work := false
	for _, r := range rs.pending {
		work = work || r != nil
	}
	if rs.running != nil || !work || l.opened.damage != nil {
		return rs.running
	}
	run := new(redactorRun)
	started := l.store.Go(func(ctx context.Context) {
		defer run.done.Fire()
		run.err = l.purge(ctx)
		if ctx.Err() != nil && run.err != nil {
			run.err = cc.ErrClosed
		}
		rs.mu.Lock()
		rs.running = nil
		rs.mu.Unlock()
		if run.err == nil {
			l.startRedactor()
		}
	})
	if started {
		rs.running = run
	} else {
		run.err = cc.ErrClosed
		run.done.Fire()
	}
	return run
}

// purge completes the redactions that are recorded, with one scrub for all.
func (l *ledger) purge(ctx context.Context) error {
	if err := l.host.Hit(ctx, beforePurge); err != nil {
		return err
	}
	var (
		keys        []mvcc.Key
		tables      []string
		completions []entry
		notes       []mvcc.Write
	)
	batch := l.redactions.recorded()
	for a, r := range batch {
		done := r.request
		done.kind = RedactionCompleted
		keys = append(keys, r.holder, done.space.Key(done.key)) // the row held the data too
		tables = append(tables, done.table)
		completions = append(completions, done)
		notes = append(notes, mvcc.Write{Key: l.keys.key(redactionKeys, int64(a)), Delete: true})
	}
	if err := l.store.ScrubWithSpans(ctx, keys, l.host.IndexedValues(tables)); err != nil {
		return err
	}
	if err := l.host.Hit(ctx, afterPurge); err != nil {
		return err
	}
	if err := l.commit(ctx, completions, notes); err != nil {
		return err
	}
	l.redacts.Add(int64(len(completions)))
	l.redactions.mu.Lock()
	defer l.redactions.mu.Unlock()
	for a := range batch {
		delete(l.redactions.pending, a)
	}
	return nil
}
