package storage_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/storage"
)

func openSqueezing(t *testing.T, disk vfs.FS) *storage.Store {
	s, err := storage.Open("db", storage.Options{FS: disk, JournalSegmentBytes: 1 << 20})
	require.NoError(t, err)
	return s
}

func replayed(t *testing.T, s *storage.Store) (groups [][]byte) {
	require.NoError(t, s.Journal().Replay(func(records []byte) error {
		groups = append(groups, bytes.Clone(records))
		return nil
	}))
	return groups
}

func TestOnlyASyncedGroupOfSeveralCommitsThatShrinksIsCompressed(t *testing.T) {
	alike := func(size int) []byte { return bytes.Repeat([]byte("12345678"), size/8) }
	noise := make([]byte, 4<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for name, c := range map[string]struct {
		before, group   []byte
		unsynced, alone bool
		compressed      bool
	}{
		"smallest":                {group: alike(1 << 10), compressed: true},
		"largest":                 {group: alike(64 << 10), compressed: true},
		"one commit":              {group: alike(4 << 10), alone: true},
		"too small":               {group: alike(1<<10 - 8)},
		"too large":               {group: alike(64<<10 + 8)},
		"noise":                   {group: noise},
		"soon after noise":        {before: noise, group: alike(4 << 10)},
		"after an unsynced group": {group: alike(4 << 10), unsynced: true},
	} {
		t.Run(name, func(t *testing.T) {
			disk := vfs.NewCrashableMem()
			s := openSqueezing(t, disk)
			j, before := s.Journal(), append([]byte("first"), c.before...)
			require.NoError(t, j.Append(2, before, false))
			if !c.unsynced {
				require.NoError(t, j.Sync())
			}
			last := uint64(4)
			if c.alone {
				last = 3
			}
			require.NoError(t, errors.Join(j.Append(last, c.group, false), j.Sync()))
			crashed := disk.CrashClone(vfs.CrashCloneCfg{})
			require.NoError(t, s.Close())

			segment := readAll(t, crashed, filesEndingIn(t, crashed, ".journal")[0])
			assert.Equal(t, !c.compressed, bytes.Contains(segment, c.group))
			s = openSqueezing(t, crashed)
			assert.Equal(t, [][]byte{before, c.group}, replayed(t, s))
			require.NoError(t, s.Close())
		})
	}
}

// appendPairs appends and syncs groups of two commits, and returns their bytes.
func appendPairs(t *testing.T, j *storage.Journal, first, last uint64) (groups [][]byte) {
	for n := first; n <= last; n++ {
		require.NoError(t, errors.Join(j.Append(2*n, group(n), false), j.Sync()))
		groups = append(groups, group(n))
	}
	return groups
}

func TestCompressedAndPlainGroupsMixInAJournal(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := openSqueezing(t, disk)
	groups := appendPairs(t, s.Journal(), 1, 40)
	crashed := disk.CrashClone(vfs.CrashCloneCfg{})
	require.NoError(t, s.Close())

	s, _ = mustOpenJournal(t, crashed) // with NoCompression, which affects only writing
	assert.Equal(t, groups, replayed(t, s))
	appendPairs(t, s.Journal(), 41, 41)
	require.NoError(t, s.Close())
	segments := filesEndingIn(t, crashed, ".journal")
	assert.NotContains(t, string(readAll(t, crashed, segments[0])), string(group(40)))
	assert.Contains(t, string(readAll(t, crashed, segments[len(segments)-1])), string(group(41)))
}

func TestDamageToACompressedGroupIsFound(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := openSqueezing(t, disk)
	appendPairs(t, s.Journal(), 5, 7)
	crashed := disk.CrashClone(vfs.CrashCloneCfg{})
	require.NoError(t, s.Close())

	const firstPayload = 64
	path := filesEndingIn(t, crashed, ".journal")[0]
	segment := readAll(t, crashed, path)
	segment[firstPayload+3] ^= 1
	replace(t, crashed, path, segment)
	_, _, err := openJournal(crashed, "db")
	require.ErrorIs(t, err, storage.ErrCorrupt)
}
