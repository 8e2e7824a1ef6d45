package storage

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// A checkpoint up to this size is one batch. A larger one is written straight
// to tables, which spares it Pebble's log and memtable.
const maxCheckpointBatch = 256 << 10

// Checkpoint stores the changes that fill makes, and records that the store now
// holds every commit up to through, all atomically and durably. Those commits
// must have been appended by the time fill returns; Checkpoint syncs them first.
// Appends and reads go on meanwhile. If fill returns an error, nothing changes.
//
// Like [Store.Throttle] it may wait for Pebble's own goroutines, and for those that build its tables.
func (j *Journal) Checkpoint(through uint64, fill func(*CheckpointWriter) error) error {
	s := j.store
	j.loading.Lock()
	defer j.loading.Unlock()
	if err := errors.Join(s.Throttle(), s.refusal()); err != nil {
		return err
	}
	changes := &CheckpointWriter{tables: drafts{store: s}, floor: positionKey, floorIsTaken: true}
	defer changes.tables.discard()
	if err := fill(changes); err != nil {
		return err
	}
	if changes.err != nil {
		return changes.err
	}
	return s.use(func(db *pebble.DB) error {
		if err := j.checkPosition(through); err != nil {
			return err
		}
		if err := j.sync(db); err != nil {
			return err
		}
		err := changes.commit(db, through)
		if errors.Is(err, ErrClosed) { // Close came first, and nothing has changed
			return err
		}
		if err := s.failOn(err); err != nil {
			return err
		}
		j.checkpointed.Store(through)
		return nil
	})
}

func (j *Journal) checkPosition(through uint64) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if through < j.Checkpointed() || through > j.last && !j.store.ephemeral {
		return fmt.Errorf("a checkpoint cannot end at commit %d: the last one ended at %d, and the journal ends at %d",
			through, j.Checkpointed(), j.last)
	}
	return nil
}

// CheckpointWriter collects the changes of one [Journal.Checkpoint]. They must come
// in ascending order of key, must not overlap, and must all lie after the key
// "\x00\x00\x00\x00a". It keeps the values, which must not change until Checkpoint
// returns. After an error it ignores further changes, and Checkpoint returns the error.
type CheckpointWriter struct {
	changes []change // that no table has yet
	bytes   int      // of changes
	tables  drafts
	// No key before floor may come next, nor floor itself if it is taken.
	floor        string
	floorIsTaken bool
	err          error
}

// Set stores value under key.
func (c *CheckpointWriter) Set(key string, value []byte) {
	c.add(change{pebble.InternalKeyKindSet, key, value})
}

// Delete removes key.
func (c *CheckpointWriter) Delete(key string) { c.add(change{pebble.InternalKeyKindDelete, key, nil}) }

// DeleteRange removes [start, end).
func (c *CheckpointWriter) DeleteRange(start, end string) {
	if start < end {
		c.add(change{pebble.InternalKeyKindRangeDelete, start, []byte(end)})
		c.floor, c.floorIsTaken = end, false
	}
}

func (c *CheckpointWriter) add(next change) {
	if c.err != nil {
		return
	}
	if next.key <= c.floor && (c.floorIsTaken || next.key != c.floor) {
		c.err = fmt.Errorf("a checkpoint has key %q where only those after %q may come", next.key, c.floor)
		return
	}
	c.floor, c.floorIsTaken = next.key, true
	c.changes = append(c.changes, next)
	c.bytes += next.bytes()
	if c.bytes >= tableBytes {
		c.changes, c.err = c.tables.writeInParallel(c.changes)
		c.bytes = 0
	}
}

func (c *CheckpointWriter) commit(db *pebble.DB, through uint64) error {
	s := c.tables.store
	position := []change{{pebble.InternalKeyKindSet, positionKey, encodeNumber(through)}}
	if len(c.tables.paths) == 0 && c.bytes <= maxCheckpointBatch {
		// A backup copies Pebble's log later than its list of tables. A batch
		// made meanwhile could reach the copy without the tables before it.
		ran, err := s.journal.unlessCopied(func() error { return s.applyChanges(db, append(c.changes, position...)) })
		if ran || err != nil {
			return err
		}
	}
	// The position has a table of its own. Otherwise the first table would
	// overlap all earlier ones, and could not go straight to the last level.
	if err := c.tables.finish(c.changes, position); err != nil {
		return err
	}
	s.writers.RLock()
	defer s.writers.RUnlock()
	if err := s.direct.Ingest(db, c.tables.paths); err != nil {
		return err
	}
	c.tables.paths = nil // Pebble has removed them
	return nil
}

// applyChanges writes changes as one synced batch.
func (s *Store) applyChanges(db *pebble.DB, changes []change) error {
	var batch countingBatch
	if err := writeChanges(&batch, changes); err != nil {
		return err
	}
	s.writers.RLock()
	defer s.writers.RUnlock()
	defer s.batchedDeletions.Add(batch.deletions)
	return s.direct.Apply(db, &batch.batch, &pebble.WriteOptions{Sync: !s.ephemeral})
}

// countingBatch is a [changeWriter] that counts its deletions of single keys.
type countingBatch struct {
	batch     pebble.Batch
	deletions int64
}

func (b *countingBatch) Set(key, value []byte) error { return b.batch.Set(key, value, nil) }

func (b *countingBatch) Delete(key []byte) error {
	b.deletions++
	return b.batch.Delete(key, nil)
}

func (b *countingBatch) DeleteRange(start, end []byte) error {
	return b.batch.DeleteRange(start, end, nil)
}
