package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The marker is a file beside Pebble's, so that a directory can be refused
// without opening it: opening rewrites files.
const (
	formatVersion = 2
	markerName    = "CONTEND"
	markerText    = "contend format %d\n"
)

// acquire locks dir, which it creates if need be, and checks the store in it.
// Unless it refuses, the directory then has this format's marker and no seal.
// A refusal leaves the directory as it was.
func (s *Store) acquire(fsys vfs.FS) (journalState, error) {
	if _, err := inspect(fsys, s.dir); err != nil {
		return journalState{}, err
	}
	if err := makeDir(fsys, s.dir); err != nil {
		return journalState{}, err
	}
	var err error
	if s.dir, err = canonical(fsys, s.dir); err != nil {
		return journalState{}, err
	}
	lockPath := fsys.PathJoin(s.dir, lockName)
	hadNoLockFile := checkAbsent(fsys, lockPath) == nil
	if s.lock, err = lockDir(fsys, s.dir); err != nil {
		return journalState{}, err
	}

	var state journalState
	version, err := inspect(fsys, s.dir) // again, now that nobody else can change it
	if err == nil {
		state, err = verify(fsys, s.dir, s.lock.pebble)
	}
	if err != nil && hadNoLockFile {
		_ = fsys.Remove(lockPath) // some systems cannot remove an open file
	}
	if modes, hasMode := fsys.(modeFS); err == nil && hasMode {
		err = modes.convert(s.dir)
	}
	if err == nil {
		err = prepare(fsys, s.dir, version)
	}
	if err == nil && version != 0 && version < formatVersion {
		s.log.Info("migrating the store", "dir", s.dir, "from", version, "to", formatVersion)
	}
	if err != nil {
		return journalState{}, errors.Join(err, s.lock.Close())
	}
	return state, nil
}

// canonical returns the one name of dir. Pebble's lock does not exclude its own
// process, and its check for that goes by name.
func canonical(fsys vfs.FS, dir string) (string, error) {
	if vfs.Root(fsys) != vfs.Default {
		return filepath.Clean(dir), nil
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}

// prepare readies a sound directory for writing.
func prepare(fsys vfs.FS, dir string, version int) error {
	if version < formatVersion {
		if err := writeMarker(fsys, dir, formatVersion); err != nil {
			return err
		}
	}
	names, err := fsys.List(dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if isDraft(name) {
			if err := fsys.Remove(fsys.PathJoin(dir, name)); err != nil {
				return err
			}
		}
	}
	return unseal(fsys, dir)
}

// isDraft reports whether name is a seal, a table or a segment that was never finished.
// The marker's draft needs no removing, because the next attempt at the marker renames it.
func isDraft(name string) bool {
	return name == sealName+draftSuffix || isNumbered(name, segmentSuffix+draftSuffix, tableSuffix+draftSuffix)
}

// inspect refuses dir unless it is a store that this version reads, or as good
// as empty, in which case the version is 0. It changes nothing.
func inspect(fsys vfs.FS, dir string) (version int, _ error) {
	names, err := fsys.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	if slices.Contains(names, markerName) {
		version, err = readMarker(fsys, dir)
	} else {
		err = checkEmpty(names)
	}
	if errors.Is(err, ErrFormat) && sealedAsThisFormat(fsys, dir) {
		err = fmt.Errorf("%w; %w: the %s file is of format %d, so %s is damaged or missing", err, ErrCorrupt, sealName, formatVersion, markerName)
	}
	return version, err
}

func checkEmpty(names []string) error {
	slices.Sort(names)
	for _, name := range names {
		if name != markerName+draftSuffix && name != lockName && name != "lost+found" && !strings.HasPrefix(name, ".") {
			return fmt.Errorf("%w: it holds %q but is not a Contend store", ErrFormat, name)
		}
	}
	return nil
}

func readMarker(fsys vfs.FS, dir string) (version int, _ error) {
	text, err := readFile(fsys, fsys.PathJoin(dir, markerName))
	if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscanf(string(text), markerText, &version); err != nil || version < 1 {
		return 0, fmt.Errorf("%w: its %s file names no format", ErrFormat, markerName)
	}
	if version > formatVersion {
		return 0, fmt.Errorf("%w: it has format %d, newer than format %d that this version reads", ErrFormat, version, formatVersion)
	}
	return version, nil
}

func writeMarker(fsys vfs.FS, dir string, version int) error {
	return writeFile(fsys, dir, markerName, fmt.Sprintf(markerText, version))
}
