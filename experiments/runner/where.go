package runner

import (
	"bytes"
	"errors"
	"slices"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/history"
	"github.com/contend/contend/experiments/internal/recorded"
)

// search records the rows that a statement tests its predicate on. They come
// in key order, and then again if they changed while the statement waited.
type search struct {
	tx      *tx
	table   string
	where   func(cc.Row) bool
	record  *history.Scan // nil for a single key
	point   bool          // the statement names one key
	key     []byte        // that key
	matched [][]byte      // the keys that satisfy where, in order; only a delete keeps them
	last    []byte        // the greatest key so far
	field   string        // that of a lookup
	// tested counts the rows so far, and testedBytes adds up their values.
	tested, testedBytes int
}

// onlyKey returns the key of a range that has room for just one, and otherwise nil.
func onlyKey(r cc.Range) []byte {
	if n := len(r.Start); len(r.End) == n+1 && r.End[n] == 0 && bytes.HasPrefix(r.End, r.Start) {
		return r.End[:n]
	}
	return nil
}

func (t *tx) newSearch(table string, r cc.Range, where func(cc.Row) bool) search {
	s := search{tx: t, table: table, where: where, key: r.Start, point: onlyKey(r) != nil}
	if !s.point && t.log != nil {
		s.record = t.log.Scan(table, history.Range{Start: r.Start, End: r.End})
	}
	return s
}

// newLookup is newSearch for the rows whose field has one of some values.
func (t *tx) newLookup(table, field string, values []cc.Scalar, where func(cc.Row) bool) search {
	s := search{tx: t, table: table, where: where, field: field}
	if t.log != nil {
		s.record = t.log.Lookup(table, field, recorded.FieldValues(values)...)
	}
	return s
}

func (s *search) test(row cc.Row) bool {
	if s.record == nil || s.tested > 0 && bytes.Compare(row.Key, s.last) <= 0 {
		row.Value = s.tx.saw(s.table, row.Key, row.Value)
	} else {
		var write history.Value
		row.Value, write = s.tx.recorder.untag(row.Value)
		s.record.Row(row.Key, write)
		s.last = append(s.last[:0], row.Key...)
		s.tx.oweRead(len(row.Value))
	}
	s.tested++
	s.testedBytes += len(row.Value)
	return s.where == nil || s.where(row)
}

func (s *search) done() {
	if s.field != "" {
		s.tx.oweLookup(s.field, s.tested, s.testedBytes)
	}
	if s.record != nil {
		s.record.Done()
	} else if s.point && s.tested == 0 {
		s.tx.missed(s.table, s.key)
	}
}

// changed is done for a statement that has changed so many rows.
func (s *search) changed(count int) {
	s.done()
	if !s.point {
		s.tx.oweRange(count)
	}
}

type setter = func(cc.Row) ([]byte, error)

func (t *tx) UpdateWhere(table string, r cc.Range, where func(cc.Row) bool, set setter) (int, error) {
	if set == nil {
		// The database refuses a nil function, and its error is the one to return.
		return t.inner.UpdateWhere(table, r, where, nil)
	}
	if err := t.payStatement(whereTerm, table, onlyKey(r)); err != nil {
		return 0, err
	}
	s := t.newSearch(table, r, where)
	return s.update(set, func(set setter) (int, error) { return t.inner.UpdateWhere(table, r, s.test, set) })
}

func (t *tx) UpdateByField(table, field string, values []cc.Scalar, where func(cc.Row) bool, set setter) (int, error) {
	if set == nil {
		// The database refuses a nil function, and its error is the one to return.
		return t.inner.UpdateByField(table, field, values, where, nil)
	}
	if err := t.payStatement(whereTerm, table, nil); err != nil {
		return 0, err
	}
	s := t.newLookup(table, field, values, where)
	return s.update(set, func(set setter) (int, error) { return t.inner.UpdateByField(table, field, values, s.test, set) })
}

// update runs a statement that gives rows the values from set, and records its writes.
func (s *search) update(set setter, statement func(setter) (int, error)) (int, error) {
	type update struct {
		key   []byte
		size  int
		write history.Value
	}
	t, updates := s.tx, make([]update, 0, 1)
	count, err := statement(func(row cc.Row) ([]byte, error) {
		row.Value, _ = t.recorder.untag(row.Value)
		value, err := set(row)
		stored, write := t.tagged(value)
		updates = append(updates, update{row.Key, len(value), write})
		return stored, err
	})
	if err != nil {
		return 0, err
	}
	s.changed(count)
	for _, u := range updates {
		t.wrote(s.table, u.key, u.size, u.write)
	}
	return count, nil
}

func (t *tx) DeleteWhere(table string, r cc.Range, where func(cc.Row) bool) (int, error) {
	if err := t.payStatement(whereTerm, table, onlyKey(r)); err != nil {
		return 0, err
	}
	s := t.newSearch(table, r, where)
	count, err := t.inner.DeleteWhere(table, r, s.testAndKeep)
	if err != nil {
		return 0, err
	}
	s.changed(count)
	// At read committed a rival may have deleted some of them first. Which is
	// not known, but deleting a row that is gone changes nothing.
	if count > 0 {
		for _, key := range s.matched {
			t.wrote(table, key, deleted, history.Absent)
		}
	}
	return count, nil
}

func (t *tx) DeleteByField(table, field string, values []cc.Scalar, where func(cc.Row) bool) (int, error) {
	if err := t.payStatement(whereTerm, table, nil); err != nil {
		return 0, err
	}
	s := t.newLookup(table, field, values, where)
	count, err := t.inner.DeleteByField(table, field, values, s.testAndKeep)
	if err != nil {
		return 0, err
	}
	s.changed(count)
	if count == 0 {
		return 0, nil
	}
	for _, key := range s.matched {
		// At read committed a rival may have changed the field of a row first.
		// The statement then leaves that row, without asking the predicate again.
		if count < len(s.matched) {
			if _, err := t.inner.Get(table, key); err == nil {
				continue
			} else if !errors.Is(err, cc.ErrNotFound) {
				return 0, err
			}
		}
		t.wrote(table, key, deleted, history.Absent)
	}
	return count, nil
}

// testAndKeep is test that also keeps s.matched up to date.
func (s *search) testAndKeep(row cc.Row) bool {
	matches := s.test(row)
	switch i, known := slices.BinarySearchFunc(s.matched, row.Key, bytes.Compare); {
	case matches && !known:
		s.matched = slices.Insert(s.matched, i, row.Key)
	case known && !matches:
		s.matched = slices.Delete(s.matched, i, i+1)
	}
	return matches
}
