package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/storage"
)

const segmentBytes = 16 << 10

func openJournal(disk vfs.FS, dir string) (*storage.Store, *storage.Journal, error) {
	s, err := storage.Open(dir, storage.Options{FS: disk, JournalSegmentBytes: segmentBytes, NoCompression: true})
	if err != nil {
		return nil, nil, err
	}
	return s, s.Journal(), nil
}

func mustOpenJournal(t testing.TB, disk vfs.FS) (*storage.Store, *storage.Journal) {
	t.Helper()
	s, j, err := openJournal(disk, "db")
	require.NoError(t, err)
	return s, j
}

// group returns the bytes of the group that holds commit n alone.
func group(n uint64) []byte { return bytes.Repeat(fmt.Appendf(nil, "<%d>", n), 100+int(n%7)*100) }

func rowKey(n uint64) string { return fmt.Sprintf("row%06d", n) }

// appendGroup appends every third group in two parts.
func appendGroup(j *storage.Journal, n uint64) error {
	records := group(n)
	if n%3 != 0 {
		return j.Append(n, records, false)
	}
	return errors.Join(j.Append(n, records[:50], true), j.Append(n, records[50:], false))
}

func appendSynced(t testing.TB, j *storage.Journal, first, last uint64) {
	for n := first; n <= last; n++ {
		require.NoError(t, errors.Join(appendGroup(j, n), j.Sync()))
	}
}

// checkpoint stores each group as a row. With ballast it is too large for a batch.
func checkpoint(j *storage.Journal, through uint64, ballast bool) error {
	return j.Checkpoint(through, func(c *storage.CheckpointWriter) error {
		if ballast {
			c.Set("ballast", make([]byte, 300<<10))
		}
		for n := j.Checkpointed() + 1; n <= through; n++ {
			c.Set(rowKey(n), group(n))
		}
		return nil
	})
}

// lastCommit requires the rows and the journal to hold every commit up to the one that it returns.
func lastCommit(t testing.TB, s *storage.Store) (last uint64) {
	t.Helper()
	visit := func(records []byte) error {
		last++
		require.True(t, bytes.Equal(group(last), records), "commit %d", last)
		return nil
	}
	require.NoError(t, s.Scan("row", "rox", false, func(_, value []byte) bool { return visit(value) == nil }))
	require.Equal(t, s.Journal().Checkpointed(), last)
	require.NoError(t, s.Journal().Replay(visit))
	return last
}

func filesEndingIn(t testing.TB, disk vfs.FS, suffix string) (paths []string) {
	names, err := disk.List("db")
	require.NoError(t, err)
	slices.Sort(names)
	for _, name := range names {
		if strings.HasSuffix(name, suffix) {
			paths = append(paths, "db/"+name)
		}
	}
	return paths
}

func readAll(t testing.TB, disk vfs.FS, path string) []byte {
	f, err := disk.Open(path)
	require.NoError(t, err)
	data, err := io.ReadAll(f)
	require.NoError(t, errors.Join(err, f.Close()))
	return data
}

func replace(t testing.TB, disk vfs.FS, path string, data []byte) {
	f, err := disk.Create(path, vfs.WriteCategoryUnspecified)
	require.NoError(t, err)
	_, err = f.Write(slices.Clone(data))
	require.NoError(t, errors.Join(err, f.Sync(), f.Close()))
}

func crashOf(disk *vfs.MemFS, unsyncedPercent int, seed uint64) *vfs.MemFS {
	return disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: unsyncedPercent, RNG: rand.New(rand.NewPCG(seed, 0))})
}

func TestJournalKeepsWholeGroupsAfterItsCheckpoint(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s, j := mustOpenJournal(t, disk)
	appendSynced(t, j, 1, 30)
	require.NoError(t, errors.Join(checkpoint(j, 10, false), checkpoint(j, 20, true), j.Trim()))
	require.NoError(t, j.Append(31, []byte("never finished"), true))
	require.NoError(t, s.Close())
	require.ErrorIs(t, j.Append(31, nil, false), storage.ErrClosed)
	require.ErrorIs(t, checkpoint(j, 30, true), storage.ErrClosed)

	s, j = mustOpenJournal(t, disk)
	require.EqualValues(t, 30, lastCommit(t, s))
	appendSynced(t, j, 31, 40)
	require.NoError(t, errors.Join(checkpoint(j, 40, true), j.Trim()))
	require.False(t, anyJournalHolds(t, disk, "<40>"))
	require.NoError(t, s.Close())

	s, _ = mustOpenJournal(t, disk)
	require.EqualValues(t, 40, lastCommit(t, s))
	require.NoError(t, s.Close())
}

func anyJournalHolds(t *testing.T, disk vfs.FS, text string) bool {
	return slices.ContainsFunc(filesEndingIn(t, disk, ".journal"), func(path string) bool {
		return bytes.Contains(readAll(t, disk, path), []byte(text))
	})
}

func TestJournalRefusesMisuseWithoutHarm(t *testing.T) {
	disk := vfs.NewMem()
	s, j := mustOpenJournal(t, disk)
	appendSynced(t, j, 1, 5)
	require.NoError(t, checkpoint(j, 2, false))
	require.ErrorContains(t, appendGroup(j, 4), "after commit 5")
	require.ErrorContains(t, checkpoint(j, 6, true), "journal ends at 5")
	require.ErrorContains(t, checkpoint(j, 1, false), "ended at 2")
	for _, fill := range []func(*storage.CheckpointWriter){
		func(c *storage.CheckpointWriter) { c.Set("\x00\x00\x00\x00a", nil) },
		func(c *storage.CheckpointWriter) { c.Set("k", nil); c.Delete("k") },
		func(c *storage.CheckpointWriter) { c.DeleteRange("a", "c"); c.Set("b", nil) },
		func(c *storage.CheckpointWriter) { c.Set("row9", make([]byte, 1<<20)); c.DeleteRange("a", "c") },
	} {
		require.ErrorContains(t, j.Checkpoint(3, func(c *storage.CheckpointWriter) error { fill(c); return nil }), "may come")
	}
	require.ErrorIs(t, j.Checkpoint(3, func(*storage.CheckpointWriter) error { return io.ErrNoProgress }), io.ErrNoProgress)
	require.ErrorIs(t, j.Replay(func([]byte) error { return io.ErrNoProgress }), io.ErrNoProgress)
	require.EqualValues(t, 5, lastCommit(t, s))
	require.Empty(t, filesEndingIn(t, disk, ".new"))
	require.NoError(t, s.Close())
}

func TestCutEndsASegmentWithItsGroup(t *testing.T) {
	disk := vfs.NewMem()
	s, j := mustOpenJournal(t, disk)
	require.NoError(t, j.Append(1, group(1)[:9], true))
	last, err := j.Cut()
	require.NoError(t, errors.Join(err, j.Append(1, group(1)[9:], false), appendGroup(j, 2)))
	require.EqualValues(t, 1, last)
	require.NoError(t, errors.Join(checkpoint(j, last, false), j.Trim()))
	require.False(t, anyJournalHolds(t, disk, "<1>"))
	require.EqualValues(t, 2, lastCommit(t, s))
	require.NoError(t, s.Close())
}

func TestPartLargerThanAFrame(t *testing.T) {
	disk, part := vfs.NewMem(), bytes.Repeat([]byte("0123456"), 700_000)
	s, j := mustOpenJournal(t, disk)
	require.NoError(t, errors.Join(j.Append(1, part, false), s.Close()))
	s, j = mustOpenJournal(t, disk)
	var replayed []byte
	require.NoError(t, j.Replay(func(records []byte) error {
		replayed = append(replayed, records...)
		return nil
	}))
	require.True(t, bytes.Equal(part, replayed))
	require.NoError(t, s.Close())
}

func TestMostSyncsDoNotGrowTheJournalOrAllocate(t *testing.T) {
	s, err := storage.Open(t.TempDir(), storage.Options{JournalSegmentBytes: 1 << 20})
	require.NoError(t, err)
	j, part, last := s.Journal(), make([]byte, 300), uint64(0)
	sizes := map[int64]bool{}
	for last < 100 {
		last++
		require.NoError(t, errors.Join(j.Append(last, part, false), j.Sync()))
		sizes[s.DiskBytes()] = true
	}
	require.Less(t, len(sizes), 12)
	require.Zero(t, testing.AllocsPerRun(100, func() {
		last++
		err = errors.Join(err, j.Append(last, part, false))
	}))
	require.NoError(t, errors.Join(err, s.Close()))
}

// A tool that opens a store without its journal must not cost it the journal.
func TestJournalOutlivesAnOpeningWithoutIt(t *testing.T) {
	disk := vfs.NewMem()
	s, j := mustOpenJournal(t, disk)
	appendSynced(t, j, 1, 20)
	require.NoError(t, s.Close())
	s, err := storage.Open("db", storage.Options{FS: disk})
	require.NoError(t, err)
	require.Nil(t, s.Journal())
	require.NoError(t, errors.Join(s.Backup("copy"), s.Close()))
	for _, dir := range []string{"db", "copy"} {
		s, _, err := openJournal(disk, dir)
		require.NoError(t, err)
		require.EqualValues(t, 20, lastCommit(t, s))
		require.NoError(t, s.Close())
	}
}

func TestEphemeralJournalKeepsOnlyCheckpoints(t *testing.T) {
	s, j, err := openJournal(nil, "")
	require.NoError(t, err)
	appendSynced(t, j, 1, 9)
	last, err := j.Cut()
	require.EqualValues(t, 9, last)
	dest := t.TempDir() + "/copy"
	require.NoError(t, errors.Join(err, checkpoint(j, 4, true), checkpoint(j, 8, false), j.Trim(), s.Backup(dest), s.Close()))
	s, j, err = openJournal(nil, dest)
	require.NoError(t, err)
	require.EqualValues(t, 8, lastCommit(t, s))
	appendSynced(t, j, 9, 9)
	require.NoError(t, s.Close())
}

// Everything that may overlap does, and Close comes in the middle of it.
func TestJournalUnderConcurrentUse(t *testing.T) {
	disk := vfs.NewMem()
	s, j := mustOpenJournal(t, disk)
	var appended, backups atomic.Uint64
	var workers sync.WaitGroup
	enough := make(chan struct{})
	stop := sync.OnceFunc(func() { close(enough) })
	for _, step := range []func(round uint64) error{
		func(uint64) error {
			if appended.Load() > j.Checkpointed()+50 {
				runtime.Gosched()
				return j.Sync()
			}
			if err := appendGroup(j, appended.Load()+1); err != nil {
				return err
			}
			appended.Add(1)
			return nil
		},
		func(round uint64) error { return errors.Join(checkpoint(j, appended.Load(), round%3 == 0), j.Trim()) },
		func(uint64) error {
			_, err := j.Cut()
			return errors.Join(err, j.Sync(), s.Reclaim(t.Context()))
		},
		func(round uint64) error {
			if round >= 3 && appended.Load() > 100 {
				stop()
			}
			if err := s.Backup(fmt.Sprint("copy", round)); err != nil {
				return err
			}
			backups.Add(1)
			return nil
		},
	} {
		workers.Go(func() {
			defer stop()
			var err error
			for round := uint64(0); err == nil; round++ {
				err = step(round)
			}
			assert.ErrorIs(t, err, storage.ErrClosed)
		})
	}
	<-enough
	require.NoError(t, s.Close())
	workers.Wait()

	var previous uint64
	for i := range backups.Load() {
		backup, _, err := openJournal(disk, fmt.Sprint("copy", i))
		require.NoError(t, err)
		last := lastCommit(t, backup)
		require.GreaterOrEqual(t, last, previous)
		previous = last
		require.NoError(t, backup.Close())
	}
	s, _ = mustOpenJournal(t, disk)
	require.Equal(t, appended.Load(), lastCommit(t, s))
	require.NoError(t, s.Close())
}
