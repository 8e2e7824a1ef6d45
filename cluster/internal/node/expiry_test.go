package node_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
)

const rowLife = 200 * time.Millisecond

func expireIn(life time.Duration) func(*cc.Tx) error {
	return func(tx *cc.Tx) error { return tx.SetExpiry(lists.Table, []byte("k"), tx.Now().Add(life)) }
}

// renewSlowly has the leader order a renewal of the row "k" in time, but keeps that
// from the stream until the old deadline has passed. It returns at that moment.
func (s *sim) renewSlowly(leader, renewer *member) (commit func() error) {
	s.update(leader, put("k", "x"))
	s.update(leader, expireIn(rowLife))
	renewal := s.begin(renewer, expireIn(time.Hour))
	leader.link.CutOutward = true
	commit = s.meanwhile(renewal.Commit)
	s.sleep(rowLife + 50*time.Millisecond)
	leader.link.Cut(false) // the leader's next attempt to append gets through
	return commit
}

func TestFollowerWaitsForARenewalThatIsBeingAppended(t *testing.T) {
	const leader, follower = 0, 1
	for _, c := range []struct {
		scheme  string
		renewer int
	}{{"dsql", follower}, {"dsql", leader}, {"2pl-detect", leader}, {"qldb", leader}} {
		t.Run(fmt.Sprint(c.scheme, "/node", c.renewer), func(t *testing.T) {
			s, _, _, reader := running(t, c.scheme)
			commit := s.renewSlowly(s.members[leader], s.members[c.renewer])
			require.Equal(t, "x", s.current(reader, "k"))
			require.NoError(t, commit())
		})
	}
}

func TestFollowerDeletesARowWhoseRenewalIsBeingAppended(t *testing.T) {
	s, leader, renewer, deleter := running(t, "dsql")
	commit := s.renewSlowly(leader, renewer)
	deleting := s.begin(deleter, func(tx *cc.Tx) error {
		_, err := tx.DeleteWhere(lists.Table, cc.Range{}, nil)
		return err
	})
	require.NoError(t, deleting.Commit())
	require.NoError(t, commit())
	s.requireEverywhere("k", "")
}

func TestOnlyCurrentReadsOfNewlyExpiredRowsNeedTheLeader(t *testing.T) {
	s, leader, follower, _ := running(t, "dsql")
	s.update(leader, put("k", "x"))
	s.update(leader, expireIn(rowLife))
	readsAtOnce := func(read func(*member, string) string, want string) {
		t.Helper()
		follower.link.CutSignals = true
		began := s.clock.Now()
		require.Equal(t, want, read(follower, "k"))
		require.Less(t, s.clock.Now().Sub(began), 10*time.Millisecond)
		follower.link.Cut(false)
	}
	readsAtOnce(s.current, "x")
	s.sleep(rowLife)
	readsAtOnce(s.stale, "")
	require.Empty(t, s.current(follower, "k"))
	readsAtOnce(s.current, "")
}

func TestReadOfAnExpiredRowOutlastsTheLeader(t *testing.T) {
	s, leader, first, second := running(t, "ssi")
	s.update(leader, put("k", "x"))
	s.update(leader, expireIn(rowLife))
	s.crash(leader, false)
	s.sleep(rowLife)
	outcomes := s.together([]*member{first, second}, func(_ int, m *member) error {
		return m.Run(s.ctx, cc.TxOptions{ReadOnly: true}, func(tx *cc.Tx) error {
			_, err := tx.Get(lists.Table, []byte("k"))
			return err
		})
	})
	for _, err := range outcomes {
		require.ErrorIs(t, err, cc.ErrNotFound)
	}
}

func TestForwardedRenewalThatComesLateBringsNoRowBack(t *testing.T) {
	s := newSim(t, "dsql", 1)
	s.startAll()
	leader, follower, key := s.members[0], s.members[1], []byte("k")
	s.update(leader, put("k", "x"))
	s.update(leader, expireIn(rowLife))
	renewal := s.begin(follower, expireIn(time.Hour))
	follower.link.CutOutward = true // the request arrives only when it is sent again
	commit := s.meanwhile(renewal.Commit)
	s.sleep(rowLife + 50*time.Millisecond)
	follower.link.Cut(false)
	s.update(leader, func(tx *cc.Tx) error { return tx.DeleteRange(lists.Table, cc.Only(key)) })
	require.ErrorIs(t, commit(), cc.ErrConflict)
	s.requireEverywhere("k", "")
}

// Were the barrier first, a successor could be elected after it and renew the row unseen.
func TestLeaderTakesItsInstantBeforeItProvesThatItLeads(t *testing.T) {
	readRow := func(tx *cc.Tx) error {
		_, err := tx.Get(lists.Table, []byte("k"))
		return err
	}
	for name, read := range map[string]func(*sim, *member) error{
		"Run": func(s *sim, m *member) error { return m.Run(s.ctx, cc.TxOptions{ReadOnly: true}, readRow) },
		"BeginTx": func(s *sim, m *member) error {
			tx, err := m.BeginTx(s.ctx, cc.TxOptions{})
			if err != nil {
				return err
			}
			return errors.Join(readRow(tx), tx.Rollback())
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, leader, _, _ := running(t, "dsql")
			s.update(leader, put("k", "x"))
			s.update(leader, expireIn(rowLife))
			leader.link.CutOutward = true
			outcome := s.meanwhile(func() error { return read(s, leader) })
			s.sleep(rowLife + 50*time.Millisecond)
			leader.link.Cut(false)
			require.NoError(t, outcome())
		})
	}
}
