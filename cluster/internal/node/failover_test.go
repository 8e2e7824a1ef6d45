package node_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
	"github.com/contend/contend/cluster/internal/node"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/storage/fault"
)

// The times are virtual, and the settings the defaults.
func TestFailoverTakesUnderFiveSeconds(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*sim, *member)
		limit time.Duration
	}{
		"crash": {func(s *sim, m *member) { s.crash(m, false) }, 5 * time.Second},
		"cut":   {func(_ *sim, m *member) { m.link.Cut(true) }, 5 * time.Second},
		"deaf": {func(s *sim, m *member) {
			m.link.CutInward = true
			s.meanwhile(func() error { return m.update(put("stuck", "")) })
		}, 5 * time.Second},
		"close": {(*sim).stop, 100 * time.Millisecond},
	} {
		for _, scheme := range []string{"dsql", "2pl-detect"} {
			t.Run(name+"/"+scheme, func(t *testing.T) {
				s, old, first, second := running(t, scheme)
				s.sleep(time.Minute)
				require.EqualValues(t, 1, first.Status().Term, "an idle cluster keeps its leader")
				s.update(old, put("row", "before"))
				start := s.clock.Now()
				c.fault(s, old)
				s.update(s.leader(first, second), put("other", "after"))
				t.Log("the outage took", s.clock.Since(start))
				require.Less(t, s.clock.Since(start), c.limit)
				require.Equal(t, "before", s.current(first, "row"))
				require.Equal(t, "after", s.current(second, "other"))
			})
		}
	}
}

func TestFollowerThatWasCutOffDeposesNobody(t *testing.T) {
	s, leader, follower, _ := running(t, "dsql")
	follower.link.Cut(true)
	s.sleep(time.Minute)
	follower.link.Cut(false)
	s.sleep(time.Minute)
	require.True(t, leader.Status().Leads)
	require.EqualValues(t, 1, follower.Status().Term)
}

func TestDeposedLeaderServesNoStaleReadAsCurrent(t *testing.T) {
	s, old, first, second := running(t, "ssi")
	s.update(old, put("row", "old"))
	old.link.Cut(true)
	s.update(s.leader(first, second), put("row", "new"))
	require.True(t, old.Status().Leads, "it does not know yet")
	require.Equal(t, "old", s.stale(old, "row"))

	errRefusal := errors.New("a refusal that rests on the old value")
	var value string
	reads := []func() error{
		func() error { return old.Run(s.ctx, cc.TxOptions{ReadOnly: true}, get("row", &value)) },
		func() error { return old.update(get("row", &value)) },
		func() error { return old.ViewAtLeast(s.ctx, first.Status().Commit+1, get("row", &value)) },
		func() error {
			return old.update(func(tx *cc.Tx) error { return errors.Join(put("x", "")(tx), errRefusal) })
		},
		func() error {
			_, err := old.BeginTx(s.ctx, cc.TxOptions{})
			return err
		},
	}
	for i, read := range reads {
		require.ErrorIs(t, read(), node.ErrUnavailable, "read %d", i)
	}
	waiting := s.meanwhile(reads[0])
	old.link.Cut(false)
	require.NoError(t, waiting())
	require.Equal(t, "new", value)
	require.False(t, old.Status().Leads)
}

// A follower acknowledges its commit from the stream, which the leader may hear of later.
func TestLeaderSeesWhatAFollowerHasAcknowledged(t *testing.T) {
	s := newSim(t, "dsql", 1)
	s.config.Store.Faults = fault.NewSet(1)
	s.startAll()
	leader, follower := s.members[0], s.members[1]
	s.sleep(2 * time.Second)
	require.NoError(t, s.config.Store.Faults.Enable("journal/after-write", "1*sleep(100)"))
	s.update(follower, put("row", "new"))
	require.Empty(t, s.stale(leader, "row"))
	var seen string
	s.update(leader, func(tx *cc.Tx) error { return errors.Join(get("row", &seen)(tx), put("other", "")(tx)) })
	require.Equal(t, "new", seen)
}

func TestUnreplicatedCommitsVanish(t *testing.T) {
	for _, spec := range schemes.Safe() {
		t.Run(spec.String(), func(t *testing.T) {
			s := newSim(t, spec.String(), 1)
			s.config.Store.EarlyRelease = true
			s.startAll()
			old := s.members[0]
			s.update(old, put("row", "kept"))
			old.link.Cut(true)
			lost := s.meanwhile(func() error { return old.update(put("row", "lost")) })
			s.update(s.leader(s.members[1:]...), put("other", "new"))
			s.sleep(6 * time.Second) // the old leader's store has had the time for a checkpoint
			old.link.Cut(false)
			require.ErrorIs(t, lost(), cc.ErrUnknownOutcome)
			require.Equal(t, "kept", s.current(old, "row"))
			s.stop(old)
			require.NoError(t, s.start(old))
			s.requireEqualNodes()
		})
	}
}

func TestLostAcknowledgementCommitsOnce(t *testing.T) {
	s, leader, _, _ := running(t, "2pl-detect")
	before := len(s.stream.Messages())
	leader.link.CutInward = true
	commit := s.meanwhile(func() error { return leader.update(put("row", "once")) })
	s.sleep(100 * time.Millisecond)
	leader.link.CutInward = false
	require.NoError(t, commit())
	entries := 0
	for _, m := range s.stream.Messages()[before:] {
		if !m.Barrier {
			entries++
		}
	}
	require.Equal(t, 1, entries)
}

func TestLargeGroupCountsOnlyWhenWhole(t *testing.T) {
	s, old, first, second := running(t, "2pl-detect")
	large := strings.Repeat("x", 3<<20)
	s.update(old, put("whole", large))
	require.Equal(t, large, s.current(first, "whole"))

	before := len(s.stream.Messages())
	cut := s.meanwhile(func() error { return old.update(put("cut", large)) })
	for len(s.stream.Messages()) < before+2 {
		s.sleep(100 * time.Microsecond)
	}
	s.crash(old, true)
	require.ErrorIs(t, cut(), cc.ErrUnknownOutcome)
	s.update(s.leader(first, second), put("next", "small"))
	require.NoError(t, s.start(old))
	require.Empty(t, s.current(old, "cut"))
	s.requireEqualNodes()
}

func TestFollowerRefusesWhatNeedsTheScheme(t *testing.T) {
	for _, scheme := range []string{"ssi", "dsql:adjudicators=2"} {
		s, leader, follower, _ := running(t, scheme)
		err := follower.update(put("row", ""))
		require.ErrorIs(t, err, node.ErrNotLeader)
		require.ErrorContains(t, err, leader.name)

		local, err := follower.Local(s.ctx)
		require.NoError(t, err)
		require.ErrorIs(t, local.Update(s.ctx, put("row", "")), node.ErrNotLeader)
		require.NoError(t, follower.Run(s.ctx, cc.TxOptions{ReadOnly: true}, func(tx *cc.Tx) error {
			require.Equal(t, cc.RepeatableRead, tx.Isolation())
			_, err := tx.GetForUpdate(lists.Table, []byte("row"))
			require.ErrorIs(t, err, node.ErrNotLeader)
			return nil
		}))
	}
	s, _, follower, _ := running(t, "ssi")
	serializable := cc.TxOptions{ReadOnly: true, Isolation: cc.Serializable}
	require.ErrorIs(t, follower.Run(s.ctx, serializable, get("row", new(string))), node.ErrNotLeader)
}

func TestNodeWhoseDiskFailsStopsAndIsReplaced(t *testing.T) {
	s := newSim(t, "dsql", 1)
	faults := fault.NewSet(1)
	s.config.Store.Faults = faults
	s.startAll()
	old := s.members[0]
	s.sleep(2 * time.Second)
	require.NoError(t, faults.Enable("journal/after-write", "1*return"))
	require.ErrorIs(t, old.update(put("row", "in the stream")), cc.ErrUnknownOutcome)
	s.update(s.members[1], put("other", ""))
	require.Equal(t, "in the stream", s.current(s.members[2], "row"))
	require.ErrorIs(t, old.Status().Err, cc.ErrFailed)
	require.ErrorIs(t, old.update(put("row", "")), cc.ErrFailed)
}

// An addition is no write until the commit, which must still count as one.
func TestCommitIsNotRepeatedWhenItsLeaderIsDeposed(t *testing.T) {
	s, old, first, second := running(t, "dsql")
	add := s.meanwhile(func() error {
		return old.update(func(tx *cc.Tx) error { return tx.Add(lists.Table, []byte("sum"), 1) })
	})
	s.sleep(s.stream.Latency + s.stream.Sync) // the stream has the commit, and its acknowledgement is on the way
	old.link.CutOutward = true
	s.leader(first, second)
	old.link.Cut(false)
	require.NoError(t, add())
	require.Equal(t, "1", s.current(old, "sum"))
}

// committingScheme commits as it opens, once before has run.
type committingScheme struct {
	cc.Scheme
	before func()
}

func (c committingScheme) Open(host *cc.Host) (cc.Engine, error) {
	c.before()
	ticket, err := host.Store().Append(context.Background(), mvcc.Proposal{}, nil)
	if err = errors.Join(err, host.Store().Await(ticket)); err != nil {
		return nil, err
	}
	return c.Scheme.Open(host)
}

func TestLeaderThatCommitsAsItOpens(t *testing.T) {
	for name, c := range map[string]struct {
		mishap func(*sim, *member)
		terms  int
	}{
		"meets junk": {func(s *sim, _ *member) { s.stream.Inject([]byte("junk")) }, 1},
		"is cut off": {func(s *sim, m *member) {
			m.link.Cut(true)
			s.clock.AfterFunc(20*time.Second, func() { m.link.Cut(false) })
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, "ssi", 1)
			m, plain := s.members[0], s.scheme
			once := sync.OnceFunc(func() { c.mishap(s, m) })
			s.scheme = schemes.Define("committing", "", func(struct{}) cc.Scheme { return committingScheme{plain.New(), once} }, struct{}{})
			require.NoError(t, s.start(m))
			s.update(s.leader(m), lists.Create)
			require.EqualValues(t, c.terms, m.Status().Term)
		})
	}
}

func TestLeaderThatClosesWithACommitUnconfirmedSaysSo(t *testing.T) {
	s, old, follower, _ := running(t, "dsql")
	tx := s.begin(old, put("k", "appended"))
	old.link.CutInward = true
	commit := s.meanwhile(tx.Commit)
	s.sleep(10 * time.Millisecond)
	require.ErrorIs(t, old.Close(), node.ErrUnavailable)
	require.ErrorIs(t, commit(), cc.ErrUnknownOutcome)
	require.Equal(t, "appended", s.current(follower, "k"))
	require.NoError(t, s.start(old))
	s.requireEqualNodes()
}
