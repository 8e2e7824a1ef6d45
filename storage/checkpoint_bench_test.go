package storage_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/storage"
)

// meteredDisk counts the bytes written to new files.
type meteredDisk struct {
	vfs.FS
	written atomic.Int64
}

func (d *meteredDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := d.FS.Create(name, category)
	return meteredFile{f, d}, err
}

type meteredFile struct {
	vfs.File
	disk *meteredDisk
}

func (f meteredFile) Write(p []byte) (int, error) {
	f.disk.written.Add(int64(len(p)))
	return f.File.Write(p)
}

// BenchmarkCheckpoint stores 16 MiB of incompressible rows an operation, and
// reports the bytes written to tables for each byte stored. Compactions need
// some 40 operations to reach their steady share.
func BenchmarkCheckpoint(b *testing.B) {
	const checkpointBytes = 16 << 20
	for _, shape := range []struct {
		name       string
		valueBytes int
		keys       int // drawn from; 0 appends
	}{
		{"append", 1000, 0}, {"insert", 1000, 1 << 30}, {"update", 1000, 128_000}, {"blobs", 64 << 10, 2000},
	} {
		b.Run(shape.name, func(b *testing.B) {
			disk, source := &meteredDisk{FS: vfs.Default}, rand.NewChaCha8([32]byte{})
			s, err := storage.Open(b.TempDir(), storage.Options{FS: disk, CacheBytes: 64 << 20, JournalSegmentBytes: 16 << 20})
			require.NoError(b, err)
			j, random, value := s.Journal(), rand.New(source), make([]byte, shape.valueBytes)
			keys := make([]int, checkpointBytes/shape.valueBytes)
			stored, commit := 0, uint64(0)
			b.SetBytes(checkpointBytes)
			for b.Loop() {
				for i := range keys {
					keys[i] = stored + i
					if shape.keys > 0 {
						keys[i] = random.IntN(shape.keys)
					}
				}
				slices.Sort(keys)
				commit++
				require.NoError(b, j.Append(commit, []byte("commit"), false))
				require.NoError(b, j.Checkpoint(commit, func(c *storage.CheckpointWriter) error {
					for _, key := range slices.Compact(keys) {
						_, _ = source.Read(value)
						c.Set(fmt.Sprintf("%016d", key), value)
						stored++
					}
					return nil
				}))
				if commit%8 == 0 {
					require.NoError(b, errors.Join(j.Trim(), s.Reclaim(b.Context())))
				}
			}
			require.NoError(b, s.Close())
			b.ReportMetric(float64(disk.written.Load())/float64(stored*shape.valueBytes), "written/stored")
		})
	}
}
