package node_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
	"github.com/contend/contend/cluster/internal/node"
	"github.com/contend/contend/occ/dsql"
)

// begin starts a transaction and runs its statements.
func (s *sim) begin(m *member, statements func(*cc.Tx) error) *cc.Tx {
	s.Helper()
	tx, err := m.BeginTx(s.ctx, cc.TxOptions{})
	require.NoError(s, err)
	require.NoError(s, statements(tx))
	return tx
}

func requireCode(t *testing.T, code string, err error) {
	t.Helper()
	conflict, ok := errors.AsType[*cc.ConflictError](err)
	require.True(t, ok, "%v is no conflict", err)
	require.Equal(t, code, conflict.Code)
}

func TestConflictsAcrossNodes(t *testing.T) {
	reading := func(tx *cc.Tx) error { return errors.Join(get("row", new(string))(tx), put("other", "")(tx)) }
	flagging := func(tx *cc.Tx) error {
		_, err := tx.GetForUpdate(lists.Table, []byte("row"))
		return errors.Join(err, put("other", "")(tx))
	}
	alter := func(tx *cc.Tx) error { return tx.AlterTable(lists.Table, map[string]string{"a": "b"}) }
	for name, c := range map[string]struct {
		first, second func(*cc.Tx) error
		code          string
	}{
		"two writers":  {put("row", "1"), put("row", "2"), dsql.CodeData},
		"for update":   {put("row", "1"), flagging, dsql.CodeData},
		"plain read":   {put("row", "1"), reading, ""},
		"a definition": {alter, put("row", "2"), dsql.CodeSchema},
	} {
		t.Run(name, func(t *testing.T) {
			s, _, _, _ := running(t, "dsql")
			s.update(s.members[0], put("row", "0"))
			for _, winner := range s.members {
				for _, loser := range s.members {
					first, second := s.begin(winner, c.first), s.begin(loser, c.second)
					won := s.meanwhile(first.Commit)
					s.sleep(3 * s.stream.Latency) // the leader has ordered it, and no follower knows
					if err := second.Commit(); c.code == "" {
						require.NoError(t, err)
					} else {
						requireCode(t, c.code, err)
					}
					require.NoError(t, won())
				}
			}
			s.requireEqualNodes()
		})
	}
}

func TestLongTransactionOnAFollowerCommits(t *testing.T) {
	s, old, first, second := running(t, "dsql")
	untouched, overwritten := s.begin(first, put("mine", "1")), s.begin(first, put("row", "1"))
	s.update(second, put("row", "2"))
	for i := range 100 {
		s.update(old, put(fmt.Sprint("other", i), strings.Repeat("x", 100<<10)))
		s.sleep(time.Second)
	}
	first.link.CutSignals = true // so that it is the other that takes over
	first.link.CutOutward = true
	s.stop(old)
	s.leader(second)
	first.link.Cut(false)
	require.NoError(t, untouched.Commit())
	requireCode(t, dsql.CodeData, overwritten.Commit())
}

func TestResentCommitTakesEffectOnce(t *testing.T) {
	s, leader, follower, _ := running(t, "dsql")
	tx := s.begin(follower, put("row", "once"))
	before := leader.Status().Commit
	follower.link.CutInward = true
	commit := s.meanwhile(tx.Commit)
	s.sleep(1600 * time.Millisecond) // it has sent the commit three times
	follower.link.CutInward = false
	require.NoError(t, commit())
	require.Equal(t, before+1, leader.Status().Commit)
}

func TestCommitInFlightSurvivesItsLeader(t *testing.T) {
	for _, arrives := range []bool{false, true} {
		s, old, first, second := running(t, "dsql")
		before := old.Status().Commit
		runs := 0
		commit := s.meanwhile(func() error {
			return first.update(func(tx *cc.Tx) error {
				runs++
				first.link.CutInward, old.link.CutInward = arrives && runs == 1, !arrives
				return put("row", "once")(tx)
			})
		})
		s.sleep(100 * time.Millisecond)
		s.crash(old, false)
		first.link.CutInward = false
		require.NoError(t, commit())
		require.Equal(t, "once", s.current(second, "row"))
		require.Equal(t, before+1, second.Status().Commit)
	}
}

func TestCommitOfAFollowerThatIsCutOffIsUnknown(t *testing.T) {
	s, _, follower, _ := running(t, "dsql")
	tx := s.begin(follower, put("row", ""))
	follower.link.Cut(true)
	err := tx.Commit()
	require.ErrorIs(t, err, cc.ErrUnknownOutcome)
	require.ErrorIs(t, err, node.ErrUnavailable)
}

func TestEveryNodeDefinesTables(t *testing.T) {
	s, _, _, _ := running(t, "dsql")
	var open []*cc.Tx
	for _, m := range s.members {
		open = append(open, s.begin(m, func(tx *cc.Tx) error {
			return errors.Join(tx.CreateTable(m.name), tx.Put(m.name, []byte("key"), fmt.Appendf(nil, `{"by":%q}`, m.name)))
		}))
	}
	for _, tx := range open {
		require.NoError(t, tx.Commit())
	}
	indexing := s.begin(s.members[1], func(tx *cc.Tx) error { return tx.CreateIndex("node0", "by") })
	s.update(s.members[2], func(tx *cc.Tx) error { return tx.Put("node0", []byte("late"), []byte(`{"by":"node0"}`)) })
	require.NoError(t, indexing.Commit())
	s.update(s.members[2], func(tx *cc.Tx) error { return tx.TruncateTable("node1") })

	for _, m := range s.members {
		s.update(m, func(tx *cc.Tx) error {
			for table, want := range map[string]int{"node0": 2, "node1": 0, "node2": 1} {
				found := 0
				for _, err := range tx.Find(table, "by", cc.String(table)) {
					require.NoError(t, err)
					found++
				}
				require.Equal(t, want, found, "%s on %s", table, m.name)
			}
			return nil
		})
	}
}

func TestForwardedCommitHasALimit(t *testing.T) {
	s, leader, follower, _ := running(t, "dsql")
	s.update(follower, put("row", strings.Repeat("x", 3<<20)))
	require.Len(t, s.current(leader, "row"), 3<<20)
	require.ErrorIs(t, follower.update(put("row", strings.Repeat("x", node.MaxForwardBytes))), cc.ErrLimit)
}

// The figures are virtual. A trip between a node and the stream takes 30 ms.
func TestLatencyDoesNotGrowWithStatements(t *testing.T) {
	s, leader, follower, _ := running(t, "dsql")
	const trip = 30 * time.Millisecond
	s.stream.Latency, s.stream.Sync = trip, 0
	measure := func(m *member, statements int) (begin, commit time.Duration) {
		s.sleep(time.Second)
		start := s.clock.Now()
		s.update(m, func(tx *cc.Tx) (err error) {
			for i := range statements {
				key := fmt.Sprint("row", i)
				err = errors.Join(err, get(key, new(string))(tx), put(key, "value")(tx))
			}
			begin = s.clock.Since(start)
			return err
		})
		return begin, s.clock.Since(start) - begin
	}
	for _, statements := range []int{1, 2, 4, 8, 16, 32} {
		begin, commit := measure(leader, statements)
		require.Equal(t, []time.Duration{0, 2 * trip}, []time.Duration{begin, commit})
		begin, commit = measure(follower, statements)
		require.Equal(t, []time.Duration{2 * trip, 4 * trip}, []time.Duration{begin, commit})
	}
}
