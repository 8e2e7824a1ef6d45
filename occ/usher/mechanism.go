package usher

import (
	"fmt"
	"slices"

	"github.com/contend/contend/cc"
)

// Mechanism names a part of the scheme that a study can turn off, to measure what
// it is worth. Transactions stay strictly serializable without any one of them.
type Mechanism string

// The mechanisms. The package's documentation describes each.
const (
	// Past lets a transaction commit before a write that it has missed.
	Past Mechanism = "past"
	// Claims make the writers of a key take turns.
	Claims Mechanism = "claims"
	// Habits make a plain read claim a key that is usually written next.
	Habits Mechanism = "habits"
	// Leases end the claims of an idle transaction. Without them a stalled client blocks others.
	Leases Mechanism = "leases"
	// Races suspend claims while those do more harm than good.
	Races Mechanism = "races"
	// Reservations let a long reader that has lost claim its writes before it starts again.
	Reservations Mechanism = "reservations"
	// Elders guard their reads. Without them a transaction can starve.
	Elders Mechanism = "elders"
	// Batons make quick transactions take turns at a hot key without sleeping.
	Batons Mechanism = "batons"
)

// check accepts a mechanism, or the empty name.
func (m Mechanism) check() error {
	known := []Mechanism{Past, Claims, Habits, Leases, Races, Reservations, Elders, Batons}
	if m != "" && !slices.Contains(known, m) {
		return fmt.Errorf("%w: without is %q, and must be one of %v", cc.ErrInvalid, m, known)
	}
	return nil
}

// uses reports whether the mechanism is on.
func (e *engine) uses(m Mechanism) bool { return e.without != m }
