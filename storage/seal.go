package storage

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The readers of a manifest, a log and the journal take damage at the file's end
// for a write torn by a crash. So a backup, and a store that closes in good
// order, have a seal with the size and checksum of each such file.
const (
	sealName    = "SEAL"
	sealHeading = "seal 2\n"
	// format1Manifest is how a seal of format 1 names the manifest, its only entry.
	format1Manifest = "manifest"
)

// sealEntry returns the seal's line for the file at path.
func sealEntry(fsys vfs.FS, name, path string) (string, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return "", err
	}
	sum := crc32.NewIEEE()
	size, err := io.Copy(sum, f)
	return fmt.Sprintf("%s %d %08x\n", name, size, sum.Sum32()), errors.Join(err, f.Close())
}

// seal seals the manifest and each file that has one of the suffixes.
func seal(fsys vfs.FS, dir string, suffixes ...string) error {
	manifest, err := currentManifest(fsys, dir)
	if err != nil {
		return err
	}
	names, err := fsys.List(dir)
	if err != nil {
		return err
	}
	slices.Sort(names)
	var text strings.Builder
	text.WriteString(sealHeading)
	for _, name := range names {
		if name == manifest || isNumbered(name, suffixes...) {
			entry, err := sealEntry(fsys, name, fsys.PathJoin(dir, name))
			if err != nil {
				return err
			}
			text.WriteString(entry)
		}
	}
	return writeFile(fsys, dir, sealName, text.String())
}

// checkSeal compares the files with the seal, if there is one.
func checkSeal(fsys vfs.FS, dir string, names []string, manifest string) error {
	if !slices.Contains(names, sealName) {
		return nil
	}
	text, err := readFile(fsys, fsys.PathJoin(dir, sealName))
	if err != nil {
		return err
	}
	hasManifest := false
	for line := range strings.Lines(strings.TrimPrefix(string(text), sealHeading)) {
		name, _, _ := strings.Cut(line, " ")
		file := name
		if name == format1Manifest {
			file = manifest
		}
		if !slices.Contains(names, file) {
			return fmt.Errorf("%w: %q is in the %s file but not in the directory", ErrCorrupt, file, sealName)
		}
		entry, err := sealEntry(fsys, name, fsys.PathJoin(dir, file))
		if err != nil {
			return err
		}
		if entry != line {
			return fmt.Errorf("%w: %s does not match the %s file", ErrCorrupt, file, sealName)
		}
		hasManifest = hasManifest || file == manifest
	}
	if !hasManifest {
		return fmt.Errorf("%w: Pebble's manifest is not in the %s file", ErrCorrupt, sealName)
	}
	return nil
}

// unseal removes the seal, which must be gone for good before any file changes.
func unseal(fsys vfs.FS, dir string) error {
	if err := fsys.Remove(fsys.PathJoin(dir, sealName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return syncDir(fsys, dir)
}

// sealedAsThisFormat reports whether this format wrote the directory's seal.
func sealedAsThisFormat(fsys vfs.FS, dir string) bool {
	text, err := readFile(fsys, fsys.PathJoin(dir, sealName))
	return err == nil && strings.HasPrefix(string(text), sealHeading)
}

// sealedAfterFlush reports whether the seal, which has been checked, says that Pebble's
// logs hold no write. Closing flushes them and leaves them out, whereas a backup lists its own.
func sealedAfterFlush(fsys vfs.FS, dir string) bool {
	text, err := readFile(fsys, fsys.PathJoin(dir, sealName))
	return err == nil && strings.HasPrefix(string(text), sealHeading) && !strings.Contains(string(text), logSuffix+" ")
}
