package node

import (
	"errors"
	"fmt"

	"github.com/contend/contend/cc"
)

// Package cluster exports these, and says what they mean.
var (
	ErrNotLeader   = errors.New("this node does not lead")
	ErrUnavailable = errors.New("the cluster is unavailable")
	ErrBehind      = errors.New("the stream no longer has the commits that this store lacks; start from a copy of a backup")
	ErrForeign     = errors.New("the store does not belong to this stream")
)

// errNewRole ends an opening that another one follows. To the transactions that
// it interrupts, the database has closed.
var errNewRole = fmt.Errorf("%w: the node is changing its role", cc.ErrClosed)

func deposed(why error) error { return fmt.Errorf("%w, since %w", errNewRole, why) }

var (
	errPromoted   = fmt.Errorf("%w, since it has won an election", errNewRole)
	errSuperseded = deposed(errors.New("another has written to the stream"))
)

// errClosedUnconfirmed ends a closing leader whose last commits have an unknown outcome.
var errClosedUnconfirmed = fmt.Errorf("%w: %w, and the stream has not confirmed the leader's last commits", cc.ErrClosed, ErrUnavailable)
