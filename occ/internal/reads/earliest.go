package reads

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
)

// mostSearched bounds the search for an earliest write, during which other commits may be held off.
const mostSearched = 4096

// FirstWrites yields, in order, the first few thousand writes since snapshot, each with its
// commit. It yields none if the commits have left memory. A conflict names the earliest
// of them that caused it, so that its key and rival do not depend on how the store lays out its rows.
func FirstWrites(snapshot *mvcc.Snapshot) iter.Seq2[*mvcc.Commit, mvcc.Write] {
	return func(yield func(*mvcc.Commit, mvcc.Write) bool) {
		searched := 0
		for commit, err := range snapshot.Commits() {
			if err != nil {
				return
			}
			for w := range commit.Writes() {
				searched++
				if searched > mostSearched || !yield(commit, w) {
					return
				}
			}
		}
	}
}

// earliest returns the first write in one of spans since that was read, if it is among
// [FirstWrites]. Otherwise found, which is any such write, has to do.
func earliest(t *cc.Txn, spans []Span, found Overwrite) Overwrite {
	index := indexOf(spans)
	for commit, w := range FirstWrites(t.Snapshot()) {
		if span := index.find(w.Key, commit.Timestamp()); span != nil {
			return Overwrite{commit.Timestamp(), commit.Writer(), w.Key, span}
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
