package cc

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/storage/fault"
)

var (
	beforeCommit  = fault.Declare("commit/before", "the client has run its statements and is about to commit; failing rolls it back")
	beforeAppend  = fault.Declare("commit/before-append", "the scheme is about to validate and order the commit; failing rolls it back")
	afterAppend   = fault.Declare("commit/after-append", "the commit is ordered but not yet durable; failing leaves its outcome unknown")
	beforeRelease = fault.Declare("commit/before-release", "the commit is visible and its locks are still held; failing loses the answer")
)

func (t *Txn) commit() error {
	defer t.end()
	if err := t.usable(); err != nil {
		return err
	}
	if t.timing != nil {
		clk, waited := t.db.clock, t.timing.Waited
		defer func(start time.Time) { t.timing.Commit = clk.Since(start) - (t.timing.Waited - waited) }(clk.Now())
	}
	if err := t.Hit(beforeCommit); err != nil {
		return err
	}
	if t.hasAdditions() {
		if err := t.finishAdditions(); err != nil {
			return err
		}
	}
	if drops := t.droppedSpaces(); len(drops) > 0 {
		t.writable().discard(drops)
	}
	err := t.control.Commit()
	if t.Timestamp() == 0 {
		err = asConflict(err)
		if err == nil {
			t.flushCounts(oneCommit)
		} else if Retryable(err) {
			t.countConflict(err)
		} else {
			t.tracker.everything = true // a refusal for good may rest on any commit
		}
		return err
	}
	// The commit is ordered: whatever goes wrong now, it may still take effect.
	if t.db.opts.EarlyRelease {
		return t.releaseEarly(err)
	}
	if err = errors.Join(err, t.Await()); err == nil {
		err = t.hitAfterAppend(beforeRelease)
	}
	return t.conclude(err)
}

// releaseEarly lets others build on the ordered commit, and then awaits it, unless
// [DB.Run] is to do that. err is what has gone wrong since the commit was ordered.
func (t *Txn) releaseEarly(err error) error {
	err = errors.Join(err, t.hitAfterAppend(beforeRelease))
	t.release()
	// Once this commit is durable, so is all that the transaction read. If it
	// fails, the outcome must stay unknown rather than become a plain failure.
	t.tracker.forget(t.rare)
	if err == nil && t.managed && t.timing == nil {
		t.receipt = receipt{ticket: t.buffer.ticket, meter: t.meter()}
		return nil
	}
	return t.conclude(errors.Join(err, t.Await()))
}

// conclude returns the outcome of an ordered commit, given what has gone wrong since.
func (t *Txn) conclude(err error) error {
	switch {
	case err == nil:
		t.flushCounts(oneCommit)
		return nil
	case errors.Is(err, ErrUnknownOutcome):
		return err
	default:
		return fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
	}
}

// A receipt is all that [DB.Run] needs in order to await a commit that was released early.
// So the transaction's memory can serve another while its client sleeps, and stays in the
// processor's cache. The zero value stands for a transaction that has nothing left to await.
type receipt struct {
	ticket mvcc.Ticket
	meter  *meterStripe
}

// await returns once the commit is durable, and counts it.
func (r receipt) await(store *mvcc.Store) error {
	if r.meter == nil {
		return nil
	}
	if err := store.Await(r.ticket); err != nil {
		return err
	}
	r.meter.add(oneCommit)
	return nil
}

// hitAfterAppend ignores a delay that is cut short, since the commit stands.
func (t *Txn) hitAfterAppend(p *fault.Point) error {
	if err := t.Hit(p); err != nil && t.ctx.Err() == nil && !errors.Is(err, ErrClosed) {
		return err
	}
	return nil
}

// droppedSpaces returns, in order, the spaces that the transaction's DDL leaves unused.
func (t *Txn) droppedSpaces() []mvcc.Space {
	if t.buffer == nil && t.rare == nil {
		return nil // the transaction has only read
	}
	var spaces []mvcc.Space
	if t.rare != nil {
		spaces = slices.Clone(t.rare.created)
	}
	for i := range t.tables {
		if u := &t.tables[i]; u.altered {
			spaces = append(spaces, u.committed.spaces()...)
		}
	}
	if spaces == nil {
		return nil
	}
	slices.Sort(spaces)
	return slices.DeleteFunc(slices.Compact(spaces), func(space mvcc.Space) bool {
		u := t.ownerOf(space)
		return u != nil && u.current.owns(space)
	})
}

// Append puts the transaction's writes in the order of commits. It runs check,
// if there is one, as [mvcc.Store.Append] does: with other commits held off, so
// check must not wait, and once it returns nil the commit is certain of its
// place. Before that, Append refuses with [CauseSchema] if a table that the
// transaction writes has been redefined, whatever the scheme.
//
// A [Control.Commit] calls Append at most once with success. An error that it
// returns afterwards reaches the caller as [ErrUnknownOutcome].
func (t *Txn) Append(check func(*mvcc.Pending) error) error {
	return t.appendWith(t.Writes(), t.newIndexes(), check)
}

// appendWith appends writes, the entries of builds, and whatever check adds.
func (t *Txn) appendWith(writes []mvcc.Write, builds []*indexBuild, check func(*mvcc.Pending) error) error {
	if t.released || t.Timestamp() != 0 {
		return ErrTxDone
	}
	if err := t.awaitBuilds(); err != nil {
		return err
	}
	var recheck *recheck
	if t.statementsIfAny() != nil {
		var err error
		if recheck, writes, err = t.startRecheck(writes); err != nil {
			return asConflict(err)
		}
		defer recheck.release()
	}
	if len(builds) > 0 {
		defer func() {
			for _, b := range builds {
				b.release()
			}
		}()
		var err error
		if writes, err = buildIndexes(writes, builds); err != nil {
			return err
		}
	}
	if err := t.Hit(beforeAppend); err != nil {
		return err
	}
	b := t.writable()
	proposal := mvcc.Proposal{Writer: t.id, Writes: writes, Drops: t.droppedSpaces(), Lazy: t.lazy || t.db.opts.NoSync}
	ticket, err := t.db.store.Append(t.ctx, proposal, func(p *mvcc.Pending) error { return t.admitCommit(p, recheck, builds, check) })
	if err != nil {
		return asConflict(err)
	}
	b.ticket, t.appended = ticket, true
	return t.hitAfterAppend(afterAppend)
}

func (t *Txn) admitCommit(p *mvcc.Pending, recheck *recheck, builds []*indexBuild, check func(*mvcc.Pending) error) error {
	catalog, altered, hides := &t.db.catalog, false, false
	for i := range t.tables {
		u := &t.tables[i]
		if u.pinned && !t.hasLatest(u) && !t.passesDeletedRanges(u) {
			return t.Conflict(CauseSchema, DefinitionKey(u.name), 0)
		}
		altered = altered || u.altered
		hides = hides || u.pinned && u.current != nil && u.current.hides
	}
	if recheck != nil {
		if err := recheck.finish(p); err != nil {
			return err
		}
	}
	for _, b := range builds {
		if err := b.finish(p); err != nil {
			return err
		}
	}
	if check != nil {
		if err := check(p); err != nil {
			return err
		}
	}
	// Undone DDL drops spaces too, and a replayed drop would empty their next owner.
	if altered || len(p.Drops()) > 0 {
		catalog.reserve(p)
	}
	if altered {
		catalog.publish(p.Timestamp(), t.tables)
	}
	if hides {
		t.db.sweeper.wake()
	}
	catalog.repair.record(p)
	return nil
}

// hasLatest reports whether the transaction has used the table's last appended definition.
func (t *Txn) hasLatest(u *usedTable) bool {
	latest, _ := t.latestDefinition(u.name)
	return u.committed.same(latest)
}

// Timestamp returns the commit's timestamp once it is appended, and otherwise zero.
func (t *Txn) Timestamp() mvcc.Timestamp {
	if t.buffer == nil {
		return 0
	}
	return t.buffer.ticket.Timestamp()
}

// Await returns once the appended commit is durable and visible. The package
// calls it after [Control.Commit]; a scheme calls it only to act afterwards.
func (t *Txn) Await() error {
	if t.buffer == nil || t.buffer.awaited {
		return nil
	}
	err := t.db.store.Await(t.buffer.ticket)
	t.buffer.awaited = err == nil && t.Timestamp() != 0
	return err
}
