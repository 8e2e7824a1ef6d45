package storage

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
)

func TestReadOnlyStoreReadsItsTablesDirectlyIfItWasClosed(t *testing.T) {
	disk := vfs.NewCrashableMem()
	open := func(disk vfs.FS, dir string, readOnly bool) *Store {
		s, err := Open(dir, Options{FS: disk, JournalSegmentBytes: 1 << 20, ReadOnly: readOnly})
		require.NoError(t, err)
		return s
	}
	set := func(s *Store, value string) {
		require.NoError(t, s.Write(true, func(b *Batch) { b.Set("key", []byte(value)) }))
	}
	requireRead := func(disk vfs.FS, dir, want string, directly bool) {
		t.Helper()
		s := open(disk, dir, true)
		for range 100 { // the first few reads always go to Pebble
			value, _, err := s.Get("key")
			require.NoError(t, err)
			require.Equal(t, want, string(value))
		}
		_, _, answered := s.direct.Get(s.db, "key")
		require.Equal(t, directly, answered)
		require.NoError(t, s.Close())
	}

	s := open(disk, "db", false)
	set(s, "in a table")
	require.NoError(t, s.Close())
	requireRead(disk, "db", "in a table", true)

	s = open(disk, "db", false)
	set(s, "in the log")
	requireRead(disk.CrashClone(vfs.CrashCloneCfg{}), "db", "in the log", false)
	require.NoError(t, s.Backup("copy"))
	requireRead(disk, "copy", "in the log", false)
	require.NoError(t, s.Close())
}
