package usher

import (
	"sync/atomic"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/internal/slots"
	"github.com/contend/contend/storage/clock"
)

// batons keep brisk attempts from losing to each other on a hot key. A key gets a baton
// when a small brisk attempt has lost a write of it. A brisk attempt then takes the baton
// before it reads the key, and passes it on once its commit is ordered.
//
// Nobody sleeps for a baton. A waiter spins, and takes the baton away from a holder that
// keeps it for longer than quickPause. An attempt takes at most one, so no holder waits for another.
type batons struct {
	// issued has a bit for each slot that is in use, and hashes has the hash of that slot's key.
	// Every brisk attempt reads these, so they keep away from the batons, which change hands.
	issued atomic.Uint64
	hashes [batonCount]atomic.Uint64
	_      [64]byte
	slots  [batonCount]baton
}

const (
	batonCount = 64
	// batonUses is how often in a row a baton may be taken without a wait before it is withdrawn.
	batonUses = 256
	// batonLookups is the size of the largest attempt that is likely to end within quickPause.
	batonLookups = 16
	// batonTurns is how many holders a waiter lets go by before it does without the baton.
	batonTurns = 16
)

// baton has a cache line to itself.
type baton struct {
	holder   atomic.Uint64 // a transaction's ID, or zero
	usesLeft atomic.Int32
	_        [52]byte
}

// issue gives the key of hash a baton, in place of any other key that has its slot.
func (b *batons) issue(hash uint64) {
	slot := hash % batonCount
	b.slots[slot].usesLeft.Store(batonUses)
	if b.of(hash) == nil {
		b.hashes[slot].Store(hash)
		b.issued.Or(1 << slot)
	}
}

func (b *batons) withdraw(hash uint64) { b.issued.And(^(uint64(1) << (hash % batonCount))) }

// of returns the baton of the key of hash, or nil.
func (b *batons) of(hash uint64) *baton {
	slot := hash % batonCount
	if b.issued.Load()&(1<<slot) == 0 || b.hashes[slot].Load() != hash {
		return nil
	}
	return &b.slots[slot]
}

// await tries to make id the holder of a baton that it has found taken.
func (b *baton) await(clk *clock.Clock, id cc.TxID) {
	for range batonTurns {
		holder := b.holder.Load()
		if holder != 0 && clk.Spin(quickPause, func() bool { return b.holder.Load() != holder }) {
			holder = 0
		}
		if b.holder.CompareAndSwap(holder, uint64(id)) {
			return
		}
	}
}

// takeBaton waits for the baton of key, if there is one and the attempt is to take it.
// One that has a party takes none, since its lease would run while it spins.
func (x *transaction) takeBaton(key mvcc.Key) {
	batons := &x.engine.batons
	if !x.brisk || x.baton != nil || x.party != nil || batons.issued.Load() == 0 {
		return
	}
	hash := slots.Hash(key)
	b := batons.of(hash)
	if b == nil {
		return
	}
	x.baton = b
	if !b.holder.CompareAndSwap(0, uint64(x.ID())) {
		x.step()
		b.await(x.engine.host.Clock(), x.ID())
		b.usesLeft.Store(batonUses)
		x.endWait()
	} else if b.usesLeft.Add(-1) <= 0 {
		batons.withdraw(hash)
	}
	x.startOverIfUnchanged() // the last holder's commit may be newer than the snapshot
}

// passBaton lets go of the attempt's baton, unless another has taken that away.
func (x *transaction) passBaton() {
	if x.baton != nil {
		x.baton.holder.CompareAndSwap(uint64(x.ID()), 0)
		x.baton = nil
	}
}

// teachBatons gives a baton to the key on which this attempt, which has failed, lost a write.
func (x *transaction) teachBatons() {
	if !x.brisk || x.missed == nil || x.lookups() > batonLookups || !x.engine.uses(Batons) {
		return
	}
	if _, written := x.Written(x.missed.Key); written {
		x.engine.batons.issue(slots.Hash(x.missed.Key))
	}
}
