// Package occ holds what the optimistic schemes share: a record of what a
// transaction read, and its validation against the commits made since.
package occ

import (
	"cmp"
	"slices"
	"sort"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/internal/reads"
)

// ReadSet records the keys, absent ones too, and the spans that a transaction
// has read from its snapshot. The zero value is empty and must not be copied.
type ReadSet struct {
	keys  []mvcc.Key
	spans []mvcc.Span
	scans int // in progress; their spans may yet shrink
	first [10]mvcc.Key
}

// Add records key.
func (r *ReadSet) Add(key mvcc.Key) {
	if r.keys == nil {
		r.keys = r.first[:0]
	}
	const manyKeys = 1024
	if len(r.keys) == cap(r.keys) && len(r.keys) >= manyKeys { // rereading must not grow the set
		slices.Sort(r.keys)
		r.keys = slices.Compact(r.keys)
		r.keys = slices.Grow(r.keys, len(r.keys))
	}
	r.keys = append(r.keys, key)
}

// Scan scans the snapshot of t and records the part of span that it covers.
func (r *ReadSet) Scan(t *cc.Txn, span mvcc.Span, reverse bool, yield func(mvcc.Key, mvcc.Version) bool) error {
	place := len(r.spans)
	// The whole span is recorded until the scan ends, because the user may commit from within yield.
	r.spans = append(r.spans, span)
	r.scans++
	defer func() {
		r.scans--
		if r.scans == 0 && place > 0 && place == len(r.spans)-1 && r.spans[place-1] == r.spans[place] {
			r.spans = r.spans[:place] // repeating a scan must not grow the set
		}
	}()
	stop, err := t.ScanIn(nil, span, reverse, yield)
	if stop != "" {
		r.spans[place] = span.Through(stop, reverse)
	}
	return err
}

// Keys returns the recorded keys, perhaps with repeats. They must not be changed.
func (r *ReadSet) Keys() []mvcc.Key { return r.keys }

// Spans returns the recorded spans, which may overlap. They must not be changed.
func (r *ReadSet) Spans() []mvcc.Span { return r.spans }

// Change is another transaction's write of something recorded.
type Change struct {
	Key    mvcc.Key
	Writer cc.TxID
	// Span is the scanned span that holds Key. It is zero if Key itself was recorded.
	Span mvcc.Span
}

// Changed returns a write, since the snapshot of t, of anything recorded, or
// the zero Change. It costs a lookup for each key and each span and, if a span has
// changed, a bounded search for the earliest such change.
func (r *ReadSet) Changed(t *cc.Txn) (Change, error) {
	snapshot := t.Snapshot()
	for _, key := range r.keys {
		if newer, err := snapshot.Newer(key); err != nil {
			return Change{}, err
		} else if newer.Timestamp != 0 {
			return Change{Key: key, Writer: newer.Writer}, nil
		}
	}
	spans := disjoint(r.spans)
	for _, span := range spans {
		var phantom Change
		err := snapshot.Changes(span, func(c mvcc.Change) bool {
			phantom = Change{c.Key, c.Writer, span}
			return false
		})
		if err != nil {
			return phantom, err
		}
		if phantom.Key != "" {
			return earliest(snapshot, spans, phantom), nil
		}
	}
	return Change{}, nil
}

// earliest returns the first write since snapshot in spans, which are disjoint and in order, if
// it is among [reads.FirstWrites]. Otherwise found, which is any such write, has to do.
func earliest(snapshot *mvcc.Snapshot, spans []mvcc.Span, found Change) Change {
	for commit, w := range reads.FirstWrites(snapshot) {
		i := sort.Search(len(spans), func(i int) bool { return spans[i].End > w.Key })
		if i < len(spans) && spans[i].Start <= w.Key {
			return Change{w.Key, commit.Writer(), spans[i]}
		}
	}
	return found
}

// Validate returns a conflict if anything recorded has [ReadSet.Changed].
func (r *ReadSet) Validate(t *cc.Txn) error {
	if len(r.keys) == 0 && len(r.spans) == 0 {
		return nil
	}
	switch c, err := r.Changed(t); {
	case c.Key == "":
		return err
	case c.Span == mvcc.Span{}:
		return t.Conflict(cc.CauseReadWrite, c.Key, c.Writer)
	default:
		return t.SpanConflict(cc.CausePhantom, c.Span, c.Key, c.Writer)
	}
}

// Unchanged returns a conflict with the given cause if a commit since the
// snapshot of t has written key.
func Unchanged(t *cc.Txn, key mvcc.Key, cause cc.Cause) error {
	newer, err := t.Snapshot().Newer(key)
	if newer.Timestamp != 0 {
		return t.Conflict(cause, key, newer.Writer)
	}
	return err
}

// disjoint returns the union of spans, in order.
func disjoint(spans []mvcc.Span) []mvcc.Span {
	if len(spans) < 2 {
		return spans
	}
	sorted := slices.Clone(spans)
	slices.SortFunc(sorted, func(a, b mvcc.Span) int { return cmp.Compare(a.Start, b.Start) })
	union := sorted[:1]
	for _, span := range sorted[1:] {
		if last := &union[len(union)-1]; span.Start < last.End {
			last.End = max(last.End, span.End)
		} else {
			union = append(union, span)
		}
	}
	return union
}
