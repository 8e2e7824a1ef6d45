package runner

import (
	"errors"
	"iter"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/history"
	"github.com/contend/contend/experiments/workload"
	"github.com/contend/contend/lock"
)

// tx is the [workload.Tx] of one client, used again for each attempt.
type tx struct {
	meter
	inner    *cc.Tx
	recorder *recorder
	// log is the attempt's place in the history, or nil if it is not recorded.
	log        *history.Txn
	violations []error
	scratch    []byte
}

// begin comes before the database's own, as the history requires.
func (t *tx) begin(client int) {
	t.forget()
	t.violations = nil
	if t.recorder != nil {
		t.log = t.recorder.history.Begin(client)
	}
}

// end comes after the database has answered.
func (t *tx) end(err error) {
	if t.log == nil {
		return
	}
	switch outcomeOf(err) {
	case workload.Committed:
		t.log.Commit()
	case workload.Unknown:
		t.log.Unknown()
	default:
		t.log.Abort()
	}
	t.log = nil
}

// abandon ends an attempt that was expected but never made.
func (t *tx) abandon() { t.end(workload.ErrRollback) }

// tagged returns value as it is stored, valid until the next call, and its write.
func (t *tx) tagged(value []byte) ([]byte, history.Value) {
	if t.recorder == nil {
		return value, untagged
	}
	write := t.recorder.lastWrite.Add(1)
	t.recorder.documents.Write(history.Value(write), value)
	t.scratch = appendTag(append(t.scratch[:0], value...), write)
	return t.scratch, history.Value(write)
}

// saw records a read of a stored value and returns the workload's part of it.
func (t *tx) saw(table string, key, stored []byte) []byte {
	value, write := t.recorder.untag(stored)
	t.oweRead(len(value))
	if t.log != nil {
		t.log.Read(table, key, write)
	}
	return value
}

func (t *tx) missed(table string, key []byte) {
	if t.log != nil {
		t.log.Read(table, key, history.Absent)
	}
}

func (t *tx) wrote(table string, key []byte, size int, write history.Value) {
	t.oweWrite(size)
	if t.log != nil {
		t.log.Write(table, key, write)
	}
}

func (t *tx) get(kind term, table string, key []byte, get func(string, []byte) ([]byte, error)) ([]byte, error) {
	if err := t.payStatement(kind, table, key); err != nil {
		return nil, err
	}
	stored, err := get(table, key)
	if err == nil {
		return t.saw(table, key, stored), nil
	}
	if errors.Is(err, cc.ErrNotFound) {
		t.missed(table, key)
	}
	return nil, err
}

func (t *tx) Get(table string, key []byte) ([]byte, error) {
	return t.get(plain, table, key, t.inner.Get)
}

func (t *tx) GetForUpdate(table string, key []byte) ([]byte, error) {
	return t.get(lockTerm, table, key, t.inner.GetForUpdate)
}

func (t *tx) GetFor(table string, key []byte, strength lock.Strength) ([]byte, error) {
	return t.get(lockTerm, table, key, func(table string, key []byte) ([]byte, error) { return t.inner.GetFor(table, key, strength) })
}

func (t *tx) set(kind term, table string, key, value []byte, set func(string, []byte, []byte) error) error {
	if err := t.payStatement(kind, table, key); err != nil {
		return err
	}
	stored, write := t.tagged(value)
	if err := set(table, key, stored); err != nil {
		return err
	}
	t.wrote(table, key, len(value), write)
	if kind == insertTerm && t.table != nil {
		t.grown = append(t.grown, t.table)
	}
	return nil
}

func (t *tx) Put(table string, key, value []byte) error {
	return t.set(plain, table, key, value, t.inner.Put)
}

// Insert records no read: a check for uniqueness may look past the snapshot.
func (t *tx) Insert(table string, key, value []byte) error {
	return t.set(insertTerm, table, key, value, t.inner.Insert)
}

func (t *tx) Delete(table string, key []byte) error {
	if err := t.payStatement(plain, table, key); err != nil {
		return err
	}
	err := t.inner.Delete(table, key)
	if err == nil {
		t.wrote(table, key, deleted, history.Absent)
	}
	return err
}

// eachRow charges for a statement and passes its rows to visit, which reports
// whether to go on. It reports whether they ran to their end.
func (t *tx) eachRow(table string, rows iter.Seq2[cc.Row, error], visit func(cc.Row) bool) (ended bool, _ error) {
	if err := t.payStatement(scanTerm, table, nil); err != nil {
		return false, err
	}
	for row, err := range rows {
		if err != nil || !visit(row) {
			return false, err
		}
	}
	return true, nil
}

// scan reads a range. Its visit receives the scan's record, nil if there is none.
func (t *tx) scan(table string, r cc.Range, reverse bool, visit func(*history.Scan, cc.Row) bool) error {
	rows := t.inner.Scan(table, r)
	if reverse {
		rows = t.inner.ScanReverse(table, r)
	}
	var record *history.Scan
	if t.log != nil {
		record = t.log.Scan(table, history.Range{Start: r.Start, End: r.End, Reverse: reverse})
	}
	ended, err := t.eachRow(table, rows, func(row cc.Row) bool {
		t.oweRead(t.recorder.untaggedSize(row.Value))
		return visit(record, row)
	})
	if ended && record != nil {
		record.Done()
	}
	return err
}

func (t *tx) scanRows(table string, r cc.Range, reverse bool) iter.Seq2[cc.Row, error] {
	return func(yield func(cc.Row, error) bool) {
		err := t.scan(table, r, reverse, func(record *history.Scan, row cc.Row) bool {
			value, write := t.recorder.untag(row.Value)
			if record != nil {
				record.Row(row.Key, write)
			}
			return yield(cc.Row{Key: row.Key, Value: value}, nil)
		})
		if err != nil {
			yield(cc.Row{}, err)
		}
	}
}

func (t *tx) Scan(table string, r cc.Range) iter.Seq2[cc.Row, error] {
	return t.scanRows(table, r, false)
}

func (t *tx) ScanReverse(table string, r cc.Range) iter.Seq2[cc.Row, error] {
	return t.scanRows(table, r, true)
}

// Find records the rows that it returns and the absence of others. They date
// from its start, so all are recorded before the caller can write.
func (t *tx) Find(table, field string, values ...cc.Scalar) iter.Seq2[cc.Row, error] {
	return func(yield func(cc.Row, error) bool) {
		var rows []cc.Row
		s := t.newLookup(table, field, values, func(row cc.Row) bool {
			rows = append(rows, row)
			return true
		})
		ended, err := t.eachRow(table, t.inner.Find(table, field, values...), s.test)
		if ended {
			s.done()
		}
		for _, row := range rows {
			if !yield(row, nil) {
				return
			}
		}
		if err != nil {
			yield(cc.Row{}, err)
		}
	}
}

func (t *tx) Call(f func(*cc.Tx) error) error {
	if err := t.payStatement(plain, "", nil); err != nil {
		return err
	}
	return f(t.inner)
}

func (t *tx) LockTable(table string, mode lock.Mode) error {
	return t.Call(func(inner *cc.Tx) error { return inner.LockTable(table, mode) })
}

func (t *tx) Table(name string) (cc.TableInfo, error) {
	if err := t.payStatement(plain, "", nil); err != nil {
		return cc.TableInfo{}, err
	}
	return t.inner.Table(name)
}

func (t *tx) AlterTable(name string, properties map[string]string) error {
	return t.Call(func(inner *cc.Tx) error { return inner.AlterTable(name, properties) })
}

func (t *tx) CreateIndex(table, field string) error {
	return t.reindex(indexChange{table, field, true}, (*cc.Tx).CreateIndex)
}

func (t *tx) DropIndex(table, field string) error {
	return t.reindex(indexChange{table, field, false}, (*cc.Tx).DropIndex)
}

// reindex runs a statement on an index. The costs follow the change once it has committed.
func (t *tx) reindex(change indexChange, statement func(inner *cc.Tx, table, field string) error) error {
	err := t.Call(func(inner *cc.Tx) error { return statement(inner, change.table, change.field) })
	if err == nil {
		t.reindexed = append(t.reindexed, change)
	}
	return err
}

func (t *tx) Pause(d time.Duration) error { return t.pay(job{latency: max(d, 0)}) }

func (t *tx) Report(violation error) {
	if violation != nil {
		t.violations = append(t.violations, violation)
	}
}
