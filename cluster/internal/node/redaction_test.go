package node_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
	"github.com/contend/contend/occ/qldb"
)

func TestNoNodesWatcherGetsRedactedData(t *testing.T) {
	s := newSim(t, "qldb", 1)
	s.config.Store.KeepJournalBytes = 1 << 20
	s.startAll()
	leader, follower, absent := s.members[0], s.members[1], s.members[2]
	watch := func(m *member, after cc.Position) (*cc.Watcher, error) {
		db, err := m.CurrentDB(s.ctx)
		require.NoError(t, err)
		return db.Watch(lists.Table, cc.WatchOptions{After: after})
	}
	behind, err := watch(follower, "")
	require.NoError(t, err)
	s.update(leader, put("a", "secret"))
	ahead, err := watch(follower, "")
	require.NoError(t, err)
	s.update(leader, put("a", "public"))
	s.stop(absent)

	ledger := leader.scheme.(*qldb.Scheme)
	require.NoError(t, ledger.Redact(s.ctx, 1, lists.Table, []byte("a")))
	require.NoError(t, ledger.AwaitRedactions(s.ctx))
	s.current(follower, "a")
	_, err = behind.Next(s.ctx)
	require.ErrorIs(t, err, cc.ErrTooFarBehind)

	requireWithheld := func(m *member) {
		t.Helper()
		_, err := watch(m, behind.Position())
		require.ErrorIs(t, err, cc.ErrTooFarBehind)
		w, err := watch(m, ahead.Position())
		require.NoError(t, err)
		commit, err := w.Next(s.ctx)
		require.NoError(t, err)
		require.Equal(t, "public", string(commit.Changes[0].Value))
	}
	requireWithheld(follower)
	s.stop(follower)
	require.NoError(t, s.start(follower))
	requireWithheld(follower)
	require.NoError(t, s.start(absent))
	requireWithheld(absent)
	s.stop(leader)
	requireWithheld(s.leader(follower, absent))
}
