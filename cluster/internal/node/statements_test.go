package node_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
	"github.com/contend/contend/occ/dsql"
	"github.com/contend/contend/storage/clock"
)

// throughCluster runs a test with the writers that each kind of scheme has: under dsql all
// three nodes, with a follower first, and otherwise the leader three times.
func throughCluster(t *testing.T, test func(s *sim, writers []*member)) {
	for _, scheme := range []string{"dsql", "2pl-detect", "qldb"} {
		t.Run(scheme, func(t *testing.T) {
			s, leader, first, second := running(t, scheme)
			writers := []*member{leader, leader, leader}
			if scheme == "dsql" {
				writers = []*member{first, second, leader}
			}
			test(s, writers)
			s.requireEqualNodes()
			for _, m := range s.members {
				local, err := m.Local(s.ctx)
				require.NoError(t, err)
				require.NoError(t, local.VerifyIndexes(s.ctx), m.name)
			}
		})
	}
}

// together runs work for all writers at once.
func (s *sim) together(writers []*member, work func(int, *member) error) (outcomes []error) {
	outcomes = make([]error, len(writers))
	var done []*clock.Event
	for i, m := range writers {
		done = append(done, s.clock.Go(func() { outcomes[i] = work(i, m) }))
	}
	s.join(done...)
	return outcomes
}

func (s *sim) requireEverywhere(key, value string) {
	s.Helper()
	for _, m := range s.members {
		require.Equal(s, value, s.current(m, key), "%s on %s", key, m.name)
	}
}

func TestAdditionsAndUpserts(t *testing.T) {
	throughCluster(t, func(s *sim, writers []*member) {
		s.stream.Mishaps = 0.02 // so that some commits are sent again
		outcomes := s.together(writers, func(_ int, m *member) (err error) {
			for range 20 {
				err = errors.Join(err, m.update(func(tx *cc.Tx) error { return tx.Add(lists.Table, []byte("sum"), 2) }))
			}
			return errors.Join(err, m.update(func(tx *cc.Tx) error {
				return tx.Upsert(lists.Table, []byte("marks"), func(old []byte, _ bool) ([]byte, error) { return append(old, '+'), nil })
			}))
		})
		s.stream.Mishaps = 0
		require.NoError(s, errors.Join(outcomes...))
		s.requireEverywhere("sum", "120")
		s.requireEverywhere("marks", "+++")
	})
}

func TestUniqueAndOrderedIndexes(t *testing.T) {
	throughCluster(t, func(s *sim, writers []*member) {
		unique := func(tx *cc.Tx) error {
			return tx.CreateOrderedIndex(lists.Table, cc.Index{Fields: []string{"n"}, Unique: true})
		}
		s.update(writers[1], put("a", `{"n":2}`))
		s.update(writers[1], put("b", `{"n":2}`))
		require.ErrorIs(s, writers[0].update(unique), cc.ErrExists)
		s.update(writers[1], put("b", `{"n":1}`))
		s.update(writers[0], unique)

		outcomes := s.together(writers, func(i int, m *member) error { return m.update(put(fmt.Sprint("c", i), `{"n":3}`)) })
		winner := slices.Index(outcomes, nil)
		require.GreaterOrEqual(s, winner, 0)
		for _, lost := range slices.Delete(outcomes, winner, winner+1) {
			require.ErrorIs(s, lost, cc.ErrExists)
		}
		var keys []string
		require.NoError(s, s.members[2].Run(s.ctx, cc.TxOptions{ReadOnly: true}, func(tx *cc.Tx) error {
			for row, err := range tx.ScanIndex(lists.Table, "n", cc.IndexQuery{}) {
				require.NoError(s, err)
				keys = append(keys, string(row.Key))
			}
			return nil
		}))
		require.Equal(s, []string{"b", "a", fmt.Sprint("c", winner)}, keys)
	})
}

func TestSequencesNeverRepeat(t *testing.T) {
	throughCluster(t, func(s *sim, writers []*member) {
		seen := map[uint64]bool{}
		draw := func(_ int, m *member) error {
			return m.update(func(tx *cc.Tx) error {
				n, err := tx.NextSequence("ids")
				if err == nil && seen[n] {
					return fmt.Errorf("number %d has come twice", n)
				}
				seen[n] = true
				return err
			})
		}
		for range 20 {
			require.NoError(s, errors.Join(s.together(writers, draw)...))
		}
		old := s.members[0]
		s.crash(old, false)
		if writers[0] != old { // these ask the dead leader, and one of them becomes the next
			require.NoError(s, errors.Join(s.together(writers[:2], draw)...))
		}
		require.NoError(s, draw(0, s.leader(s.members...)))
		require.NoError(s, s.start(old))
	})
}

func TestExpiredRowsGoFromEveryNode(t *testing.T) {
	throughCluster(t, func(s *sim, writers []*member) {
		s.update(writers[0], func(tx *cc.Tx) error {
			return errors.Join(put("login", "yes")(tx), tx.SetExpiry(lists.Table, []byte("login"), tx.Now().Add(time.Minute)))
		})
		s.requireEverywhere("login", "yes")
		set := s.members[1].Status().Commit
		s.sleep(time.Minute)
		s.requireEverywhere("login", "")
		s.sleep(10 * time.Second)
		require.Equal(s, set+1, s.members[1].Status().Commit, "the leader has swept the row, and nobody else")
	})
}

func TestDeletedRanges(t *testing.T) {
	throughCluster(t, func(s *sim, writers []*member) {
		s.update(writers[0], func(tx *cc.Tx) (err error) {
			for i := range 1500 {
				err = errors.Join(err, put(fmt.Sprint("old", 1000+i), "x")(tx))
			}
			return errors.Join(err, put("stays", "x")(tx))
		})
		deleteAll := func(tx *cc.Tx) error { return tx.DeleteRange(lists.Table, cc.Prefix([]byte("old"))) }
		if writers[0] != writers[1] {
			deleting := s.begin(writers[0], deleteAll)
			writers[0].link.CutInward = true // so that only the leader can find the conflict
			s.update(writers[1], put("older", "unseen"))
			commit := s.meanwhile(deleting.Commit)
			s.sleep(10 * time.Millisecond)
			writers[0].link.Cut(false)
			requireCode(s.T, dsql.CodeData, commit())
		}
		s.update(writers[0], deleteAll)
		s.update(writers[1], put("old1001", "again"))
		for range 2 { // before and after the leader takes the space back
			s.requireEverywhere("old1000", "")
			s.requireEverywhere("old1001", "again")
			s.requireEverywhere("stays", "x")
			s.sleep(10 * time.Second)
		}
	})
}

func TestWatchGoesOnAtAnotherNode(t *testing.T) {
	s := newSim(t, "ssi", 1)
	s.config.Store.KeepJournalBytes = 1 << 20
	s.startAll()
	old, first, second := s.members[0], s.members[1], s.members[2]
	watch := func(m *member, after cc.Position) *cc.Watcher {
		local, err := m.Local(s.ctx)
		require.NoError(t, err)
		w, err := local.Watch(lists.Table, cc.WatchOptions{After: after})
		require.NoError(t, err)
		t.Cleanup(w.Close)
		return w
	}
	next := func(w *cc.Watcher, key string) cc.Position {
		commit, err := w.Next(s.ctx)
		require.NoError(t, err)
		require.Equal(t, []cc.Change{{Key: []byte(key), Value: []byte("x")}}, commit.Changes)
		return commit.Position
	}
	w := watch(old, "")
	s.update(old, put("a", "x"))
	s.update(old, put("b", "x"))
	position := next(w, "a")
	s.crash(old, false)
	leader := s.leader(first, second)
	s.update(leader, put("c", "x"))
	for _, m := range []*member{first, second} {
		s.current(m, "c")
		w := watch(m, position)
		next(w, "b")
		next(w, "c")
	}
}

func TestFollowerTakesAPositionThatItHasNotSyncedYet(t *testing.T) {
	s := newSim(t, "ssi", 1)
	s.startAll()
	watch := func(m *member, after cc.Position) cc.Position {
		local, err := m.Local(s.ctx)
		require.NoError(t, err)
		w, err := local.Watch(lists.Table, cc.WatchOptions{After: after})
		require.NoError(t, err)
		w.Close()
		return w.Position()
	}
	leader, follower := s.members[0], s.members[1]
	s.update(leader, put("a", "x"))
	position := watch(leader, "")
	s.current(follower, "a")
	require.Equal(t, position, watch(follower, position))
}
