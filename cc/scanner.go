package cc

import "github.com/contend/contend/mvcc"

// scanner lays a transaction's own writes over the committed keys of a span.
type scanner struct {
	txn     *Txn
	visit   visitor
	reverse bool
	stopped bool // visit wants no more, or err is set
	err     error
	merge   *merge // nil if the transaction has written nothing in the span
}

// merge is the part of a scanner that only a scan over own writes needs.
type merge struct {
	own ownWrites
	// skipped counts the deletions that came before the first key visited, and
	// leading is the part of the span before that key. It is zero once a key has come.
	skipped int
	leading mvcc.Span
}

// scanCommitted passes the scheme's scan to yield, which sets s.err if it fails.
func (s *scanner) scanCommitted(span mvcc.Span, yield func(mvcc.Key, mvcc.Version) bool) error {
	if span.Start >= span.End {
		return nil
	}
	t := s.txn
	t.beginCommittedScan()
	defer t.endScan()
	return s.outcome(t.control.Scan(span, s.reverse, yield))
}

// beginCommittedScan counts a read, and keeps the snapshot until [Txn.endScan].
func (t *Txn) beginCommittedScan() {
	t.countRead()
	t.scans++
}

// outcome returns the error of a scan whose source has returned err. The visitor's own comes first.
func (s *scanner) outcome(err error) error {
	if err != nil && s.err == nil {
		return s.txn.refused(err)
	}
	return s.err
}

func (s *scanner) scan(span mvcc.Span) error {
	t := s.txn
	if !t.buffer.writesIn(span) {
		return s.scanCommitted(span, s.emit)
	}
	t.scans++ // keeps the snapshot from one piece to the next
	defer t.endScan()
	s.merge = &merge{own: t.buffer.within(span, s.reverse), leading: span}
	hollows := t.knownHollows()
	for rest := span; rest.Start < rest.End && !s.stopped; {
		whole := rest
		var piece mvcc.Span
		piece, rest = hollows.firstPiece(whole, s.reverse)
		if piece.Start >= piece.End {
			continue
		}
		if t.isolation == ReadCommitted {
			// The user's code may replace the snapshot, which a second piece would then read.
			piece, rest = whole, mvcc.Span{}
		}
		own := &s.merge.own
		own.seek(piece)
		if err := s.scanCommitted(piece, s.mergeCommitted); err != nil {
			return err
		}
		for own.valid && !s.stopped {
			s.emitOwn()
		}
	}
	if s.err == nil {
		s.endLeading(s.merge.leading)
	}
	return s.err
}

// mergeCommitted emits the own writes that come before a committed key, and then
// that key unless one of them has replaced it.
func (s *scanner) mergeCommitted(key mvcc.Key, v mvcc.Version) bool {
	own := &s.merge.own
	for own.valid && !s.stopped && !s.isBefore(key, own.write.Key) {
		replaces := own.write.Key == key
		s.emitOwn()
		if replaces {
			return !s.stopped
		}
	}
	return !s.stopped && s.emit(key, v)
}

func (s *scanner) isBefore(a, b mvcc.Key) bool {
	if s.reverse {
		return a > b
	}
	return a < b
}

func (s *scanner) emitOwn() {
	w := s.merge.own.write
	s.merge.own.advance()
	if w.Delete {
		s.merge.skipped++
	} else {
		s.emit(w.Key, mvcc.Version{Value: w.Value})
	}
}

func (s *scanner) emit(key mvcc.Key, v mvcc.Version) bool {
	if m := s.merge; m != nil && m.leading != (mvcc.Span{}) {
		s.endLeading(m.leading.After(key, !s.reverse))
	}
	more, err := s.visit(key, v.Value)
	if more && err == nil {
		err = s.txn.usable()
	}
	s.stopped, s.err = !more || err != nil, err
	return !s.stopped
}

// endLeading is told the part of the span that came before the first key visited. No
// code of the user's has run since the scan began, so that part is still hollow.
func (s *scanner) endLeading(hollow mvcc.Span) {
	if m := s.merge; m.leading != (mvcc.Span{}) && m.skipped >= minHollow {
		s.txn.noteHollow(hollow)
	}
	s.merge.leading = mvcc.Span{}
}
