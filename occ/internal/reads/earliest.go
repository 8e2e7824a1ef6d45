package reads

import (
	"cmp"
	"slices"
	"sort"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
)

// earliest returns the first write in one of spans since that was read, given
// one such write. A conflict names the first, so that the key and the rival do
// not depend on how the store lays out its rows. If the commits have left
// memory, the given write has to do.
func earliest(t *cc.Txn, spans []Span, found Overwrite) Overwrite {
	index := indexOf(spans)
	for commit, err := range t.Snapshot().Commits() {
		if err != nil {
			break
		}
		if o := index.overwrite(commit); o.Commit != 0 {
			return o
		}
	}
	return found
}

// spanIndex holds spans in order of their starts.
type spanIndex []indexedSpan

type indexedSpan struct {
	*Span
	reach mvcc.Key // the greatest end so far
}

func indexOf(spans []Span) spanIndex {
	index := make(spanIndex, len(spans))
	for i := range spans {
		index[i].Span = &spans[i]
	}
	slices.SortStableFunc(index, func(a, b indexedSpan) int { return cmp.Compare(a.Start, b.Start) })
	var reach mvcc.Key
	for i := range index {
		reach = max(reach, index[i].End)
		index[i].reach = reach
	}
	return index
}

func (index spanIndex) overwrite(commit *mvcc.Commit) Overwrite {
	for w := range commit.Writes() {
		if span := index.find(w.Key, commit.Timestamp()); span != nil {
			return Overwrite{commit.Timestamp(), commit.Writer(), w.Key, span}
		}
	}
	return Overwrite{}
}

// find returns a span that holds key and was read before the commit at ts.
func (index spanIndex) find(key mvcc.Key, ts mvcc.Timestamp) *Span {
	after := sort.Search(len(index), func(i int) bool { return index[i].Start > key })
	for i := after - 1; i >= 0 && index[i].reach > key; i-- {
		if s := index[i].Span; key < s.End && s.Seen < ts {
			return s
		}
	}
	return nil
}
