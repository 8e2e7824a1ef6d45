package cc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/contend/contend/mvcc"
)

// Answer is a leader's side of [Leader]. If request is a commit that wins, receipt
// becomes a part of it, and the answer is empty. The caller sees to it that no request
// comes twice. After an error there is no answer, and only the log knows the outcome.
func (r *Replica) Answer(ctx context.Context, request []byte, receipt mvcc.Write) ([]byte, error) {
	var a answer
	var err error
	switch {
	case len(request) == 1 && request[0] == orderRequest: // any answer will do, under any scheme
	case !r.db.info.Forwards:
		err = fmt.Errorf("%w: the leader runs %s, which takes no commit from a follower", ErrUnsupported, r.db.info.Name)
	case len(request) == 1 && request[0] == spacesRequest:
		a.Spaces, err = r.reserveSpaces(ctx)
	case len(request) > 0 && request[0] == sequenceRequest:
		a.Sequence, err = r.db.answerMove(ctx, request)
	default:
		if err = r.adjudicate(ctx, request, receipt); err == nil {
			return nil, nil
		}
	}
	if errors.Is(err, ErrUnknownOutcome) || errors.Is(err, ErrClosed) || errors.Is(err, ErrFailed) || endedByContext(err) {
		return nil, err
	}
	if err != nil {
		a = refusalOf(err)
	}
	return json.Marshal(a)
}

// reserveSpaces commits the catalog's counter, so that no later leader gives the same spaces out.
func (r *Replica) reserveSpaces(ctx context.Context) (first uint64, _ error) {
	db := r.db
	first = db.catalog.nextSpace.Add(2) - 2
	ticket, err := db.store.Append(ctx, mvcc.Proposal{}, func(p *mvcc.Pending) error {
		db.catalog.reserve(p)
		return nil
	})
	if err != nil {
		return 0, err
	}
	return first, db.store.Await(ticket)
}

// adjudicate commits a follower's transaction as if it had run here. So its
// definitions are checked, and its indexes built, by the same code.
func (r *Replica) adjudicate(ctx context.Context, request []byte, receipt mvcc.Write) error {
	p, err := decodeParcel(request)
	if err != nil {
		return err
	}
	tx, err := r.db.newTx(ctx, &TxOptions{})
	if err != nil {
		return err
	}
	t := tx.borrow()
	defer t.end()
	if err := t.unpack(p); err != nil {
		return err
	}
	err = t.Append(func(commit *mvcc.Pending) error {
		if err := r.past.check(p); err != nil {
			return err
		}
		if err := t.checkRenewalsAt(commit.Timestamp()); err != nil {
			return err
		}
		commit.Add(receipt)
		return nil
	})
	if t.Timestamp() != 0 {
		return t.Await()
	}
	return err
}

// pastSnapshots tell a leader what has been written lately. Its mutex is taken inside the store's.
type pastSnapshots struct {
	mu   sync.Mutex
	kept []*mvcc.Snapshot // oldest first
}

var errBehind = errors.New("the follower has not checked far enough")

// KeepSnapshot keeps a snapshot of the present state, and releases all but the last
// count of those. A leader calls it at intervals. A follower that lags behind the oldest
// snapshot has to catch up before it can commit.
func (r *Replica) KeepSnapshot(count int) {
	past, now := &r.past, r.db.store.DurableSnapshot()
	past.mu.Lock()
	defer past.mu.Unlock()
	past.kept = append(past.kept, now)
	for len(past.kept) > max(count, 0) {
		past.kept[0].Release()
		past.kept = slices.Delete(past.kept, 0, 1)
	}
}

// check covers the commits that the follower had not replayed when it checked p.
func (past *pastSnapshots) check(p *parcel) error {
	past.mu.Lock()
	defer past.mu.Unlock()
	for _, snapshot := range slices.Backward(past.kept) {
		if snapshot.Timestamp() > p.checked {
			continue
		}
		if err := p.checkKeys(snapshot, p.checked); !errors.Is(err, ErrSnapshotTooOld) {
			return err
		}
	}
	return errBehind
}

// answer is a leader's reply to a request that has made no commit for its sender.
type answer struct {
	// Spaces is the first of the two that were asked for.
	Spaces uint64 `json:"spaces,omitempty"`
	// Sequence is the last number of the sequence that was moved.
	Sequence *uint64 `json:"sequence,omitempty"`
	// Behind asks the follower to check its commit through a later one, and to send it again.
	Behind bool `json:"behind,omitempty"`
	// Cause is set for a conflict, over the store's Key.
	Cause Cause  `json:"cause,omitempty"`
	Key   []byte `json:"key,omitempty"`
	// Any other refusal has a message, and the state of the error that it wraps.
	State   SQLState `json:"state,omitempty"`
	Message string   `json:"message,omitempty"`
}

func (a *answer) isZero() bool {
	return a.Spaces == 0 && a.Sequence == nil && !a.Behind && a.Cause == "" && a.Message == ""
}

func refusalOf(err error) answer {
	if lost, ok := errors.AsType[*changedKey](err); ok {
		return answer{Cause: lost.cause, Key: []byte(lost.key)}
	}
	if conflict, ok := errors.AsType[*ConflictError](err); ok {
		a := answer{Cause: conflict.Cause}
		if conflict.Cause == CauseSchema {
			a.Key = []byte(DefinitionKey(conflict.Table))
		}
		return a
	}
	if errors.Is(err, errBehind) {
		return answer{Behind: true}
	}
	return answer{State: State(err), Message: err.Error()}
}

// asError returns the error that t would have had on the leader, or nil for the zero answer.
func (a *answer) asError(t *Txn) error {
	switch {
	case a.isZero():
		return nil
	case a.Cause != "" && len(a.Key) < spaceBytes:
		return t.Conflict(a.Cause, "", 0)
	case a.Cause != "":
		return t.Conflict(a.Cause, mvcc.Key(a.Key), 0)
	}
	for _, s := range states {
		if s.state == a.State {
			return &leaderError{message: a.Message, kind: s.err}
		}
	}
	return &leaderError{message: a.Message}
}

// leaderError is an error that was made on the leader.
type leaderError struct {
	message string
	kind    error
}

func (e *leaderError) Error() string { return e.message }

func (e *leaderError) Unwrap() error { return e.kind }
