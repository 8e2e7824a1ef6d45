package storage_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/storage"
)

// stock is a store of 24 MiB, nearly all of it in the values of every 16th row.
type stock struct {
	*storage.Store
	t    *testing.T
	disk vfs.FS
}

const (
	stockRows  = 6144
	largeValue = 64 << 10
	slack      = 1 << 20
)

func stockKey(i int) string { return fmt.Sprintf("k%06d", i) }

func newStock(t *testing.T, disk vfs.FS) *stock {
	s := &stock{t: t, disk: disk}
	s.Store, _ = mustOpenJournal(t, disk)
	t.Cleanup(func() { _ = s.Close() }) // the test may have closed it
	value := make([]byte, largeValue)
	s.change(func(c *storage.CheckpointWriter) {
		for i := range stockRows {
			if i%16 == 0 {
				c.Set(stockKey(i), value)
			} else {
				c.Set(stockKey(i), value[:10])
			}
		}
	})
	return s
}

func (s *stock) change(fill func(*storage.CheckpointWriter)) {
	j := s.Journal()
	n := j.Checkpointed() + 1
	require.NoError(s.t, j.Append(n, []byte("commit"), false))
	require.NoError(s.t, errors.Join(j.Checkpoint(n, func(c *storage.CheckpointWriter) error { fill(c); return nil }), j.Trim()))
}

func (s *stock) tableBytes() (total int64) {
	for _, path := range filesEndingIn(s.t, s.disk, ".sst") {
		if info, err := s.disk.Stat(path); err == nil {
			total += info.Size()
		}
	}
	return total
}

func (s *stock) requireReclaimed() {
	var before, after int64
	measure := func(live *int64) {
		require.NoError(s.t, s.Scan("k", "l", false, func(key, value []byte) bool {
			*live += int64(len(key) + len(value))
			return true
		}))
	}
	measure(&before)
	require.NoError(s.t, s.Reclaim(s.t.Context()))
	require.LessOrEqual(s.t, s.tableBytes(), 2*before+slack)
	measure(&after)
	require.Equal(s.t, before, after)
}

func shrinkLargeValues(c *storage.CheckpointWriter) {
	for i := 0; i < stockRows; i += 16 {
		c.Set(stockKey(i), nil)
	}
}

func TestDiskComesBack(t *testing.T) {
	for name, remove := range map[string]func(*storage.CheckpointWriter){
		"range":      func(c *storage.CheckpointWriter) { c.DeleteRange("k", "l") },
		"most of it": func(c *storage.CheckpointWriter) { c.DeleteRange(stockKey(100), stockKey(stockRows-100)) },
		"shrunk":     shrinkLargeValues,
		"large rows": func(c *storage.CheckpointWriter) {
			for i := 0; i < stockRows; i += 16 {
				if i%64 != 48 { // the row that ends each table stays
					c.Delete(stockKey(i))
				}
			}
		},
		"many ranges": func(c *storage.CheckpointWriter) {
			for i := 0; i < stockRows; i += 128 {
				c.DeleteRange(stockKey(i), stockKey(i+100))
			}
		},
	} {
		for _, reopen := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/reopen=", reopen), func(t *testing.T) {
				s := newStock(t, vfs.NewMem())
				s.change(remove)
				if reopen {
					require.NoError(t, s.Close())
					s.Store, _ = mustOpenJournal(t, s.disk)
				}
				s.requireReclaimed()
			})
		}
	}
}

func TestDiskComesBackFromTheLastLevelOnceAViewHasClosed(t *testing.T) {
	s := newStock(t, vfs.NewMem())
	view, err := s.View()
	require.NoError(t, err)
	s.change(shrinkLargeValues)
	require.NoError(t, errors.Join(s.Reclaim(t.Context()), s.Scrub(t.Context(), []string{stockKey(0)}, "", "")))
	old, _, err := view.Get(stockKey(16))
	require.NoError(t, err)
	require.Len(t, old, largeValue)
	view.Close()
	s.requireReclaimed()
}

func TestReclaimLeavesAStoreWithFewChangesAlone(t *testing.T) {
	s := newStock(t, vfs.NewMem())
	tables := filesEndingIn(t, s.disk, ".sst")
	s.change(func(c *storage.CheckpointWriter) {
		for i := 0; i < stockRows; i += 30 {
			c.Set(stockKey(i), make([]byte, 2000))
		}
	})
	require.NoError(t, s.Reclaim(t.Context()))
	require.Subset(t, filesEndingIn(t, s.disk, ".sst"), tables)
}

func TestReclaimClearsRunsOfDeletions(t *testing.T) {
	for _, jobs := range []int{2000, 20_000} { // a batch, and a table
		popJobs(t, jobs)
	}
}

func popJobs(t *testing.T, jobs int) {
	s := newStock(t, vfs.NewMem())
	for _, popped := range []bool{false, true} {
		s.change(func(c *storage.CheckpointWriter) {
			for i := range jobs {
				if key := fmt.Sprintf("queue/of/jobs/%06d", i); popped {
					c.Delete(key)
				} else {
					c.Set(key, nil)
				}
			}
		})
	}
	require.NoError(t, s.Reclaim(t.Context()))
	require.NoError(t, s.Close())
	for _, path := range filesEndingIn(t, s.disk, ".sst") {
		require.False(t, bytes.Contains(readAll(t, s.disk, path), []byte("queue/of/jobs")), path)
	}
}

func TestReclaimGivesUpOnAStuckDisk(t *testing.T) {
	for want, interrupt := range interruptions {
		var armed atomic.Bool
		stuck, resume := make(chan struct{}), make(chan struct{})
		stick := sync.OnceFunc(func() { close(stuck); <-resume })
		s := newStock(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if armed.Load() && op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, ".sst") {
				stick()
			}
			return nil
		})))
		s.change(shrinkLargeValues)
		armed.Store(true)
		ctx, cancel := context.WithCancel(t.Context())
		var interrupter sync.WaitGroup
		interrupter.Go(func() { <-stuck; interrupt(s.Store, cancel) })
		require.ErrorIs(t, s.Reclaim(ctx), want)
		close(resume)
		interrupter.Wait()
	}
}
