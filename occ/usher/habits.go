package usher

import (
	"sync/atomic"

	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/internal/slots"
)

// habits predict whether a transaction will write what it reads.
type habits struct {
	// subjects has the scores of keys and spans, by hash. A key that has no history
	// of its own goes by the score of its space.
	subjects slots.Table[score]
	spaces   slots.Spaces[score]
}

// score is positive if more than three reads in four were followed by a write.
// Below that, a claim costs the other readers more than it saves the writers.
type score struct{ atomic.Int32 }

// learn takes one read. It leaves a score at its limit unwritten, so that readers can share its cache line.
func (s *score) learn(written bool, limit int32) {
	old := s.Load()
	moved := max(old-3, -limit)
	if written {
		moved = min(old+1, limit)
	}
	if moved != old {
		s.Store(moved)
	}
}

// A subject's score can outweigh that of its space twice over.
const (
	subjectLimit  = 8
	subjectWeight = 4
	spaceLimit    = 16
)

// spanHash stands for a span in habits and in claims. Only scans of the very same span share it.
func spanHash(span mvcc.Span) uint64 { return slots.Hash(span.Start) ^ 3*slots.Hash(span.End) }

func (h *habits) init() (err error) {
	h.subjects, err = slots.New[score](1 << 14)
	return err
}

func (h *habits) writesKey(key mvcc.Key) bool {
	return subjectWeight*h.subjects.Of(key).Load()+h.spaces.Of(key).Load() > 0
}

// writesMostIn reports whether the keys in the space of key are usually written when they are read.
func (h *habits) writesMostIn(key mvcc.Key) bool { return h.spaces.Of(key).Load() > 0 }

func (h *habits) writesIn(span mvcc.Span) bool { return h.subjects.At(spanHash(span)).Load() > 0 }

func (h *habits) learnKey(key mvcc.Key, written bool) {
	h.subjects.Of(key).learn(written, subjectLimit)
	h.spaces.Of(key).learn(written, spaceLimit)
}

func (h *habits) learnSpan(span mvcc.Span, written bool) {
	h.subjects.At(spanHash(span)).learn(written, subjectLimit)
}
