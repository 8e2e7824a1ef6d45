package node

import (
	"context"

	"github.com/contend/contend/cc"
)

// ErrClosedUnconfirmed is the error of a leader that closes with commits in flight.
var ErrClosedUnconfirmed = errClosedUnconfirmed

// CurrentDB returns the node's database once that has every commit acknowledged before the call.
func (n *Node) CurrentDB(ctx context.Context) (db *cc.DB, err error) {
	err = n.onOpening(ctx, func(o *opening) error {
		db = o.replica.DB()
		return o.catchUp(ctx)
	})
	return db, err
}
