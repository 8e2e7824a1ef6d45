package storage_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/storage"
)

// exercise takes a journal through all that it does, until the first error. It
// keeps in synced the last commit that must survive.
func exercise(j *storage.Journal, synced *atomic.Uint64) error {
	for n := uint64(1); n <= 36; n++ {
		if err := appendGroup(j, n); err != nil {
			return err
		}
		if n > 12 && n < 30 { // several segments go unsynced
			continue
		}
		if err := j.Sync(); err != nil {
			return err
		}
		synced.Store(n)
		if through := map[uint64]uint64{4: 3, 12: 12, 31: 20, 36: 36}[n]; through > 0 {
			if err := errors.Join(checkpoint(j, through, n%12 == 0), j.Trim()); err != nil {
				return err
			}
		}
	}
	return nil
}

func changesDisk(op errorfs.Op) bool {
	return op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFilePreallocate
}

func TestJournalCrashesAtEveryOperation(t *testing.T) {
	type crash struct {
		disk   *vfs.MemFS
		synced uint64
		op     errorfs.Op
	}
	var mu sync.Mutex
	var crashes []crash
	var synced atomic.Uint64
	var armed atomic.Bool
	disk := vfs.NewCrashableMem()
	s, j := mustOpenJournal(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if armed.Load() && changesDisk(op) {
			least, seed := synced.Load(), uint64(len(crashes))
			crashes = append(crashes, crash{crashOf(disk, []int{50, 0, 80}[seed%3], seed), least, op})
		}
		return nil
	})))
	armed.Store(true)
	require.NoError(t, errors.Join(exercise(j, &synced), s.Close()))
	require.Greater(t, len(crashes), 100)

	for i, c := range crashes {
		s, j, err := openJournal(c.disk, "db")
		require.NoError(t, err, "crash %d, at %v", i, c.op)
		last := lastCommit(t, s)
		require.GreaterOrEqual(t, last, c.synced, "crash %d, at %v", i, c.op)
		// What the crash tore must not confuse the recovery after the next one.
		appendSynced(t, j, last+1, last+1)
		again := crashOf(c.disk, 50, uint64(i))
		require.NoError(t, s.Close())
		s, _ = mustOpenJournal(t, again)
		require.Equal(t, last+1, lastCommit(t, s))
		require.NoError(t, s.Close())
	}
}

func TestJournalFailsAtEveryOperation(t *testing.T) {
	step := int64(1)
	if testing.Short() {
		step = 5
	}
	for n := int64(1); ; n += step {
		var synced atomic.Uint64
		var left atomic.Int64
		left.Store(1 << 30)
		disk := vfs.NewCrashableMem()
		s, j := mustOpenJournal(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			// Pebble copies what it cannot link, so that is no failure.
			if changesDisk(op) && op.Kind != errorfs.OpLink && left.Add(-1) == 0 {
				return syscall.EIO
			}
			return nil
		})))
		left.Store(n)
		if err := exercise(j, &synced); err != nil {
			require.ErrorIs(t, err, storage.ErrFailed)
			require.ErrorIs(t, err, syscall.EIO)
			require.ErrorIs(t, appendGroup(j, 100), storage.ErrFailed)
			require.ErrorIs(t, s.Reclaim(t.Context()), storage.ErrFailed)
			_, found, err := s.Get(rowKey(j.Checkpointed()))
			require.NoError(t, err)
			require.Equal(t, j.Checkpointed() > 0, found)
		}
		if err := s.Close(); left.Load() > 0 {
			require.NoError(t, err)
			require.Greater(t, n, int64(100))
			return
		}
		for _, after := range []vfs.FS{crashOf(disk, 50, uint64(n)), disk} {
			s, _, err := openJournal(after, "db")
			require.NoError(t, err, "after a fault at operation %d", n)
			require.GreaterOrEqual(t, lastCommit(t, s), synced.Load())
			require.NoError(t, s.Close())
		}
	}
}

// A backup copies Pebble's tables, then its log, then the journal. At each step
// the store runs ahead with a large checkpoint and a small one.
func TestBackupIsWholeWhateverOvertakesIt(t *testing.T) {
	var j *storage.Journal
	var last uint64
	advance := func() {
		appendSynced(t, j, last+1, last+20)
		last += 20
		require.NoError(t, errors.Join(checkpoint(j, last-10, true), checkpoint(j, last-5, false), j.Trim()))
	}
	disk := vfs.NewMem()
	s, j := mustOpenJournal(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpCreate && strings.HasPrefix(op.Path, "copy") {
			advance()
		}
		return nil
	})))
	advance()
	require.NoError(t, s.Backup("copy"))
	require.Greater(t, last, uint64(100))
	require.False(t, anyJournalHolds(t, disk, "<20>"), "the trim was put off for good")
	require.NoError(t, s.Close())

	s, _, err := openJournal(disk, "copy")
	require.NoError(t, err)
	require.GreaterOrEqual(t, lastCommit(t, s), uint64(20))
	require.NoError(t, s.Close())
}

// The committed stores of format 1 in experiments/safety have no group of several parts.
func TestMigrationJoinsPartsAndScrubErasesTheirOldCopy(t *testing.T) {
	disk := vfs.NewMem()
	s, err := storage.Open("db", storage.Options{FS: disk, NoCompression: true})
	require.NoError(t, err)
	require.NoError(t, s.Write(true, func(b *storage.Batch) {
		b.Set("\x00\x00\x00\x00a", binary.BigEndian.AppendUint64(nil, 1))
		b.Set(rowKey(1), group(1))
		for n := uint64(1); n <= 4; n++ {
			for i, part := range slices.Collect(slices.Chunk(group(n), 500)) {
				b.Set(fmt.Sprintf("\x00\x00\x00\x00j%s\x00\x00\x00%c", binary.BigEndian.AppendUint64(nil, n), i), part)
			}
		}
	}))
	require.NoError(t, s.Close())

	s, j := mustOpenJournal(t, disk)
	require.EqualValues(t, 1, j.Checkpointed())
	require.EqualValues(t, 4, lastCommit(t, s))
	require.NoError(t, j.Checkpoint(4, func(*storage.CheckpointWriter) error { return nil }))
	require.NoError(t, s.Scrub(t.Context(), nil, "", ""))
	require.False(t, anyFileHolds(t, disk, "<3><3>"))
	require.NoError(t, s.Close())
}

func TestScrubErasesFromIngestedTables(t *testing.T) {
	disk := vfs.NewMem()
	s, j := mustOpenJournal(t, disk)
	for i, value := range []string{"OLD VALUE", "new"} {
		require.NoError(t, j.Append(uint64(i+1), []byte(value), false))
		require.NoError(t, j.Checkpoint(uint64(i+1), func(c *storage.CheckpointWriter) error {
			c.Set("ballast", make([]byte, 300<<10))
			c.Set("k", []byte(value))
			return nil
		}))
	}
	require.True(t, anyFileHolds(t, disk, "OLD VALUE"))
	require.NoError(t, s.Scrub(t.Context(), []string{"k"}, "", ""))
	require.False(t, anyFileHolds(t, disk, "OLD VALUE"))
	require.NoError(t, s.Close())
}
