package mvcc

import (
	"sync/atomic"
	"time"

	"github.com/contend/contend/storage/clock"
)

// A sync wakes many clients, and busy ones are soon back with their next commits.
// If the next group closed at once it would miss them all, the clients would split
// into two groups that take turns, and each commit would wait for two syncs. So
// the next leader first lets them run, provided that this takes less time than a
// second sync would. It waits only for tasks to get a processor, never for a client to commit.

// sleepers are the tasks that wait for a group which another task writes.
type sleepers struct {
	count    atomic.Int32
	allAwake clock.Event

	// The leader sets these before it wakes them, if the group was synced.
	woken    int32
	wokenAt  time.Time
	patience time.Duration // how long after wokenAt the next leader may wait for them
}

// rousing remembers how long the recent groups' sleepers took to get a processor. Its two
// sums fade alike. A small group counts for little in them, as it must: most of its time is
// that of waking an idle processor, which a large group pays only once.
type rousing struct{ time, tasks atomic.Int64 }

// add records one group. Two at once may lose one's figures, which does no harm.
func (r *rousing) add(took time.Duration, tasks int32) {
	const scale = 16 // keeps the count from fading in coarse steps
	r.time.Store(r.time.Load()/4*3 + scale*int64(took))
	r.tasks.Store(r.tasks.Load()/4*3 + scale*int64(tasks))
}

// timeFor estimates how long so many sleepers will take.
func (r *rousing) timeFor(tasks int32) time.Duration {
	return time.Duration(r.time.Load() / max(r.tasks.Load(), 1) * int64(tasks))
}

// follow waits until the leader of g is done.
func (s *Store) follow(g *group) error {
	sleepers := &g.sleepers
	sleepers.count.Add(1)
	if err := s.wait(&g.done); err != nil {
		sleepers.count.Add(-1)
		return err
	}
	if sleepers.count.Add(-1) == 0 && sleepers.woken > 0 && !sleepers.allAwake.Fired() {
		s.journal.rousing.add(s.clock.Since(sleepers.wokenAt), sleepers.woken)
		sleepers.allAwake.Fire()
	}
	return nil
}

// noteSync records that the sync of g, which started at the given time, has ended.
func (s *Store) noteSync(g *group, started time.Time) {
	sleepers := &g.sleepers
	sleepers.woken, sleepers.wokenAt = sleepers.count.Load(), s.clock.Now()
	sleepers.patience = sleepers.wokenAt.Sub(started)
	if j := &s.journal; j.gathers {
		// A real second sync costs more than its own length. It takes a processor from the
		// clients, and the disk is idle while its leader wakes. Real syncs also vary widely, so
		// the last one says less about the next than their mean does.
		const syncCost, fade = 3, 8
		j.syncTime += (sleepers.patience - j.syncTime) / fade
		sleepers.patience = syncCost * j.syncTime
	}
}

// gather gives the tasks that the group before g has woken time to join g.
func (s *Store) gather(g *group) {
	before := &g.previous.sleepers
	if before.woken == 0 || !s.journal.gathers && !s.clock.Dispatched() {
		return
	}
	if s.journal.rousing.timeFor(before.woken+g.sleepers.count.Load()) >= before.patience {
		return // the processors are the limit, and should work while the disk does
	}
	if left := before.patience - s.clock.Since(before.wokenAt); left > 0 {
		_ = s.clock.Wait(background, &before.allAwake, left) // the group is written either way
	}
}
