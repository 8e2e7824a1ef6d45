package reads

import (
	"math"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
)

// All is a horizon that takes in every appended commit.
const All mvcc.Timestamp = math.MaxUint64

// Check returns a conflict if a commit up to horizon has overwritten the read.
func (r Key) Check(t *cc.Txn, horizon mvcc.Timestamp) error {
	var last mvcc.Change
	err := t.Snapshot().ChangesOf(r.Key, func(c mvcc.Change) bool {
		if c.Timestamp <= horizon {
			last = c
		}
		return c.Timestamp > horizon
	})
	if last.Timestamp > r.Seen {
		return t.Conflict(cc.CauseReadWrite, r.Key, last.Writer)
	}
	return err
}

// CheckSpans returns a conflict if a commit up to horizon has written in one of
// spans since it was read.
func CheckSpans(t *cc.Txn, spans []Span, horizon mvcc.Timestamp) error {
	found, err := Phantom(t, spans, func(o Overwrite) bool { return o.Commit <= horizon })
	if found.Commit != 0 {
		return earliest(t, spans, found).Conflict(t)
	}
	return err
}

// Overwrite is a write that a read did not see. The zero value is none.
type Overwrite struct {
	Commit mvcc.Timestamp
	Writer mvcc.TxID
	Key    mvcc.Key
	Span   *Span // nil if Key was read by itself
}

// Conflict returns the error of a transaction that has lost to the write.
func (o Overwrite) Conflict(t *cc.Txn) *cc.ConflictError {
	if o.Span == nil {
		return t.Conflict(cc.CauseReadWrite, o.Key, o.Writer)
	}
	return t.SpanConflict(cc.CausePhantom, o.Span.Span, o.Key, o.Writer)
}

// Phantom offers matches each write in one of spans since that was read, in no
// promised order, and returns the first that it accepts.
func Phantom(t *cc.Txn, spans []Span, matches func(Overwrite) bool) (found Overwrite, err error) {
	snapshot := t.Snapshot()
	for i := 0; i < len(spans) && found.Commit == 0 && err == nil; i++ {
		span := &spans[i]
		err = snapshot.Changes(span.Span, func(c mvcc.Change) bool {
			if o := (Overwrite{c.Timestamp, c.Writer, c.Key, span}); c.Timestamp > span.Seen && matches(o) {
				found = o
			}
			return found.Commit == 0
		})
	}
	return found, err
}
