package usher_test

import (
	"errors"
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/occ/dsql"
	"github.com/contend/contend/occ/usher"
)

// store is a database with a table "t", whose rows "price" and "order" start as "old".
type store struct {
	*cc.DB
	t *testing.T
}

// alwaysAlert is the scheme at its most expensive.
var alwaysAlert = usher.Variant{Calm: func(*cc.Txn) bool { return false }}

func open(t *testing.T, dir string, scheme cc.Scheme) store {
	db, err := cc.Open(dir, scheme, &cc.Options{NoSync: true, CacheBytes: 4 << 20})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	s := store{db, t}
	require.NoError(t, db.Update(t.Context(), func(tx *cc.Tx) error { return tx.CreateTable("t") }))
	s.put("price", []byte("old"))
	s.put("order", []byte("old"))
	return s
}

func (s store) put(key string, value []byte) {
	require.NoError(s.t, s.Update(s.t.Context(), func(tx *cc.Tx) error { return tx.Put("t", []byte(key), value) }))
}

// reading begins a transaction that has read key.
func (s store) reading(key string, readOnly bool) *cc.Tx {
	tx, err := s.BeginTx(s.t.Context(), cc.TxOptions{ReadOnly: readOnly})
	require.NoError(s.t, err)
	_, err = tx.Get("t", []byte(key))
	require.NoError(s.t, err)
	return tx
}

// commitInPast tries to write key before a change of the price.
func (s store) commitInPast(key string, value []byte) error {
	tx := s.reading("price", false)
	s.put("price", []byte("new"))
	return errors.Join(tx.Put("t", []byte(key), value), tx.Commit())
}

// outlastMemory commits more than the store and the log of the past keep.
func (s store) outlastMemory() {
	for i := range 5000 {
		require.NoError(s.t, s.commitInPast(fmt.Sprint("z", i%100), make([]byte, 2<<10)))
	}
	require.NoError(s.t, s.Checkpoint())
}

func TestLongTransactionWithoutConflictCommits(t *testing.T) {
	s := open(t, "", alwaysAlert)
	s.put("a1", []byte("old"))
	tx := s.reading("order", false)
	for _, err := range tx.Scan("t", cc.Prefix([]byte("a"))) {
		require.NoError(t, err)
	}
	s.outlastMemory()
	price, err := tx.Get("t", []byte("price"))
	require.NoError(t, err)
	assert.Equal(t, "new", string(price))
	require.NoError(t, tx.Put("t", []byte("order"), price))
	require.NoError(t, tx.Commit())
}

func TestLongViewKeepsTheCommitInItsPast(t *testing.T) {
	s := open(t, "", alwaysAlert)
	early := s.reading("price", false)
	s.put("price", []byte("new"))
	view := s.reading("price", true)
	require.NoError(t, errors.Join(early.Put("t", []byte("order"), []byte("early")), early.Commit()))
	s.put("order", []byte("late"))
	s.outlastMemory()
	order, err := view.Get("t", []byte("order"))
	require.NoError(t, err)
	assert.Equal(t, "early", string(order))
	require.NoError(t, view.Commit())
}

// A view looks only so far ahead for commits in its past, so none may come from further.
func TestNoCommitGoesBackBeyondItsReach(t *testing.T) {
	s := open(t, "", alwaysAlert)
	early := s.reading("price", false)
	s.put("price", []byte("new"))
	for range usher.Reach {
		s.put("other", nil)
	}
	require.ErrorIs(t, errors.Join(early.Put("t", []byte("order"), nil), early.Commit()), cc.ErrConflict)
}

func TestCommitTooLargeForTheLogStaysOutOfThePast(t *testing.T) {
	s := open(t, "", alwaysAlert)
	require.ErrorIs(t, s.commitInPast("order", make([]byte, 9<<20)), cc.ErrConflict)
	require.NoError(t, s.commitInPast("order", nil))
}

func TestAbandonedTransactionsHoldNothingBack(t *testing.T) {
	if testing.Short() {
		t.Skip("commits 100,000 times")
	}
	s := open(t, t.TempDir(), alwaysAlert)
	view, writer := s.reading("price", true), s.reading("price", false)
	_, err := writer.GetForUpdate("t", []byte("order"))
	require.NoError(t, err)

	// Each round claims and stamps keys that are never used again.
	heapAfter := func(round int) int64 {
		for i := range 25_000 {
			key := fmt.Sprintf("%d/%05d", round, i)
			tx := s.reading("price", false)
			s.put("price", nil)
			for _, err := range tx.Scan("t", cc.Prefix([]byte(key))) {
				require.NoError(t, err)
			}
			// A stamp that another key shares may refuse the commit.
			if err := errors.Join(tx.Insert("t", []byte(key), make([]byte, 200)), tx.Commit()); !errors.Is(err, cc.ErrConflict) {
				require.NoError(t, err)
			}
		}
		require.NoError(t, s.Checkpoint())
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	first := heapAfter(1)
	assert.Less(t, heapAfter(2)-first, int64(2<<20), "a round writes 5 MB in the past")
	assert.Greater(t, s.Stats().Scheme.Counters["past-commits"], int64(45_000))
	require.NoError(t, errors.Join(view.Rollback(), writer.Rollback()))
	assert.Zero(t, s.Stats().Scheme.Held)
}

func TestCalmTransactionsAllocateNoMoreThanUnderDSQL(t *testing.T) {
	allocations := func(scheme cc.Scheme, readOnly bool) float64 {
		s := open(t, "", scheme)
		run := func() {
			err := s.Run(t.Context(), cc.TxOptions{ReadOnly: readOnly}, func(tx *cc.Tx) error {
				price, err := tx.Get("t", []byte("price"))
				if err != nil || readOnly {
					return err
				}
				return tx.Put("t", []byte("price"), price)
			})
			require.NoError(t, err)
		}
		for range 300 { // the engine opens alert
			run()
		}
		// Under the race detector a sync.Pool drops items at random, so a mean would also count
		// the transactions that found nothing to recycle. The least counts one that did.
		least := testing.AllocsPerRun(1, run)
		for range 50 {
			least = min(least, testing.AllocsPerRun(1, run))
		}
		return least
	}
	for _, readOnly := range []bool{true, false} {
		assert.LessOrEqual(t, allocations(usher.New(usher.Options{}), readOnly), allocations(dsql.New(dsql.Options{}), readOnly))
	}
}

// A scenario cannot show this, since its transactions end at their first error.
func TestQuickAttemptLosesToTheCreationOfATableThatItMissed(t *testing.T) {
	always := func(*cc.Txn) bool { return true }
	s := open(t, "", usher.Variant{Calm: always, Quick: always})
	tx := s.reading("order", false)
	_, err := tx.Get("new", []byte("key"))
	require.ErrorIs(t, err, cc.ErrNoTable)
	creator := s.reading("order", false)
	require.NoError(t, errors.Join(creator.CreateTable("new"), creator.Commit()))
	require.NoError(t, tx.Put("t", []byte("order"), []byte("new")))
	assert.True(t, cc.Retryable(tx.Commit()))
}
