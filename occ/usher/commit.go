package usher

import (
	"errors"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
)

// errGuarded refuses a commit for now: an elder has read what it writes.
var errGuarded = errors.New("usher: a write is guarded")

func (x *transaction) Commit() error {
	x.step()
	err := x.commit()
	x.committed = err == nil
	return err
}

// commit appends the writes, once no elder guards them.
func (x *transaction) commit() error {
	if len(x.Writes()) == 0 {
		return x.Validate()
	}
	for {
		err := x.Append(x.decide)
		x.passBaton()
		x.engine.door.commitEnded()
		if !errors.Is(err, errGuarded) {
			return err
		}
		if err := x.awaitGuards(x.Writes()); err != nil {
			return err
		}
	}
}

// Validate places a transaction without writes at the start of its interval. Only a commit
// in the past can come before that place, so Validate looks for overwritten reads only
// if there has been such a commit, or if a locking read forbids any overwrite.
func (x *transaction) Validate() error {
	x.stamp(x.from)
	if x.engine.past.settled() > x.checked || x.locked != nil || x.lockedCalmly {
		if err := x.catchUp(x.Store().Visible()); err != nil {
			return err
		}
	}
	return x.checkLocked()
}

// decide gives the commit its place. It runs while no other commit does.
func (x *transaction) decide(p *mvcc.Pending) error {
	if err := x.catchUp(p.Timestamp() - 1); err != nil {
		return err
	}
	if x.engine.turns.Guarded(x.Origin(), x.Writes()) {
		return errGuarded
	}
	if x.until == never {
		x.stamp(at(p.Timestamp()))
		return nil
	}
	// Readers must learn of this commit before it looks at their stamps. See pastLog.latest.
	past := &x.engine.past
	previous := past.latest.Swap(uint64(p.Timestamp()))
	err := x.decideInPast(p.Timestamp())
	if err != nil {
		past.latest.Store(previous)
	}
	return err
}

// decideInPast places a commit before the writes that it has missed.
func (x *transaction) decideInPast(ts mvcc.Timestamp) error {
	if err := x.checkLocked(); err != nil {
		return err
	}
	after, err := x.roomFor(x.Writes())
	if err != nil {
		return err
	}
	return x.placeAfter(after, ts)
}

// placeAfter gives the commit at ts a place between after and the end of the interval.
func (x *transaction) placeAfter(after place, ts mvcc.Timestamp) error {
	after = max(after, earliestPlace(ts))
	if after+1 >= x.until {
		return x.conflict()
	}
	// An early place leaves most of the room to those who will build on this commit.
	chosen := after + max(1, (x.until-after)/16)
	if !x.engine.past.add(pastCommit{place: chosen, timestamp: ts, writer: x.ID(), writes: x.Writes()}) {
		return x.conflict()
	}
	x.stamp(chosen)
	x.engine.pastCommits.Add(1)
	return nil
}

// roomFor returns the last place at which anyone read or wrote one of the keys of writes,
// or a conflict if the interval ends by then. Outside a commit's check the answer is
// only a forecast, since that place can still move up.
func (x *transaction) roomFor(writes []mvcc.Write) (after place, _ error) {
	if !x.engine.uses(Past) {
		return 0, x.conflict()
	}
	after = x.from
	for _, w := range writes {
		if cc.KindOf(w.Key) == cc.CatalogKey {
			// An index is built from the present rows, so it would be wrong at an earlier place.
			return 0, x.conflict()
		}
		newest, err := x.Snapshot().Newer(w.Key)
		if err != nil {
			return 0, err
		}
		if newest.Timestamp != 0 {
			_, lastWrite := x.engine.past.placeOf(newest.Timestamp)
			after = max(after, lastWrite)
		}
		after = max(after, x.engine.stamps.lastRead(w.Key))
		if after >= x.until {
			return 0, x.conflict()
		}
	}
	return after, nil
}

// checkLocked returns a conflict if the transaction has missed a write of a row
// that it read with a locking read.
func (x *transaction) checkLocked() error {
	locked := x.locked
	if x.lockedCalmly {
		locked = &x.keys
	}
	if x.until == never || locked == nil {
		return nil
	}
	for _, key := range locked.Keys() {
		newest, err := x.Snapshot().Newer(key)
		if err != nil {
			return err
		}
		if _, last := x.engine.past.placeOf(newest.Timestamp); last >= x.until {
			return x.Conflict(cc.CauseReadWrite, key, newest.Writer)
		}
	}
	return nil
}

// stamp records that the transaction's reads hold at p. No later commit may then be
// placed before p if it writes one of them.
func (x *transaction) stamp(p place) {
	stamps := &x.engine.stamps
	if !x.alert {
		stamps.stampEverything(p)
		return
	}
	for _, key := range x.keys.Keys() {
		if cc.KindOf(key) != cc.CatalogKey {
			stamps.stampKey(key, p)
		}
	}
	for i := range x.spans {
		if span, anything := x.spans[i].covered(); anything {
			stamps.stampSpan(span, p)
		}
	}
}
