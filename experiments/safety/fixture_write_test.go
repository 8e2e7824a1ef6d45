package safety

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/internal/dump"
	"github.com/contend/contend/occ/qldb"
	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

var newFixture = flag.String("write-fixture", "", "make TestWriteFixture write a fixture to this new directory")

// TestWriteFixture is how testdata/format2 was made. A release that stores anything new
// extends it and writes another directory. It never replaces a fixture.
func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("needs -write-fixture")
	}
	require.NoError(t, os.Mkdir(*newFixture, 0o755), "a fixture is never written again")
	w := &fixtureWriter{t: t, disk: vfs.NewCrashableMem(), ledger: qldb.New(qldb.Options{})}
	w.open()
	w.firstOpening()
	require.NoError(t, w.db.Close())
	w.open()
	w.secondOpening()

	var err error
	w.marks.Digest, err = w.ledger.Digest()
	require.NoError(t, err)
	marks, err := json.MarshalIndent(w.marks, "", "\t")
	require.NoError(t, err)
	w.save("marks.json", append(marks, '\n'))
	w.save("contents.txt", []byte(describeContents(t, w.db)))
	w.save("watched.txt", []byte(describeWatched(t, w.db, w.marks.Resumes)))
	w.saveDump()

	w.saveStore("crashed", w.disk.CrashClone(vfs.CrashCloneCfg{}), "db")
	require.NoError(t, errors.Join(w.db.Backup("backup"), w.db.Close()))
	w.saveStore("backup", w.disk, "backup")
	w.saveStore("closed", w.disk, "db")
}

// fixtureWriter works in virtual time and lets only nanoseconds pass, so the sweeper never runs.
type fixtureWriter struct {
	t      *testing.T
	disk   *vfs.MemFS
	ledger *qldb.Scheme
	clock  *clock.Clock
	db     *cc.DB
	marks  fixtureMarks
}

func (w *fixtureWriter) open() {
	opts := fixtureOptions(w.disk)
	w.clock, opts.SyncDelay = opts.Clock, time.Nanosecond
	opts.Faults = fault.NewSet(0)
	require.NoError(w.t, opts.Faults.Enable("qldb/before-purge", "return")) // leaves the redaction unfinished
	var err error
	w.db, err = cc.Open("db", w.ledger, opts)
	require.NoError(w.t, err)
}

func (w *fixtureWriter) update(body func(*cc.Tx) error) {
	require.NoError(w.t, w.db.Update(w.t.Context(), body))
}

func (w *fixtureWriter) put(table, key, value string) {
	w.update(func(tx *cc.Tx) error { return tx.Put(table, []byte(key), []byte(value)) })
}

func (w *fixtureWriter) position() cc.Position {
	watcher, err := w.db.Watch("events", cc.WatchOptions{})
	require.NoError(w.t, err)
	watcher.Close()
	return watcher.Position()
}

func (w *fixtureWriter) firstOpening() {
	w.update(func(tx *cc.Tx) error {
		return errors.Join(
			tx.CreateTable("items"), tx.CreateTable("logins"), tx.CreateTable("events"), tx.CreateTable("truncated"), tx.CreateTable("dropped"),
			tx.AlterTable("items", map[string]string{"owner": "sales", "größe": `"quoted"`}),
			tx.CreateIndex("items", "v"),
			tx.CreateOrderedIndex("items", cc.Index{Fields: []string{"v"}, Name: "by value"}),
			tx.CreateOrderedIndex("items", cc.Index{Fields: []string{"id.shelf", "id.place"}, Unique: true}),
			tx.EnableExpiry("logins"),
			tx.Put("truncated", []byte("old"), nil), tx.Put("dropped", []byte("old"), nil),
		)
	})
	w.addRows(0)
	w.update(func(tx *cc.Tx) (err error) {
		for i := range 1001 { // too many for DeleteRange to delete one by one
			err = errors.Join(err, tx.Put("events", fmt.Appendf(nil, "a%04d", i), nil), tx.Put("events", fmt.Appendf(nil, "b%04d", i), nil))
		}
		return err
	})
	w.clearEvents("a")

	w.marks.Withheld = w.position()
	w.put("events", "person", fixtureSecret)
	w.marks.Resumes = w.position()
	w.put("events", "person", "anonymous")
}

// secondOpening makes no checkpoint, so in the crashed store and the backup only the journal has its commits.
func (w *fixtureWriter) secondOpening() {
	w.shareASync()
	w.addRows(1)
	w.clearEvents("b")
	w.update(func(tx *cc.Tx) error {
		return errors.Join(tx.TruncateTable("truncated"), tx.Put("truncated", []byte("new"), nil), tx.DropTable("dropped"))
	})
	w.put("events", "large", string(bytes.Repeat([]byte("several frames "), 80_000)))
	w.update(func(tx *cc.Tx) error {
		return errors.Join(tx.Delete("events", []byte("large")), tx.DeleteRange("events", cc.Prefix([]byte("repetitive"))))
	})
	secret := revisionsOf(w.t, w.ledger, "person")[0]
	require.NoError(w.t, w.ledger.Redact(w.t.Context(), secret.Address, "events", secret.Key))
	w.put("events", "last", "")
}

// shareASync makes three like commits at once. The last two share a group, which is compressed.
func (w *fixtureWriter) shareASync() {
	value := string(bytes.Repeat([]byte("compressed "), 400))
	var writers []*clock.Event
	for i := range 3 {
		writers = append(writers, w.clock.Go(func() { w.put("events", fmt.Sprint("repetitive", i), value) }))
	}
	for _, done := range writers {
		require.NoError(w.t, w.clock.Wait(w.t.Context(), done, clock.Forever))
	}
}

// addRows writes every second item, and one of each other kind of row.
func (w *fixtureWriter) addRows(half int) {
	w.update(func(tx *cc.Tx) error {
		_, err := tx.NextSequence("numbers")
		for i := half; i < len(fixtureValues); i += 2 {
			item := fmt.Appendf(nil, `{"v":%s,"id":{"shelf":"s%d","place":%d}}`, fixtureValues[i], half, 3-i)
			err = errors.Join(err, tx.Insert("items", fmt.Appendf(nil, "%02d", i), item))
		}
		token := []byte{0, 0xff, byte(half)}
		return errors.Join(err,
			tx.Put("items", fmt.Append(nil, "unplaced", half), []byte(`{"id":{"shelf":"s0"}}`)),
			tx.Put("items", fmt.Append(nil, "binary", half), token),
			tx.Put("logins", fmt.Append(nil, "lasting", half), nil),
			tx.Put("logins", token, []byte("ada")),
			tx.SetExpiry("logins", token, time.Date(2200+half, time.January, 2, 15, 4, 5, 6, time.UTC)),
		)
	})
}

// clearEvents deletes a large range, and writes one of its rows again.
func (w *fixtureWriter) clearEvents(prefix string) {
	w.update(func(tx *cc.Tx) error { return tx.DeleteRange("events", cc.Prefix([]byte(prefix))) })
	w.put("events", prefix+"0500", "survivor")
}

func (w *fixtureWriter) save(name string, data []byte) {
	require.NoError(w.t, os.WriteFile(filepath.Join(*newFixture, name), data, 0o644))
}

func (w *fixtureWriter) saveDump() {
	var text bytes.Buffer
	counts, err := dump.Write(w.t.Context(), w.db, &text, func(dump.Counts) {})
	require.NoError(w.t, errors.Join(err, dump.End(&text, counts)))
	w.save("dump.jsonl", text.Bytes())
}

// saveStore zips a directory, because a group of several frames takes megabytes.
func (w *fixtureWriter) saveStore(name string, disk vfs.FS, dir string) {
	var zipped bytes.Buffer
	archive, store := zip.NewWriter(&zipped), readFiles(w.t, disk, dir)
	for _, file := range store.names() {
		out, err := archive.Create(file)
		require.NoError(w.t, err)
		_, err = io.WriteString(out, store[file])
		require.NoError(w.t, err)
	}
	require.NoError(w.t, archive.Close())
	w.save(name+".zip", zipped.Bytes())
}
