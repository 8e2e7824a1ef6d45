// Package cluster replicates a database through a stream of NATS JetStream.
//
//	node, err := cluster.Open(ctx, conn, dir, dsql.New(dsql.Options{}), nil)
//	defer node.Close()
//
//	err = node.Update(ctx, func(tx *cc.Tx) error { ... })
//	err = node.View(ctx, cluster.Current(), func(tx *cc.Tx) error { ... })
//
// Each node keeps the whole database in a directory of its own. One leads: it runs the
// scheme and appends its commits to the stream. The others follow: they replay the
// stream and serve snapshots. Under dsql they also run writing transactions, and send
// each to the leader once, at its commit. docs/cluster.md is the manual.
//
// # Why it is safe
//
// There is no consensus here. All that follows rests on JetStream keeping one order of
// messages, losing none that it has acknowledged, and honouring an append's condition.
// Only expiry depends on a clock: timeouts decide only when somebody tries to lead.
//
// The stream is the truth. It has entries and barriers. An entry is a bid to lead,
// which starts a term, or a part of a group of commits. It counts only if it is whole,
// names the last entry that counted and, unless it is a bid, belongs to the present
// term. A group counts only with its final part. These verdicts depend on nothing but
// the stream, so all nodes agree on them, and on what to pass over.
//
// One leader commits at a time. Every append expects the sequence of the stream's last
// entry. A node bids only when it has read up to that entry, so a new leader has every
// commit. Once the bid is in, no append of the old leader can succeed, however late it
// arrives. The same condition keeps a repeated append from entering twice.
//
// No acknowledged commit is lost, and no other comes back. A leader acknowledges a commit,
// and writes it to its own files, only when the stream has its group. So each node's
// files hold a prefix of the stream's commits. A deposed leader reopens them, which
// drops whatever it had only ordered. Each commit also writes a stamp that says where it
// lies in the stream, and a store or backup whose stamp does not fit is refused.
//
// A current read is current. The reader appends a barrier, which follows every
// acknowledged commit, and waits until its node has replayed the stream that far. A
// deposed leader meets its successor's bid on the way. A writer on the leader needs no
// barrier, since the append of its commit proves the same; if it ends without a commit,
// the barrier comes before its answer.
//
// A forwarded commit takes effect once. A request names a term, and only that term's
// leader acts on it, the first time that it comes. The commit writes the request's
// number, so the sender reads the outcome from the stream: either the commit is there,
// or a new bid is, after which it can never be. Only then does the sender ask again.
//
// Forwarding keeps snapshot isolation. The follower checks the transaction's keys
// against the commits from its snapshot to the last that it has replayed. The leader
// checks the rest, while it holds other commits off.
//
// An expired row does not come back, as far as the nodes' clocks agree. The leader orders a
// change of a deadline only before that deadline. When a current transaction begins on a
// follower and any row has newly expired, the follower appends a barrier, asks that term's leader
// how far it has ordered, and replays so far. Whatever any leader orders afterwards is too late.
// A leader's own transaction takes its instant before the append that proves that it still leads.
package cluster
