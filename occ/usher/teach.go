package usher

import (
	"slices"
	"time"

	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/internal/slots"
)

// teachCrowd tells the engine whether the attempt's claims, or its race, did any good.
func (x *transaction) teachCrowd() {
	if !x.alert || !x.engine.uses(Races) || x.engine.load.scarce() {
		return
	}
	crowd := &x.engine.crowd
	wrote := x.committed && len(x.Writes()) > 0
	if x.committed {
		crowd.committed()
	}
	switch {
	case x.racing && wrote:
		crowd.racerWrote()
	case x.racing:
		crowd.racerWroteNothing()
	case x.elder:
		// An elder would take turns in a race too.
	case x.claimedTooLate():
		// Later attempts will claim in time, so this one says nothing against claims.
	case x.dismissed || x.queued && !wrote:
		crowd.wastedTurn()
	}
}

// claimedTooLate reports whether the attempt lost on a key that it had read without a claim
// and then set out to write, in a space whose keys the habits now claim as a rule.
func (x *transaction) claimedTooLate() bool {
	if x.committed || x.dismissed || x.missed == nil {
		return false
	}
	key := x.missed.Key
	return slots.Hash(key) == x.lastWrite && x.engine.habits.writesMostIn(key)
}

// teachLoad tells the engine of a pause that ended at now. On the real clock a quick pause says
// nothing about the load, because the goroutine has kept its processor throughout.
func (x *transaction) teachLoad(pause, now time.Duration) {
	e := x.engine
	if pause == 0 || e.pace.real && pause < quickPause || !e.load.due(now) {
		return
	}
	e.load.sample(pause, now, e.pace.lease())
}

// teachPace tells the engine how long the client paused, if the attempt was timed.
func (x *transaction) teachPace() {
	if x.longestPause == 0 {
		return
	}
	x.engine.pace.observe(x.longestPause)
	if x.committed && x.note != nil {
		x.engine.pace.observeRepeat(min(x.longestPause, x.note.longestPause))
	}
}

// teachHabits tells the engine which of a small transaction's reads led to a write.
func (x *transaction) teachHabits() {
	if !x.alert {
		return
	}
	writes, habits := x.Writes(), &x.engine.habits
	if x.reads() > freeLookups || len(writes) > freeLookups || !x.engine.uses(Habits) {
		return
	}
	for i, key := range x.keys.Keys() {
		if x.plainReads&(1<<i) != 0 {
			_, written := x.Written(key)
			habits.learnKey(key, written)
		}
	}
	for i := range x.spans {
		// A scan may ask for the rest of a table and stop early. A write beyond that is unrelated.
		read, _ := x.spans[i].covered()
		habits.learnSpan(x.spans[i].span, slices.ContainsFunc(writes, func(w mvcc.Write) bool { return read.Contains(w.Key) }))
	}
}
