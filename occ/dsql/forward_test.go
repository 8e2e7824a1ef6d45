package dsql_test

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/dsql"
)

// replicaPair is a leader and a follower that are joined by calls. It is the
// leader's log, and the follower's way to the leader.
type replicaPair struct {
	t                *testing.T
	disk             vfs.FS
	leader, follower *cc.Replica
	unread           []byte // records that the follower has not replayed
	refusal          error  // of the log
	requests         [][]byte
}

func newReplicaPair(t *testing.T) *replicaPair {
	p := &replicaPair{t: t, disk: vfs.NewMem()}
	var err error
	p.leader, err = cc.OpenLeader("leader", dsql.New(dsql.Options{}), &cc.Options{FS: p.disk}, p)
	require.NoError(t, err)
	p.follower, err = cc.OpenFollower("follower", dsql.New(dsql.Options{}), &cc.Options{FS: p.disk}, p)
	require.NoError(t, err)
	p.leader.KeepSnapshot(1)
	t.Cleanup(func() {
		_ = p.leader.DB().Close() // one test makes it fail
		require.NoError(t, p.follower.DB().Close())
	})
	require.NoError(t, p.follower.DB().Update(t.Context(), func(tx *cc.Tx) error { return tx.CreateTable("t") }))
	return p
}

func (p *replicaPair) Stamp(mvcc.Timestamp) mvcc.Write {
	return mvcc.Write{Key: p.leader.Host().Private("stamp")}
}

func (p *replicaPair) Append(_, _ mvcc.Timestamp, part []byte, _ bool) error {
	if p.refusal == nil {
		p.unread = append(p.unread, part...)
	}
	return p.refusal
}

func (p *replicaPair) Commit(ctx context.Context, request []byte) ([]byte, error) {
	return p.Ask(ctx, request)
}

func (*replicaPair) Current(context.Context) bool { return true }

func (*replicaPair) Confirm(context.Context) error { return nil }

func (p *replicaPair) Ask(ctx context.Context, request []byte) ([]byte, error) {
	p.requests = append(p.requests, request)
	answer, err := p.leader.Answer(ctx, request, mvcc.Write{Key: p.leader.Host().Private("receipt")})
	at := p.follower.Host().Store().Visible()
	commits, bad := cc.DecodeGroup(p.unread, at)
	require.NoError(p.t, bad)
	p.unread = nil
	for _, commit := range commits {
		at++
		require.NoError(p.t, p.follower.Replay(ctx, at, commit))
	}
	return answer, err
}

func putRow(tx *cc.Tx) error { return tx.Put("t", []byte("row"), []byte("value")) }

func TestLeaderChecksWhatTheFollowerHasNotReplayed(t *testing.T) {
	flagRow := func(tx *cc.Tx) error {
		if _, err := tx.GetForUpdate("t", []byte("row")); !errors.Is(err, cc.ErrNotFound) {
			return err
		}
		return tx.CreateTable("other")
	}
	truncate := func(tx *cc.Tx) error { return tx.TruncateTable("t") }
	for name, c := range map[string]struct {
		mine, rival func(*cc.Tx) error
		code        string
	}{
		"written row":   {putRow, putRow, dsql.CodeData},
		"flagged row":   {flagRow, putRow, dsql.CodeData},
		"written table": {putRow, truncate, dsql.CodeSchema},
		"flagged table": {flagRow, truncate, dsql.CodeSchema},
	} {
		for _, leaderForgets := range []bool{false, true} {
			p := newReplicaPair(t)
			tx, err := p.follower.DB().Begin(t.Context())
			require.NoError(t, err)
			require.NoError(t, c.mine(tx))
			require.NoError(t, p.leader.DB().Update(t.Context(), c.rival))
			if leaderForgets {
				p.leader.KeepSnapshot(1)
			}
			conflict, ok := errors.AsType[*cc.ConflictError](tx.Commit())
			require.True(t, ok, name)
			require.Equal(t, c.code, conflict.Code, name)
			require.Equal(t, "t", conflict.Table, name)
			require.NoError(t, p.follower.DB().Update(t.Context(), c.mine), name)
		}
	}
}

func TestCommitThatTheLogRefusesNeverReachesTheDisk(t *testing.T) {
	p := newReplicaPair(t)
	p.refusal = errors.New("fenced")
	require.ErrorIs(t, p.leader.DB().Update(t.Context(), putRow), cc.ErrUnknownOutcome)
	require.ErrorIs(t, p.leader.DB().Close(), p.refusal)

	db, err := cc.Open("leader", dsql.New(dsql.Options{}), &cc.Options{FS: p.disk})
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	require.ErrorIs(t, db.View(t.Context(), func(tx *cc.Tx) error {
		_, err := tx.Get("t", []byte("row"))
		return err
	}), cc.ErrNotFound)
}

func TestFollowerTakesNoCommitOfItsOwn(t *testing.T) {
	_, err := newReplicaPair(t).follower.Host().Store().Append(t.Context(), mvcc.Proposal{}, nil)
	require.ErrorContains(t, err, "the store is a follower")
}

// Whatever the leader makes of a damaged request, the follower must be able to replay it.
func TestDamagedRequestsHarmNeitherReplica(t *testing.T) {
	p := newReplicaPair(t)
	require.NoError(t, p.follower.DB().Update(t.Context(), func(tx *cc.Tx) error {
		return errors.Join(putRow(tx), tx.CreateIndex("t", "field"))
	}))
	request := p.requests[len(p.requests)-1]
	for size := range request {
		answer, err := p.Ask(t.Context(), request[:size])
		require.NoError(t, err)
		require.Contains(t, string(answer), "cannot read")

		damaged := bytes.Clone(request)
		damaged[size] ^= 0xff
		_, err = p.Ask(t.Context(), damaged)
		require.NoError(t, err)
	}
	require.NoError(t, p.follower.DB().Update(t.Context(), putRow))
}
