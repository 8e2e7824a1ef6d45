package safety

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/internal/dump"
	"github.com/contend/contend/occ/qldb"
	"github.com/contend/contend/storage/clock"
)

// The first release that had format 2 wrote this fixture by [TestWriteFixture], and it is
// never regenerated. If a test of it fails, a change has locked users out of their data.
const format2 fixture = "testdata/format2/"

// fixture is a directory with one database as three stores and a dump, and with text that says what they hold.
type fixture string

// fixtureMarks are what a user of the database would have kept elsewhere.
type fixtureMarks struct {
	Digest qldb.Digest
	// Both are in the table "events": one just before the redacted commit, and one just after.
	Withheld, Resumes cc.Position
}

const fixtureSecret = "078-05-1120"

// fixtureValues have every form that an index gives a value.
var fixtureValues = []string{
	`null`, `false`, `true`, `-1e400`, `-18446744073709551617`, `-12.5`, `-12`, `-1e-400`, `0`, `1e-70000`, `1e-101`, `0.001`, `7`, `7.0`,
	`1e99`, `1e100`, `1e400`, `1e70000`, `""`, `"a\u0000b"`, `"a"`, `"é"`, `[3,"z"]`, `{}`,
}

func fixtureOptions(disk vfs.FS) *cc.Options {
	return &cc.Options{FS: disk, Clock: clock.NewVirtual(), KeepJournalBytes: 64 << 20}
}

func (f fixture) text(t *testing.T, name string) string {
	data, err := os.ReadFile(string(f) + name)
	require.NoError(t, err)
	return string(data)
}

func (f fixture) marks(t *testing.T) (marks fixtureMarks) {
	require.NoError(t, json.Unmarshal([]byte(f.text(t, "marks.json")), &marks))
	return marks
}

func (f fixture) store(t *testing.T, name string) files {
	archive, err := zip.OpenReader(string(f) + name + ".zip")
	require.NoError(t, err)
	store := files{}
	for _, file := range archive.File {
		data, err := fs.ReadFile(archive, file.Name)
		require.NoError(t, err)
		store[file.Name] = string(data)
	}
	require.NoError(t, archive.Close())
	return store
}

func (f fixture) forEachStore(t *testing.T, test func(*testing.T, files)) {
	for _, name := range []string{"closed", "crashed", "backup"} {
		t.Run(name, func(t *testing.T) { test(t, f.store(t, name)) })
	}
}

// requireContents checks all that a transaction can see of db.
func (f fixture) requireContents(t *testing.T, db *cc.DB) {
	t.Helper()
	require.Equal(t, f.text(t, "contents.txt"), describeContents(t, db))
	require.NoError(t, db.VerifyIndexes(t.Context()))
	require.NoError(t, db.View(t.Context(), func(tx *cc.Tx) error {
		sequences, err := tx.Sequences()
		require.GreaterOrEqual(t, sequences["numbers"], uint64(2))
		return err
	}))
}

func (f fixture) requireWatchResumes(t *testing.T, db *cc.DB) {
	t.Helper()
	marks := f.marks(t)
	require.Equal(t, f.text(t, "watched.txt"), describeWatched(t, db, marks.Resumes))
	_, err := db.Watch("events", cc.WatchOptions{After: marks.Withheld})
	require.ErrorIs(t, err, cc.ErrTooFarBehind)
}

// The other tests cover a kind of frame only if recovery has to read one. This one finds the
// frames by the layout in docs/format.md.
func TestCrashedStoreOfFormat2HasEachKindOfGroupAfterItsCheckpoint(t *testing.T) {
	const headerBytes, middlePart, finalPart, compressed = 32, 1, 2, 128
	store := format2.store(t, "crashed")
	db, err := cc.Open("db", anyScheme().New(), fixtureOptions(store.disk(t)))
	require.NoError(t, err)
	checkpoint := uint64(db.Stats().Store.Applied)
	require.NoError(t, db.Close())
	require.Positive(t, checkpoint)

	segment := []byte(store["000002.journal"])
	salt, frames := segment[20:28], segment[headerBytes:]
	var kinds []int
	for bytes.HasPrefix(frames, salt) {
		if last := binary.BigEndian.Uint64(frames[16:]); last > checkpoint {
			kinds = append(kinds, int(frames[12]))
		}
		size := binary.BigEndian.Uint32(frames[12:]) & (1<<24 - 1)
		frames = frames[headerBytes+size:]
	}
	require.Subset(t, kinds, []int{middlePart, finalPart, finalPart + compressed})
}

func TestFormat2OpensReadOnly(t *testing.T) {
	format2.forEachStore(t, func(t *testing.T, store files) {
		require.Equal(t, "contend format 2\n", store["CONTEND"])
		ledger, opts := qldb.New(qldb.Options{}), fixtureOptions(store.disk(t))
		opts.ReadOnly = true
		db, err := cc.Open("db", ledger, opts)
		require.NoError(t, err)
		defer func() { require.NoError(t, db.Close()) }()
		format2.requireContents(t, db)
		format2.requireWatchResumes(t, db)
		require.NoError(t, ledger.Verify(t.Context(), format2.marks(t).Digest))

		kinds := map[qldb.Kind]bool{}
		for a := range format2.marks(t).Digest.Blocks {
			block, err := ledger.Block(qldb.Address(a))
			require.NoError(t, err)
			kinds[block.Revisions[0].Kind] = true
		}
		require.True(t, kinds[qldb.Bookkeeping], "the sequence has its blocks")
	})
}

func TestFormat2OpensForWriting(t *testing.T) {
	format2.forEachStore(t, func(t *testing.T, store files) {
		opts := fixtureOptions(store.disk(t))
		db, err := cc.Open("db", anyScheme().New(), opts)
		require.NoError(t, err)
		defer func() { require.NoError(t, db.Close()) }()
		format2.requireContents(t, db)
		format2.requireWatchResumes(t, db)
		requireTakesNoRepeats(t, db)

		// Until now the deleted ranges were only hidden.
		before := db.Stats().Store.Visible
		require.NoError(t, opts.Clock.Sleep(t.Context(), time.Minute))
		require.Greater(t, db.Stats().Store.Visible, before, "the sweeper has found work")
		format2.requireContents(t, db)
	})
}

func TestLedgerOfFormat2FinishesItsRedaction(t *testing.T) {
	format2.forEachStore(t, func(t *testing.T, store files) {
		disk, ledger := store.disk(t), qldb.New(qldb.Options{})
		hasSecret := func() bool {
			for _, data := range readFiles(t, disk.CrashClone(vfs.CrashCloneCfg{}), "db") {
				if strings.Contains(data, fixtureSecret) {
					return true
				}
			}
			return false
		}
		require.True(t, hasSecret())
		db, err := cc.Open("db", ledger, fixtureOptions(disk))
		require.NoError(t, err)
		require.NoError(t, ledger.AwaitRedactions(t.Context()))
		require.False(t, hasSecret())
		require.NoError(t, db.Close())

		db, err = cc.Open("db", ledger, fixtureOptions(disk))
		require.NoError(t, err)
		defer func() { require.NoError(t, db.Close()) }()
		format2.requireContents(t, db)
		require.NoError(t, ledger.Verify(t.Context(), format2.marks(t).Digest))
		revisions := revisionsOf(t, ledger, "person")
		require.Len(t, revisions, 2)
		require.True(t, revisions[0].Redacted)
	})
}

func TestDumpOfVersion1Loads(t *testing.T) {
	db, err := cc.Open("", dump.Scheme{}, nil)
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	from := dump.Source{Name: "dump", Reader: strings.NewReader(format2.text(t, "dump.jsonl")), MaxLineBytes: 1 << 20}
	_, err = dump.Load(t.Context(), db, from, func(dump.Counts) {})
	require.NoError(t, err)
	format2.requireContents(t, db)
	requireTakesNoRepeats(t, db)
}

// requireTakesNoRepeats tries the sequence and the unique index, and changes no row.
func requireTakesNoRepeats(t *testing.T, db *cc.DB) {
	t.Helper()
	require.ErrorIs(t, db.Update(t.Context(), func(tx *cc.Tx) error {
		next, err := tx.NextSequence("numbers")
		require.NoError(t, err)
		require.Greater(t, next, uint64(2))
		return tx.Insert("items", []byte("again"), []byte(`{"id":{"shelf":"s1","place":-2}}`))
	}), cc.ErrExists)
}

func revisionsOf(t *testing.T, ledger *qldb.Scheme, event string) (revisions []qldb.Revision) {
	for revision, err := range ledger.History("events", []byte(event)) {
		require.NoError(t, err)
		revisions = append(revisions, revision)
	}
	return revisions
}

// describeContents lists every definition and row, and what each index gives.
func describeContents(t *testing.T, db *cc.DB) string {
	var text strings.Builder
	tx, err := db.BeginTx(t.Context(), cc.TxOptions{ReadOnly: true})
	require.NoError(t, err)
	defer tx.Rollback()
	keysOf := func(rows iter.Seq2[cc.Row, error]) (keys []string) {
		for row, err := range rows {
			require.NoError(t, err)
			keys = append(keys, string(row.Key))
		}
		return keys
	}

	tables, err := tx.Tables()
	require.NoError(t, err)
	for _, table := range tables {
		info, err := tx.Table(table)
		require.NoError(t, err)
		fmt.Fprintf(&text, "table %s: properties %q, indexes %q, expiry %t\n", table, info.Properties, info.Indexes, info.Expiry)
		for row, err := range tx.Scan(table, cc.Range{}) {
			require.NoError(t, err)
			fmt.Fprintf(&text, "\t%q = %#q", row.Key, row.Value)
			expires, err := tx.Expiry(table, row.Key)
			require.NoError(t, err)
			if !expires.IsZero() {
				fmt.Fprint(&text, " until ", expires.Format(time.RFC3339Nano))
			}
			fmt.Fprintln(&text)
		}
		for _, index := range info.OrderedIndexes {
			keys := keysOf(tx.ScanIndex(table, index.Name, cc.IndexQuery{}))
			fmt.Fprintf(&text, "\tindex %q on %q, unique %t: %s\n", index.Name, index.Fields, index.Unique, keys)
		}
	}
	for _, number := range []string{"-1e400", "-12.5", "0", "7", "1e70000"} {
		equal := keysOf(tx.Find("items", "v", cc.Number(number)))
		below := keysOf(tx.ScanIndex("items", "by value", cc.IndexQuery{Below: cc.Number(number)}))
		fmt.Fprintf(&text, "items at %s: %s, below it: %s\n", number, equal, below)
	}
	return text.String()
}

// describeWatched lists the commits to the table "events" after a position, through its row "last".
func describeWatched(t *testing.T, db *cc.DB, after cc.Position) string {
	var text strings.Builder
	watcher, err := db.Watch("events", cc.WatchOptions{After: after})
	require.NoError(t, err)
	defer watcher.Close()
	for {
		commit, err := watcher.Next(t.Context())
		require.NoError(t, err)
		require.Greater(t, string(commit.Position), string(after))
		for _, keys := range commit.Cleared {
			fmt.Fprintf(&text, "cleared from %q up to %q\n", keys.Start, keys.End)
		}
		for _, change := range commit.Changes {
			if change.Deleted {
				fmt.Fprintf(&text, "%q deleted\n", change.Key)
			} else {
				fmt.Fprintf(&text, "%q = %.20q, %d bytes, SHA-256 %.8x\n", change.Key, change.Value, len(change.Value), sha256.Sum256(change.Value))
			}
			if string(change.Key) == "last" {
				return text.String()
			}
		}
	}
}
