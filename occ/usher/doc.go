// Package usher is Contend's own scheme, for those who would rather not choose one.
//
//	db, err := cc.Open(dir, usher.New(usher.Options{}), nil)
//
// # Guarantees
//
// Transactions are strictly serializable. Even an attempt that will abort reads
// a consistent state. Under [cc.DB.Update] no transaction starves, nothing
// deadlocks, and a stalled client holds others up for no more than two leases. A
// [cc.DB.View] runs once, reads only what is durable, and makes nobody wait. The
// scheme always releases early: see [cc.Options.EarlyRelease].
//
// SKIP LOCKED is an exception to strict serializability, and to a view's reading
// only what is durable: which rows it leaves out depends on running transactions.
//
// # How it decides
//
// Each commit has a place in the serial order, usually its timestamp. A running
// transaction has an interval of places, which starts at its snapshot. Reading
// a version moves the start up to that version's place. A write by another of
// something that it has read moves the end down to that write's place. It reads
// the newest version that fits, and aborts if the interval becomes empty.
//
// If nothing that it read was overwritten, it commits in the present. Otherwise
// it commits in the past: within its interval, and after the last place at which
// anyone read or wrote a key that it writes. Readers leave stamps to say where that is.
//
// # How it schedules
//
// None of this affects what may commit. It only makes aborts rare.
//
//   - A transaction claims a key that it reads in order to write, and waits for
//     its turn by age, which it keeps across attempts. A plain read or a scan
//     claims too if such reads have usually been followed by a write.
//   - A claim ends when the commit is ordered. It lapses if its holder is idle for
//     a lease while someone waits or is turned away. The lease follows the pauses that
//     clients usually make, and for a while any that one transaction has made in
//     two attempts.
//   - A holder that has to wait is dismissed if one that waits for it has more claims,
//     or as many and is older. So is the youngest in a cycle of waits.
//   - A turn is wasted if its holder is dismissed, or has waited for it and commits no
//     write, unless it lost only by claiming later than the habits now would. When there
//     is one such for every four commits, transactions race: they claim nothing, and the
//     first to commit wins. The race ends early if the racers are too few to keep the keys busy.
//   - A transaction that read much and lost claims its writes before it starts again.
//     Then it can usually commit in the past, whatever happens to its reads.
//   - After three lost attempts, or twelve in a race, a transaction is an elder.
//     It guards what it reads: younger ones wait before they overwrite that. A large elder
//     that keeps meeting new versions in a table guards all that table.
//   - A transaction that changes a table's definition gives notice. For two usual
//     pauses, writers wait for it rather than start under the old definition.
//
// Dismissals and races spend processor time to keep the keys busy, so they pay only
// while there is some to spare. The engine takes the processors to be scarce once even the
// shortest pauses have grown longer than the usual one was, and then nobody races. For as
// long as the pauses stay long the processors are saturated. A holder is then dismissed only
// for an elder or to break a cycle, and a retry also claims the key that it lost on.
//
// After some hundred transactions without a sign of contention the engine is
// calm: a writer reads its snapshot and validates, a view is a bare snapshot, and
// one stamp on everything stands for all their reads. One conflict alerts it again.
//
// On the real clock a statement may take less time than a goroutine takes to sleep
// and wake. While most do, the pace is quick and attempts are brisk: they make no claims, and
// their conflicts leave the engine calm. A transaction that has lost and proves slow or long
// is not brisk. It alerts the engine, and brisk ones then wait for its claims. A key on which
// brisk attempts lose gets a baton, for which they spin before they read it. Also on the
// real clock, new writers wait in line at a door while commits are piling up in the store.
//
// # Why it is safe
//
// Order the commits by place. The versions of a key are in that order, since a
// write is placed after the key's last. Each read is of the last version before
// the reader's place. The interval ensures that for the writes that commit before
// the reader does, and the stamp for those that commit later: one in the present
// follows every place given so far, and one in the past follows the stamp. So the
// order is serial. It agrees with real time, because an interval starts no
// earlier than the place of any commit that was acknowledged when it began.
//
// A running transaction sees those commits that were ordered before it last
// checked its reads and are placed before the end of its interval. Whatever one
// of them read from is among them too, so they make a state that a serial run
// produces.
//
// A view takes the place of the last durable commit, and stamps each read before
// it makes it. A later commit that is placed before the view therefore writes
// nothing that the view has read, and the view includes it from then on. That is
// the one case in which a view waits: for that commit's sync, if it reads its write.
//
// # Why it makes progress
//
// No wait for a claim or a guard is allowed to close a cycle. So every chain of such waits
// ends at a running transaction, which finishes, is dismissed, or lapses. A notice expires.
// The line at the door moves whenever the pile of commits has halved, and at least once in 20 ms.
// An attempt spins for a baton at most once, and for no more than a third of a millisecond.
//
// Take the oldest transaction that has yet to commit. It is first in every queue. Every
// attempt that it loses, by dismissal, in a race or briskly too, brings it nearer to being
// an elder. Then it has a seat, as seats go by age, and only an older transaction can dismiss
// one that is seated. Every commit checks the guards, even a calm one, so nobody overwrites
// its reads unless it lapses. An elder's lease is twice the longest pause of its earlier
// attempts, so each lapse doubles the next lease, and in the end it does not lapse. Then it
// commits, and the next oldest takes its turn.
//
// # What the guarantees cost
//
// Until a transaction asks to commit, it may change a value again or roll back. So a
// value that it has written may be in no state of any serial run, and a body that is
// shown that value has read an inconsistent state, even if it reads nothing else. Nor
// can the engine apply the next body's change later: it does not know what that body
// does with the value. The transactions that read and change one row must therefore
// follow each other, each from its read to its commit, and claims leave no gap between
// them. Bamboo escapes that bound by showing the write at once. An addition by
// [cc.Tx.Add] escapes it by reading nothing.
//
// Likewise a long transaction commits only if nobody changes a row between its read
// and its write of that row. If such rows are a large part of the table, short writers
// must wait for it, and a scheme that lets it starve commits more of them.
//
// # Memory
//
// Stamps, claims, batons and habits are in tables of fixed size, shared by hash. The log
// of commits in the past has three pages of at most 8 MiB, and refuses a commit
// that does not fit. No list of running transactions exists, so one that is
// abandoned keeps nothing from being forgotten.
//
// # Known ideas
//
// Intervals of timestamps are as in Lomet, Fekete, Wang and Ward, "Multi-Version
// Concurrency via Timestamp Range Conflict Management" (ICDE 2012), and stamps
// that let a commit go back are as in TicToc. Checking old reads in order to take
// a newer version is the lazy snapshot algorithm (Riegel, Felber and Fetzer, DISC
// 2006). Locks that only advise an optimistic scheme, and a retry that takes those
// it lacked, are as in MOCC. Dismissal is wound-wait, applied only to a holder that
// waits and weighted by the work at stake. A last attempt that cannot lose is YottaDB's idea,
// and early release is controlled lock violation (Graefe et al., SIGMOD 2013).
package usher
