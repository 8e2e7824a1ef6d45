package storage_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/contend/contend/storage"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	require.NoError(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

func requireRefused(t *testing.T, dir string, kind error, message string) {
	t.Helper()
	before := contents(t, dir)
	_, err := storage.Open(dir, storage.Options{})
	require.ErrorIs(t, err, kind)
	require.ErrorContains(t, err, message)
	require.Equal(t, before, contents(t, dir))
}

func TestRefusesADirectoryInUse(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	s, err := storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	link := filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(dir, link))
	for _, spelling := range []string{dir, dir + "/../b/", link} {
		requireRefused(t, spelling+"/", storage.ErrInUse, "in use")
	}
	require.NoError(t, s.Close())

	s, err = storage.Open(link, storage.Options{})
	require.NoError(t, err)
	require.NoError(t, s.Close())
	require.ErrorIs(t, s.Close(), storage.ErrClosed)
}

func TestRefusesANewerFormat(t *testing.T) {
	dir := t.TempDir()
	s, err := storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	require.NoError(t, s.Close())
	marker := filepath.Join(dir, "CONTEND")
	require.Equal(t, "contend format 2\n", contents(t, dir)[marker])

	require.NoError(t, os.WriteFile(marker, []byte("contend format 3\n"), 0o644))
	requireRefused(t, dir, storage.ErrFormat, "format 3")
	require.NoError(t, os.WriteFile(marker, []byte("junk"), 0o644))
	requireRefused(t, dir, storage.ErrFormat, "names no format")
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func TestRefusesWhatIsNotOurs(t *testing.T) {
	foreign := t.TempDir()
	db, err := pebble.Open(foreign, &pebble.Options{Logger: quiet{pebble.DefaultLogger}})
	require.NoError(t, err)
	require.NoError(t, db.Set([]byte("k"), []byte("v"), pebble.Sync))
	require.NoError(t, db.Close())
	requireRefused(t, foreign, storage.ErrFormat, "not a Contend store")

	documents := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(documents, "000001.log"), []byte("my diary"), 0o644))
	requireRefused(t, documents, storage.ErrFormat, "000001.log")

	_, err = storage.Open(filepath.Join(documents, "000001.log"), storage.Options{})
	require.ErrorContains(t, err, "not a directory")
}

func TestOpeningRemovesUnfinishedFiles(t *testing.T) {
	dir := t.TempDir()
	s, err := storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	require.NoError(t, s.Close())
	for _, name := range []string{"SEAL.new", "000009.journal.new", "000009.sst.new"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte("torn"), 0o600))
	}
	s, err = storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	left, err := filepath.Glob(filepath.Join(dir, "*.new"))
	require.NoError(t, errors.Join(err, s.Close()))
	require.Empty(t, left)
}

func TestBackup(t *testing.T) {
	for _, dir := range []string{"", t.TempDir()} {
		s, err := storage.Open(dir, storage.Options{})
		require.NoError(t, err)
		require.NoError(t, s.Write(false, func(b *storage.Batch) { b.Set("k", []byte("before")) }))
		dest := filepath.Join(t.TempDir(), "new", "backup")
		require.NoError(t, s.Backup(dest))
		require.ErrorIs(t, s.Backup(dest), fs.ErrExist)
		require.NoError(t, s.Write(true, func(b *storage.Batch) { b.Set("k", []byte("after")) }))
		require.NoError(t, s.Close())

		backup, err := storage.Open(dest, storage.Options{})
		require.NoError(t, err)
		value, _, err := backup.Get("k")
		require.NoError(t, err)
		require.Equal(t, "before", string(value))
		require.NoError(t, backup.Close())
	}
}

func TestDamagedManifestIsRefusedAfterACrashToo(t *testing.T) {
	dir := t.TempDir()
	s, err := storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	for i := range 8 {
		require.NoError(t, s.Write(true, func(b *storage.Batch) { b.Set(string(rune('a'+i)), make([]byte, 200<<10)) }))
	}
	require.NoError(t, s.Close())
	manifests, err := filepath.Glob(filepath.Join(dir, "MANIFEST-*"))
	require.NoError(t, err)
	path := manifests[len(manifests)-1]
	intact := contents(t, dir)[path]

	torn := intact + "\x12\x34\x56\x78\x40\x00\x01half a record"
	require.NoError(t, os.WriteFile(path, []byte(torn), 0o644))
	requireRefused(t, dir, storage.ErrCorrupt, "SEAL")

	require.NoError(t, os.Remove(filepath.Join(dir, "SEAL"))) // as after a crash
	damaged := []byte(intact)
	damaged[len(damaged)/2] ^= 1
	require.NoError(t, os.WriteFile(path, damaged, 0o644))
	requireRefused(t, dir, storage.ErrCorrupt, "damaged record")

	require.NoError(t, os.WriteFile(path, []byte(torn), 0o644))
	s, err = storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	require.NoError(t, s.Close())
}

func TestDamagedOptionsFileIsNamedAndNotNeeded(t *testing.T) {
	dir := t.TempDir()
	s, err := storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	require.NoError(t, s.Write(true, func(b *storage.Batch) { b.Set("key", []byte("value")) }))
	require.NoError(t, s.Close())
	paths, err := filepath.Glob(filepath.Join(dir, "OPTIONS-*"))
	require.NoError(t, err)
	require.Len(t, paths, 1)
	text, err := os.ReadFile(paths[0])
	require.NoError(t, err)

	for _, word := range []string{"pebble.concatenate", "leveldb.BytewiseComparator", "[Options]"} {
		require.NoError(t, os.WriteFile(paths[0], []byte(strings.Replace(string(text), word, word[1:], 1)), 0o600))
		requireRefused(t, dir, storage.ErrCorrupt, filepath.Base(paths[0]))
	}

	require.NoError(t, os.Remove(paths[0]))
	s, err = storage.Open(dir, storage.Options{})
	require.NoError(t, err)
	value, _, err := s.Get("key")
	require.NoError(t, errors.Join(err, s.Close()))
	require.Equal(t, "value", string(value))
}
