package cc

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/contend/contend/mvcc"
)

// Replica is a database as one copy among several. It is the seam under the module
// cluster, which is what an application uses. A replica keeps its role until it closes.
type Replica struct {
	db     *DB
	log    mvcc.Log // set on a leader
	leader Leader   // set on a follower
	past   pastSnapshots
	// settled is an instant. A follower has replayed every renewal of a deadline up to it.
	settled atomic.Int64
}

// Leader is a follower's way to the replica that leads.
type Leader interface {
	// Commit has [Replica.Answer] called with request, and returns the answer. The answer
	// is empty if the request made a commit, which the follower has replayed by
	// then. With any other answer it has replayed all that the leader had ordered.
	// After an error the request had no effect, unless that is [ErrUnknownOutcome].
	Commit(ctx context.Context, request []byte) (answer []byte, err error)
	// Ask is Commit for a request that at worst wastes some numbers. Its outcome does
	// not matter if there is no answer, so its error is never ErrUnknownOutcome.
	Ask(ctx context.Context, request []byte) (answer []byte, err error)
	// Current reports whether ctx is that of a transaction which must not read stale data.
	// Any other does without the leader when it begins.
	Current(ctx context.Context) bool
	// Confirm sees to it that no later request goes to a leader that was deposed before the call.
	Confirm(ctx context.Context) error
}

// OpenLeader is [Open] for a database whose commits are durable once log has them.
func OpenLeader(dir string, scheme Scheme, opts *Options, log mvcc.Log) (*Replica, error) {
	if log == nil {
		return nil, errNil("log")
	}
	return openReplica(dir, scheme, opts, &Replica{log: log})
}

// OpenFollower is [Open] for a database that changes only by [Replica.Replay]. Its
// transactions write only if the scheme [Info.Forwards] their commits to leader.
func OpenFollower(dir string, scheme Scheme, opts *Options, leader Leader) (*Replica, error) {
	if leader == nil {
		return nil, errNil("leader")
	}
	return openReplica(dir, scheme, opts, &Replica{leader: leader})
}

func openReplica(dir string, scheme Scheme, opts *Options, r *Replica) (_ *Replica, err error) {
	var withRole Options
	if opts != nil {
		withRole = *opts
	}
	withRole.replica = r
	if r.db, err = Open(dir, scheme, &withRole); err != nil {
		return nil, err
	}
	return r, nil
}

// follows is false for a nil Replica, which is that of an ordinary database.
func (r *Replica) follows() bool { return r != nil && r.leader != nil }

// storeLog is nil for a nil Replica.
func (r *Replica) storeLog() mvcc.Log {
	if r == nil {
		return nil
	}
	return r.log
}

// DB returns the database, which the caller closes.
func (r *Replica) DB() *DB { return r.db }

// Host returns the database as its scheme sees it.
func (r *Replica) Host() *Host { return &Host{r.db} }

// HasAppended reports whether an attempt that [DB.Run] has finished put a commit in this
// replica's order. If that succeeded too, the log has confirmed that the replica still led.
func (r *Replica) HasAppended(tx *Tx) bool { return tx.appended }

// DecodeGroup is [mvcc.DecodeGroup], and also refuses a group that would leave a catalog,
// or a [Withholding], that cannot be read. The verdict depends on the arguments alone.
func DecodeGroup(records []byte, after mvcc.Timestamp) ([]mvcc.Proposal, error) {
	commits, err := mvcc.DecodeGroup(records, after)
	if err != nil {
		return nil, err
	}
	for _, commit := range commits {
		if _, err := redefinitions(commit.Writes); err != nil {
			return nil, err
		}
		if _, err := withheldIn(commit.Writes); err != nil {
			return nil, err
		}
	}
	return commits, nil
}

// redefinitions returns the definitions among writes, as a transaction's tables would have them.
func redefinitions(writes []mvcc.Write) (tables []usedTable, _ error) {
	for _, w := range writes {
		if w.Key == nextSpaceKey && len(w.Value) != 8 {
			return nil, fmt.Errorf("%w: the catalog's counter", ErrCorrupt)
		}
		if KindOf(w.Key) != CatalogKey {
			continue
		}
		u := usedTable{name: w.Key.Name(), altered: true}
		if !w.Delete {
			var err error
			if u.current, err = decodeTable(u.name, w.Value); err != nil {
				return nil, err
			}
		}
		tables = append(tables, u)
	}
	return tables, nil
}

// Replay makes a commit from [DecodeGroup] the follower's next one, whose timestamp is ts.
func (r *Replica) Replay(ctx context.Context, ts mvcc.Timestamp, commit mvcc.Proposal) error {
	tables, err := redefinitions(commit.Writes)
	if err != nil {
		return err
	}
	withheld, err := withheldIn(commit.Writes)
	if err != nil {
		return err
	}
	if withheld != 0 {
		r.db.store.Withhold(withheld)
	}
	if slices.ContainsFunc(tables, func(u usedTable) bool { return u.current != nil && u.current.Expiry != 0 }) {
		r.db.cohorts.start(r.db) // so that transactions take their instant before their snapshot
	}
	return r.db.store.Replay(ctx, ts, commit, func() {
		if len(tables) > 0 {
			r.db.catalog.publish(ts, tables)
		}
	})
}
