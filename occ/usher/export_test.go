package usher

import (
	"fmt"
	"testing"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ"
	"github.com/contend/contend/occ/internal/slots"
	"github.com/contend/contend/occ/usher/internal/turns"
)

// Reach is how many commits a commit may go back.
const Reach = reach

// Variant is the scheme with a test's hand in it.
type Variant struct {
	// Calm, if set, decides in place of the engine whether it is calm when t begins.
	Calm func(t *cc.Txn) bool
	// Quick, Racing and Saturated do the same for a quick pace, a race and saturated processors.
	Quick, Racing, Saturated func(t *cc.Txn) bool
	// Flaw, if set, names the rule to break.
	Flaw string
}

func (Variant) Info() cc.Info { return New(Options{}).Info() }

func (v Variant) Open(host *cc.Host) (cc.Engine, error) {
	f, known := flaws[v.Flaw]
	if !known {
		return nil, fmt.Errorf("no flaw is named %q", v.Flaw)
	}
	e, err := New(Options{}).Open(host)
	if err != nil {
		return nil, err
	}
	return &variantEngine{e.(*engine), v, f}, nil
}

// RigChecks are for the flaws that no scenario can show. Each reports whether the
// scheme, with the flaw that it is given, keeps the rule that its own flaw breaks.
var RigChecks = map[string]func(t *testing.T, flaw string) bool{
	"has no door":                   doorHoldsWriters,
	"guards no table":               largeElderGuardsItsTable,
	"waits for no baton":            batonMakesWritersTakeTurns,
	"keeps a baton in use for ever": idleBatonIsWithdrawn,
}

// FlawCount is the number of flaws.
func FlawCount() int { return len(flaws) - 1 }

// flaw breaks one rule, by tampering with the scheme's state or replacing one step.
type flaw struct {
	begin         func(*engine, *cc.Txn) (cc.Control, error)
	statement     func(*transaction) // before each statement
	read          func(*transaction, mvcc.Key, cc.Op) (mvcc.Version, error)
	beforeCommit  func(*transaction)
	beforeRelease func(*transaction)
	// room replaces transaction.roomFor in the commit's check.
	room func(*transaction) (place, error)
	// validate replaces the commit of a transaction without writes.
	validate func(*transaction) error
	view     func(*view) cc.Control
	// splitsParty gives each statement a party of its own. The scheduler then never
	// sees that the holder of a claim is itself waiting.
	splitsParty bool
}

var flaws = map[string]flaw{
	"": {},

	"forgets keys":  {beforeCommit: func(x *transaction) { x.keys = occ.ReadSet{} }},
	"forgets spans": {beforeCommit: func(x *transaction) { x.spans = nil }},
	"reads whatever is newest": {read: func(x *transaction, key mvcc.Key, _ cc.Op) (mvcc.Version, error) {
		x.addKey(key)
		return x.Store().Latest(key)
	}},
	"goes before its start": {statement: func(x *transaction) { x.from = 0 }},
	"goes before what it read": {read: func(x *transaction, key mvcc.Key, op cc.Op) (mvcc.Version, error) {
		defer func(from place) { x.from = from }(x.from)
		return x.Read(key, op)
	}},
	"ignores stamps on keys": {beforeCommit: func(x *transaction) { _ = x.engine.stamps.init() }},
	"ignores stamps on spans": {beforeCommit: func(x *transaction) {
		x.engine.stamps.spaces.Of(x.Writes()[0].Key).recent = nil
	}},
	"ignores the stamp on everything": {beforeCommit: func(x *transaction) { x.engine.stamps.everything = slots.Max{} }},
	"ignores the last write": {room: func(x *transaction) (place, error) {
		return max(x.from, x.engine.stamps.lastRead(x.Writes()[0].Key)), nil
	}},
	"redefines in the past":       {room: func(x *transaction) (place, error) { return x.from, nil }},
	"forgets locking reads":       {beforeCommit: func(x *transaction) { x.locked = nil }},
	"forgets calm locking reads":  {beforeCommit: func(x *transaction) { x.lockedCalmly = false }},
	"forgets skipped definitions": {statement: func(x *transaction) { x.skipsDefinitions = false }},
	"starts over whatever has changed": {read: func(x *transaction, key mvcc.Key, op cc.Op) (mvcc.Version, error) {
		if x.engine.batons.of(slots.Hash(key)) != nil {
			x.DropSnapshot()
			x.startAtSnapshot()
		}
		return x.Read(key, op)
	}},
	"readers leave no stamps":  {validate: func(x *transaction) error { return x.catchUp(x.Store().Visible()) }},
	"readers are not checked":  {validate: func(x *transaction) error { x.stamp(x.from); return nil }},
	"views are bare snapshots": {view: func(v *view) cc.Control { return v.Txn }},
	"views miss the past":      {view: func(v *view) cc.Control { v.seen += reach; return v }},
	"views do not wait":        {view: func(v *view) cc.Control { return hastyView{v} }},

	"never claims": {read: func(x *transaction, key mvcc.Key, _ cc.Op) (mvcc.Version, error) {
		x.claiming = false
		return x.Read(key, cc.OpRead)
	}},
	"ignores age": {statement: func(x *transaction) {
		if x.party == nil {
			x.party = x.engine.turns.NewParty(x.ID(), 1<<32-x.ID(), 0)
		}
	}},
	"never lapses":            {statement: func(x *transaction) { x.engine.pace.minLease = longestLease }},
	"has a fixed pace":        {statement: func(x *transaction) { x.engine.pace.usual.Store(1) }},
	"ignores the first pause": {statement: func(x *transaction) { x.engine.pace.usual.CompareAndSwap(0, 1) }},
	"has no habits": {statement: func(x *transaction) {
		x.engine.habits = habits{}
		_ = x.engine.habits.init()
	}},
	"forgets its writes": {begin: amendingNote(func(n *note) { n.wanted = nil })},
	"reserves nothing":   {begin: amendingNote(func(n *note) { n.reserve = false })},
	"forgets its pauses": {begin: amendingNote(func(n *note) { n.longestPause = 0 })},
	"guards nothing":     {statement: func(x *transaction) { x.elder = false }},
	"rereads its own writes": {read: func(x *transaction, key mvcc.Key, op cc.Op) (mvcc.Version, error) {
		x.addKey(key)
		return x.Read(key, op)
	}},
	"takes the older to have more to lose": {statement: func(x *transaction) {
		for i := range 20 * (100 - uint64(x.ID())) { // beside so many, the real claims make no difference
			x.engine.turns.TryClaim(uint64(x.ID())<<16|i, x.join())
		}
	}},
	"misses cycles":      {splitsParty: true},
	"ignores saturation": {statement: func(x *transaction) { x.engine.load.queueing.Store(false) }},
	"heeds no notice":    {statement: func(x *transaction) { x.engine.notice.Store(nil) }},
	"heeds a notice for ever": {statement: func(x *transaction) {
		if n := x.engine.notice.Load(); n != nil {
			n.expires = longestLease
		}
	}},
	"has no door": {begin: func(e *engine, t *cc.Txn) (cc.Control, error) {
		e.door.limit = 0
		return e.Begin(t)
	}},
	"guards no table": {read: func(x *transaction, key mvcc.Key, op cc.Op) (mvcc.Version, error) {
		version, err := x.Read(key, op)
		if x.elder {
			x.party.NarrowSpan(key.Space().Span(), mvcc.Span{Start: key, End: key})
		}
		return version, err
	}},
	"issues no baton": {statement: func(x *transaction) { x.engine.batons.issued.Store(0) }},
	"waits for no baton": {read: func(x *transaction, key mvcc.Key, op cc.Op) (mvcc.Version, error) {
		if b := x.engine.batons.of(slots.Hash(key)); b != nil {
			b.holder.Store(0)
		}
		return x.Read(key, op)
	}},
	"keeps a baton in use for ever": {read: func(x *transaction, key mvcc.Key, op cc.Op) (mvcc.Version, error) {
		if b := x.engine.batons.of(slots.Hash(key)); b != nil {
			b.usesLeft.Store(batonUses)
		}
		return x.Read(key, op)
	}},
	"claims when quick":         {statement: func(x *transaction) { x.brisk = false }},
	"ignores claims when quick": {statement: func(x *transaction) { x.racing = x.racing || x.brisk }},
	"claims in a race":          {statement: func(x *transaction) { x.racing = false }},
	"counts lost races in full": {begin: amendingNote(func(n *note) { n.seniority += seniorityPerLoss - seniorityPerRaceLoss })},
	"earns no seniority":        {begin: amendingNote(func(n *note) { n.seniority = 0 })},

	"never races":                         {statement: func(x *transaction) { x.engine.crowd.pressure.Store(0) }},
	"races however scarce the processors": {statement: func(x *transaction) { x.engine.load.scarceFor.Store(0) }},
	"races however easily":                {statement: func(x *transaction) { x.engine.crowd.ease.Store(0) }},
	"forgets repeated pauses":             {statement: func(x *transaction) { x.engine.pace.repeated.Store(0) }},
	"takes a late claim for a wasted turn": {beforeRelease: func(x *transaction) {
		if x.queued && x.claimedTooLate() {
			x.engine.crowd.wastedTurn()
		}
	}},
	"reads all of a span": {beforeCommit: func(x *transaction) {
		for i := range x.spans {
			x.spans[i].whole = true
		}
	}},
	"stays calm": {
		begin: func(e *engine, t *cc.Txn) (cc.Control, error) {
			e.alertFor.Store(0)
			return e.Begin(t)
		},
		statement: func(x *transaction) { x.engine.alertFor.Store(0) },
	},
}

func amendingNote(amend func(*note)) func(*engine, *cc.Txn) (cc.Control, error) {
	return func(e *engine, t *cc.Txn) (cc.Control, error) {
		if last, ok := t.Previous().(noteLeaver); ok {
			amend(last.leftNote())
		}
		return e.Begin(t)
	}
}

type variantEngine struct {
	*engine
	variant Variant
	flaw    flaw
}

// impose sets the engine's mood for t, as far as the variant decides it.
func (e *variantEngine) impose(t *cc.Txn) {
	if calm := e.variant.Calm; calm != nil {
		e.alarm()
		if calm(t) {
			e.alertFor.Store(0)
		}
	}
	if quick := e.variant.Quick; quick != nil {
		e.pace.quickness.Store(0)
		if quick(t) {
			e.pace.quickness.Store(1)
		}
	}
	if racing := e.variant.Racing; racing != nil {
		e.crowd.racingFor.Store(0)
		if racing(t) {
			e.crowd.racingFor.Store(raceLength)
		}
	}
	if saturated := e.variant.Saturated; saturated != nil {
		e.load.queueing.Store(saturated(t))
	}
}

func (e *variantEngine) Begin(t *cc.Txn) (control cc.Control, err error) {
	e.impose(t)
	if e.flaw.begin != nil {
		control, err = e.flaw.begin(e.engine, t)
	} else {
		control, err = e.engine.Begin(t)
	}
	switch c := control.(type) {
	case *transaction:
		return &flawed{transaction: c, flaw: e.flaw}, nil
	case *view:
		if e.flaw.view != nil {
			return e.flaw.view(c), nil
		}
	}
	return control, err
}

type flawed struct {
	*transaction
	flaw flaw
	// earlierParties are those that flaw.splitsParty has replaced.
	earlierParties []*turns.Party
}

func (f *flawed) Release() {
	for _, party := range f.earlierParties {
		f.engine.turns.Leave(party)
	}
	if f.flaw.beforeRelease != nil {
		f.flaw.beforeRelease(f.transaction)
	}
	f.transaction.Release()
}

func (f *flawed) Statement(s cc.Statement) error {
	if f.flaw.splitsParty && f.party != nil {
		f.earlierParties = append(f.earlierParties, f.party)
		f.party = nil
	}
	if f.flaw.statement != nil {
		f.flaw.statement(f.transaction)
	}
	return f.transaction.Statement(s)
}

func (f *flawed) Read(key mvcc.Key, op cc.Op) (mvcc.Version, error) {
	if f.flaw.read != nil {
		return f.flaw.read(f.transaction, key, op)
	}
	return f.transaction.Read(key, op)
}

func (f *flawed) Commit() error {
	x := f.transaction
	switch {
	case len(x.Writes()) == 0 && f.flaw.validate != nil:
		return f.flaw.validate(x)
	case len(x.Writes()) == 0:
	case f.flaw.beforeCommit != nil:
		f.flaw.beforeCommit(x)
	case f.flaw.room != nil:
		return x.Append(f.decide)
	}
	return x.Commit()
}

func (f *flawed) decide(p *mvcc.Pending) error {
	x := f.transaction
	if err := x.catchUp(p.Timestamp() - 1); err != nil || x.until == never {
		return x.decide(p)
	}
	after, err := f.flaw.room(x)
	if err != nil {
		return err
	}
	x.engine.past.latest.Store(uint64(p.Timestamp()))
	return x.placeAfter(after, p.Timestamp())
}

// hastyView shows a commit in its past whether or not that is durable.
type hastyView struct{ *view }

func (v hastyView) Read(key mvcc.Key, _ cc.Op) (mvcc.Version, error) {
	if version, found := v.earlierVersion(key); found {
		return version, nil
	}
	return v.Snapshot().Get(key)
}
