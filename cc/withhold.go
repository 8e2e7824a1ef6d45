package cc

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/contend/contend/mvcc"
)

// withheldPrefix starts the keys that name a commit which no watcher may get any longer.
// They are stored, so that they reach every replica, backup and later opening.
var withheldPrefix = counterSpace.Key("withheld/")

// Withholding returns a write that keeps the commits through ts from every [Watcher] that
// has not had them yet, on any replica and under any scheme. A scheme that erases data commits
// it, and then calls [mvcc.Store.Withhold] for the watchers that its own database has already.
func Withholding(ts mvcc.Timestamp) mvcc.Write {
	return mvcc.Write{Key: withheldPrefix + mvcc.Key(binary.BigEndian.AppendUint64(nil, uint64(ts)))}
}

// withheldBy returns the commit that a key of [Withholding] names.
func withheldBy(key mvcc.Key) (mvcc.Timestamp, error) {
	encoded := []byte(key[len(withheldPrefix):])
	if len(encoded) != 8 {
		return 0, fmt.Errorf("%w: a note of what watchers may not get", ErrCorrupt)
	}
	return mvcc.Timestamp(binary.BigEndian.Uint64(encoded)), nil
}

// withheldIn returns the last commit that writes withhold, or zero.
func withheldIn(writes []mvcc.Write) (last mvcc.Timestamp, _ error) {
	for _, w := range writes {
		if !strings.HasPrefix(string(w.Key), string(withheldPrefix)) {
			continue
		}
		ts, err := withheldBy(w.Key)
		if err != nil {
			return 0, err
		}
		last = max(last, ts)
	}
	return last, nil
}

// withholdAsStored tells store what the commits of earlier openings have withheld.
func withholdAsStored(store *mvcc.Store) error {
	snapshot := store.Snapshot()
	defer snapshot.Release()
	var last mvcc.Key
	err := snapshot.Scan(withheldPrefix.Prefixed(), true, func(key mvcc.Key, _ mvcc.Version) bool {
		last = key
		return false
	})
	if err != nil || last == "" {
		return err
	}
	ts, err := withheldBy(last)
	if err == nil {
		store.Withhold(ts)
	}
	return err
}
