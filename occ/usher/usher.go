package usher

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/occ/usher/internal/turns"
)

// Options configure the scheme. The zero value works, and no option affects
// which histories are allowed.
type Options struct {
	// MinLease is the least time for which an idle transaction can keep others
	// waiting: 250µs. The lease grows by itself where statements are slow.
	MinLease time.Duration `spec:"min_lease" help:"least idle time after which a transaction's claims lapse"`
	// Without turns one mechanism off. It is for studies, and can void the promises of progress.
	Without Mechanism `spec:"without" help:"one mechanism to turn off, for a study: past, claims, habits, leases, races, reservations, elders or batons"`
}

// Scheme is the scheme with its options.
type Scheme struct{ opts Options }

// New returns the scheme, for [cc.Open].
func New(opts Options) *Scheme {
	opts.MinLease = cmp.Or(opts.MinLease, 250*time.Microsecond)
	return &Scheme{opts}
}

// Options returns the options with their defaults filled in.
func (s *Scheme) Options() Options { return s.opts }

// Info implements [cc.Scheme].
func (*Scheme) Info() cc.Info {
	return cc.Info{
		Name: "usher", Levels: []cc.Isolation{cc.Serializable}, RealTime: true,
		EarlyRelease: cc.AlwaysEarly, SnapshotReads: true,
		Retry: &cc.RetryPolicy{}, // a loser needs no backoff, since it waits its turn in a queue
	}
}

// Open implements [cc.Scheme].
func (s *Scheme) Open(host *cc.Host) (cc.Engine, error) {
	if lease := s.opts.MinLease; lease < 0 || lease > longestLease {
		return nil, fmt.Errorf("%w: min_lease is %v, and must be from 0 to %v", cc.ErrInvalid, lease, longestLease)
	}
	if err := s.opts.Without.check(); err != nil {
		return nil, err
	}
	e := &engine{host: host, opened: host.Clock().Now(), without: s.opts.Without}
	e.pace.minLease = s.opts.MinLease
	if !e.uses(Leases) {
		e.pace.minLease = longestLease
	}
	e.pace.real = host.Clock().Processors() > 0
	if e.pace.real {
		e.stamps.lead = at(32) // without processors to share it, a cache line costs nothing
	}
	e.past.store = host.Store()
	e.door.init(host)
	e.alarm() // a database that is contended from its start must not lose a round of attempts to find out
	return e, errors.Join(e.stamps.init(), e.habits.init(), e.turns.Init(host.Clock(), e.pace.lease, e.load.saturated))
}

// engine is the scheme at work on one database.
type engine struct {
	host    *cc.Host
	opened  time.Time
	without Mechanism

	// alertFor counts down the attempts that are still to begin alert. While it
	// is zero the engine is calm, and transactions only read it.
	alertFor atomic.Int32

	// The stamps and the log of the past decide which transactions may commit.
	stamps stamps
	past   pastLog

	// The rest decide only which transaction waits for which.
	turns  turns.Scheduler
	batons batons
	pace   pace
	habits habits
	crowd  crowd
	load   load
	door   door
	notice atomic.Pointer[schemaNotice] // nil unless a transaction is changing a definition

	pastCommits, elders atomic.Int64
}

// alertAttempts is the least number of attempts that begin alert after a sign of
// contention. However rare conflicts are, fewer than one attempt in 2.7*alertAttempts
// is then lost because the engine was calm.
const alertAttempts = 128

// alarm reports a sign of contention. It seldom writes the counter, which every transaction reads.
func (e *engine) alarm() {
	if e.alertFor.Load() < alertAttempts {
		e.alertFor.Store(2 * alertAttempts)
	}
}

func (e *engine) alert() bool { return e.alertFor.Load() > 0 }

// now returns the time since opening, which is cheaper to read than the date.
func (e *engine) now() time.Duration { return e.host.Clock().Since(e.opened) }

func (e *engine) Begin(t *cc.Txn) (cc.Control, error) {
	alert := e.alert()
	if alert {
		e.alertFor.Add(-1)
	}
	if t.ReadOnly() {
		return e.beginView(t, alert), nil
	}
	if err := e.door.enter(t); err != nil {
		return nil, err
	}
	x, recycled := t.Recycled().(*transaction)
	if !recycled {
		x = new(transaction)
	}
	*x = transaction{Txn: t, engine: e, until: never}
	x.brisk = e.pace.quick()
	if t.Attempt() > 1 {
		if err := x.resume(); err != nil {
			x.Release()
			return nil, err
		}
	}
	if alert {
		x.becomeAlert()
	}
	if x.brisk && t.Attempt() == 1 {
		x.skipsDefinitions = true
		t.SkipDefinitionReads()
	}
	if t.Attempt() > 1 || t.ID()%sampleOneIn == 0 {
		x.startTiming()
	}
	// The snapshot comes last, so that it includes the commits that the attempt has waited for.
	x.startAtSnapshot()
	return x, nil
}

// Recycle implements [cc.Recycler]. The stamps and the log of the past keep copies
// of their keys, and a guard has ended with its party. An attempt that failed is
// not recycled, because the next attempt still has to read its note.
func (*engine) Recycle(control cc.Control) bool {
	switch c := control.(type) {
	case *transaction:
		return c.committed
	case *view, *cc.Txn:
		return true
	default:
		return false
	}
}

func (e *engine) Close() error {
	e.turns.Close()
	return nil
}

// Inspect implements [cc.Inspector].
func (e *engine) Inspect() cc.SchemeStats {
	turns := e.turns.Stats()
	return cc.SchemeStats{Held: turns.Held, Counters: map[string]int64{
		"waits": turns.Waits, "lapses": turns.Lapses, "dismissals": turns.Dismissals,
		"past-commits": e.pastCommits.Load(), "elders": e.elders.Load(),
	}}
}
