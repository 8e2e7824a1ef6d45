package usher

import (
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/usher/internal/turns"
)

// schedule is the part of a transaction that decides when it waits. Nothing in
// it bears on whether a commit is correct.
type schedule struct {
	party  *turns.Party  // nil until the first claim or wait
	notice *schemaNotice // nil unless the transaction changes a definition
	baton  *baton        // nil unless the transaction has asked for one
	// note is what the last attempt left, if there was one. Release replaces it with this attempt's.
	note *note

	// alert says that the transaction claims keys, reads the newest versions and
	// stamps its reads one by one. Once set, it stays.
	alert bool
	// racing says that the transaction claims nothing, although it is alert.
	racing bool
	// brisk says that the transaction waits for others' claims but makes none, and that
	// its conflicts leave the engine calm. While the pace is quick an attempt costs less to
	// repeat than to wait for, and a goroutine that sleeps with claims makes others sleep with theirs.
	brisk bool
	// elder says that party has been given a seat.
	elder bool
	// claiming says that the present statement will claim the rows that it finds.
	claiming bool
	// queued says that the transaction has waited for a claim.
	queued bool
	// timed says that the transaction measures its client's pauses.
	timed     bool
	dismissed bool
	committed bool

	rows      int // read so far
	openScans int
	// plainReads has a bit for each of the first 64 keys that were read. The bit is set
	// if the statement did not say that it would write the key.
	plainReads uint64
	// lastWrite is the hash of the key that the transaction last set out to write.
	lastWrite uint64

	lastStep, longestPause time.Duration
}

// sampleOneIn is how many of the calm or brisk first attempts go by for each one that is timed.
const sampleOneIn = 31

func (x *transaction) becomeAlert() {
	if x.alert {
		return
	}
	x.alert = true
	if !x.brisk {
		x.racing = x.engine.crowd.racing() && !x.engine.load.scarce()
		x.startTiming()
	}
}

func (x *transaction) startTiming() {
	if !x.timed {
		x.timed = true
		x.lastStep = x.engine.now()
	}
}

// alarm reports a sign of contention, unless the transaction is brisk and so would gain nothing by alertness.
func (x *transaction) alarm() {
	if !x.brisk {
		x.engine.alarm()
	}
}

// join returns the transaction's party. If the last one has lapsed, join starts
// another, which has neither its claims nor its seat.
func (x *transaction) join() *turns.Party {
	if x.party == nil || x.party.Void() {
		x.party = x.engine.turns.NewParty(x.ID(), x.Origin(), x.lease())
		x.elder = false
	}
	return x.party
}

// step shows that the client is not idle. It renews the lease, and ends the client's pause.
func (x *transaction) step() {
	if x.party != nil {
		x.party.Step()
	}
	if x.timed {
		x.measurePause()
	}
}

func (x *transaction) measurePause() {
	now := x.engine.now()
	pause := now - x.lastStep
	x.lastStep = now
	x.longestPause = max(x.longestPause, pause)
	x.engine.pace.glimpse(x.longestPause)
	x.teachLoad(pause, now)
}

// endWait starts the client's next pause, so that the wait does not count as part of it.
func (x *transaction) endWait() {
	if x.timed {
		x.lastStep = x.engine.now()
	}
}

func (x *transaction) Statement(s cc.Statement) error {
	x.step()
	if x.alert || x.engine.alert() {
		if err := x.scheduleStatement(s.Op); err != nil {
			return err
		}
	}
	return x.Txn.Statement(s)
}

// scheduleStatement prepares a statement while the transaction or the engine is alert.
func (x *transaction) scheduleStatement(op cc.Op) error {
	x.becomeAlert()
	x.claiming = claims(op)
	if x.racing && x.engine.load.scarce() {
		x.racing = false
	}
	if x.note != nil {
		x.alarm() // a calm engine would let others ignore this attempt's claims
	}
	// Where a statement costs far more than a forecast, a lost attempt should stop at once.
	// Within a scan, though, each forecast would make the scan begin a new stretch.
	if x.engine.pace.quick() || x.openScans > 0 {
		return nil
	}
	return x.forecast()
}

// forecast returns a conflict if a small transaction can no longer commit.
func (x *transaction) forecast() error {
	if x.lookups() > freeLookups {
		return nil
	}
	if err := x.catchUp(x.Store().Visible()); err != nil {
		return err
	}
	if writes := x.Writes(); len(writes) <= freeLookups {
		return x.forecastWrites(writes)
	}
	return nil
}

// forecastWrites returns a conflict if the transaction must commit in the past, and writes have no room there.
func (x *transaction) forecastWrites(writes []mvcc.Write) error {
	// A long reader goes on to its end, so that its next attempt knows which keys to reserve.
	if x.until == never || x.readsMostly() {
		return nil
	}
	_, err := x.roomFor(writes)
	return err
}

func (x *transaction) readsMostly() bool { return x.rows >= 32 && x.rows >= 4*len(x.Writes()) }

func (x *transaction) Release() {
	x.passBaton()
	x.withdrawNotice()
	if x.party != nil {
		x.engine.turns.Leave(x.party)
	}
	if x.committed {
		x.teachHabits()
	} else {
		x.step()
		x.note = x.newNote()
		x.teachBatons()
	}
	x.teachCrowd()
	x.teachPace()
}
