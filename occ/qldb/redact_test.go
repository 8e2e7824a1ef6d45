package qldb

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
	"github.com/contend/contend/occ/dsql"
	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

const (
	secret         = "078-05-1120-SECRET"
	secretDocument = `{"ssn":"` + secret + `"}`
)

// filesWith searches every file of the directory.
func (r *rig) filesWith(text string) (found []string) {
	fs := r.opts.FS
	names, err := fs.List(r.dir)
	require.NoError(r.t, err)
	for _, name := range names {
		f, err := fs.Open(fs.PathJoin(r.dir, name))
		if err != nil { // Pebble has just removed or renamed it
			return r.filesWith(text)
		}
		content, err := io.ReadAll(f)
		require.NoError(r.t, errors.Join(err, f.Close()))
		if bytes.Contains(content, []byte(text)) {
			found = append(found, name)
		}
	}
	return found
}

func (r *rig) churn(blocks int) {
	for i := range blocks {
		r.put(rows(20, strings.Repeat(fmt.Sprint(i%10), 500))...)
	}
}

// withSecret has the secret in block 1, replaced in block 2.
func withSecret(t *testing.T, opts cc.Options) *rig {
	r := newRig(t, Options{}, opts)
	r.put("a", secretDocument, "b", "kept")
	r.put("a", "{}")
	return r
}

func TestRedactedBytesAreInNoFile(t *testing.T) {
	replace := func(r *rig) { r.put("a", "{}") }
	for _, c := range []struct {
		name    string
		beside  []string
		noSync  bool
		replace func(*rig)
	}{
		{name: "in the live log", replace: replace},
		{name: "without sync", noSync: true, replace: replace},
		{name: "in a page", beside: rows(100, strings.Repeat("p", 1000)), replace: replace},
		{name: "in a table", replace: func(r *rig) { r.reopen(); r.reopen(); replace(r) }},
		{name: "in recycled logs", replace: func(r *rig) { r.churn(8); replace(r) }},
		{name: "deep down", noSync: true, replace: func(r *rig) { r.churn(150); replace(r); r.churn(50) }},
		{name: "deleted", replace: func(r *rig) {
			r.churn(30)
			r.update(func(tx *cc.Tx) error { return tx.Delete("t", []byte("a")) })
		}},
		{name: "truncated", replace: func(r *rig) {
			r.churn(30)
			r.update(func(tx *cc.Tx) error { return tx.TruncateTable("t") })
		}},
		{name: "dropped", replace: func(r *rig) {
			r.reopen()
			r.update(func(tx *cc.Tx) error { return tx.DropTable("t") })
		}},
	} {
		for disk, fs := range map[string]vfs.FS{"memory": vfs.NewMem(), "disk": vfs.Default} {
			t.Run(c.name+"/"+disk, func(t *testing.T) {
				r := newRig(t, Options{}, cc.Options{FS: fs, NoSync: c.noSync, CacheBytes: 1 << 20})
				r.update(func(tx *cc.Tx) error { return tx.CreateIndex("t", "ssn") })
				r.put(append(c.beside, "a", secretDocument, "b", "NEIGHBOUR")...)
				old, original := r.digest(), r.revisions("a")[0]
				proof, err := r.ProveRevision(old, 2, "t", []byte("a"))
				require.NoError(t, err)
				c.replace(r)
				require.NoError(t, r.db.Sync())
				require.NotEmpty(t, r.filesWith(secret))

				require.NoError(t, r.Redact(ctx, 2, "t", []byte("a")))
				require.NoError(t, r.AwaitRedactions(ctx))
				require.Empty(t, r.filesWith(secret))
				require.NotEmpty(t, r.filesWith("NEIGHBOUR"))

				r.reopen()
				require.Empty(t, r.filesWith(secret))
				redacted := r.revisions("a")[0]
				require.True(t, redacted.Redacted)
				require.Nil(t, redacted.Data)
				require.Equal(t, Hash(sha256.Sum256([]byte(secretDocument))), redacted.DataHash)
				require.NoError(t, VerifyRevision(old, redacted, proof))
				require.NoError(t, VerifyRevision(old, original, proof))
				r.requireProven(old, r.revisions("b")[0])
				require.NoError(t, r.Verify(ctx, old))
				require.ErrorIs(t, r.Redact(ctx, 2, "t", []byte("a")), ErrAlreadyRedacted)
			})
		}
	}
}

func TestRedactionOutlastsASnapshotHeldByPebble(t *testing.T) {
	clk := clock.NewVirtual()
	r := newRig(t, Options{}, cc.Options{Clock: clk, CacheBytes: 1 << 20})
	// The filler puts the row in a Pebble table that only its own purge rewrites.
	r.update(func(tx *cc.Tx) error {
		err := errors.Join(tx.CreateTable("u"), tx.Put("u", []byte("z"), []byte(secretDocument)))
		for i := range 80 {
			err = errors.Join(err, tx.Put("u", fmt.Append(nil, "filler", i), make([]byte, 64<<10)))
		}
		return err
	})
	old, err := r.db.Begin(ctx)
	require.NoError(t, err)
	r.update(func(tx *cc.Tx) error { return tx.Put("u", []byte("z"), nil) })
	r.churn(400) // more than memory keeps for a snapshot
	require.NoError(t, r.Redact(ctx, 1, "u", []byte("z")))
	require.NoError(t, clk.Sleep(ctx, time.Minute))
	require.NoError(t, r.db.Checkpoint())
	require.Greater(t, r.db.Stats().Store.Applied, mvcc.Timestamp(3), "the snapshot is not detached")
	value, err := old.Get("u", []byte("z"))
	require.NoError(t, err)
	require.Equal(t, secretDocument, string(value))
	require.ErrorIs(t, r.Redact(ctx, 1, "u", []byte("z")), ErrOccConflict)

	require.NoError(t, r.AwaitRedactions(ctx)) // nobody ends the transaction; its snapshot expires
	require.Empty(t, r.filesWith(secret))
	_, err = old.Get("u", []byte("z"))
	require.ErrorIs(t, err, cc.ErrSnapshotTooOld)
}

func TestRedactionResumesAfterACrash(t *testing.T) {
	for _, point := range []string{"qldb/before-purge", "apply/before-rows", "apply/after-rows", "gc/before-trim", "qldb/after-purge"} {
		t.Run(point, func(t *testing.T) {
			disk, faults := vfs.NewCrashableMem(), fault.NewSet(0)
			r := withSecret(t, cc.Options{FS: disk, Faults: faults, Clock: clock.NewVirtual()})
			require.NoError(t, faults.Enable(point, "return"))
			require.NoError(t, r.Redact(ctx, 1, "t", []byte("a")))
			require.ErrorIs(t, r.AwaitRedactions(ctx), fault.ErrInjected)

			disk = disk.CrashClone(vfs.CrashCloneCfg{})
			r.opts.FS, r.opts.Faults = disk, nil
			r.reopen()
			require.ErrorIs(t, r.Redact(ctx, 1, "t", []byte("b")), ErrOccConflict)
			require.NoError(t, r.AwaitRedactions(ctx))
			r.opts.FS = disk.CrashClone(vfs.CrashCloneCfg{}) // removed files must not come back
			require.Empty(t, r.filesWith(secret))
			r.reopen()
			require.NoError(t, r.Verify(ctx))
			b, err := r.Block(4)
			require.NoError(t, err)
			require.Equal(t, "redaction-completed a 1", fmt.Sprintf("%v %s %s", b.Revisions[0].Kind, b.Revisions[0].Key, b.Revisions[0].Data))
		})
	}
}

func TestRedactionOnADiskThatFailsAtAnyWrite(t *testing.T) {
	for n, failed := int64(1), true; failed; n++ {
		disk := vfs.NewCrashableMem()
		var left atomic.Int64
		left.Store(1 << 40)
		r := withSecret(t, cc.Options{CacheBytes: 1 << 20, FS: errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFilePreallocate && left.Add(-1) < 0 {
				return syscall.EIO
			}
			return nil
		}))})
		r.reopen()
		left.Store(n)
		refused := r.Redact(ctx, 1, "t", []byte("a"))
		err := cmp.Or(refused, r.AwaitRedactions(ctx))
		r.opts.FS = disk.CrashClone(vfs.CrashCloneCfg{})
		failed = err != nil
		if failed {
			require.ErrorIs(t, err, cc.ErrFailed, n)
		} else {
			require.Empty(t, r.filesWith(secret))
			require.Greater(t, n, int64(20))
		}
		r.reopen()
		require.NoError(t, r.AwaitRedactions(ctx))
		if refused == nil {
			require.Empty(t, r.filesWith(secret), n)
		}
		require.NoError(t, r.Verify(ctx))
		require.NoError(t, r.db.Close())
	}
}

func TestCloseInterruptsARedaction(t *testing.T) {
	for _, point := range []string{"", "qldb/before-purge", "apply/before-rows", "qldb/after-purge"} {
		for _, clk := range []*clock.Clock{clock.Real(), clock.NewVirtual()} {
			faults := fault.NewSet(0)
			r := withSecret(t, cc.Options{Faults: faults, Clock: clk})
			if point != "" {
				require.NoError(t, faults.Enable(point, "pause"))
			}
			require.NoError(t, r.Redact(ctx, 1, "t", []byte("a")))
			clk.Settle(0)
			require.NoError(t, r.db.Close())
			r.opts.Faults = nil
			r.reopen()
			require.NoError(t, r.AwaitRedactions(ctx))
			require.Empty(t, r.filesWith(secret), point)
		}
	}
}

func TestStreamThatIsBehindShowsNoRedactedData(t *testing.T) {
	r := withSecret(t, cc.Options{})
	for b, err := range r.Stream(ctx, 0) {
		require.NoError(t, err)
		if b.Address == 0 {
			require.NoError(t, r.Redact(ctx, 1, "t", []byte("a")))
			continue
		}
		require.Equal(t, Address(1), b.Address)
		require.Empty(t, string(b.Revisions[0].Data))
		require.True(t, b.Revisions[0].Redacted)
		break
	}
}

func TestRedactionPurgesOrderedIndexes(t *testing.T) {
	replace := func(r *rig) { r.put("a", `{"ssn":"none"}`) }
	checkpoint := func(r *rig) { require.NoError(r.t, r.db.Checkpoint()) }
	// The values lie on both sides of the secret, and their checkpoint is a table of its own.
	crowd := func(r *rig) {
		var pairs []string
		for i := range 1000 {
			pairs = append(pairs, fmt.Sprint("other", i), fmt.Sprintf(`{"ssn":"%03d%0200d"}`, i, i))
		}
		r.put(pairs...)
	}
	for name, steps := range map[string][]func(*rig){
		"in the journal":        {replace},
		"at the end of a table": {(*rig).reopen, replace, (*rig).reopen},
		"among others":          {crowd, checkpoint, replace, checkpoint},
		"only a tombstone":      {crowd, replace, checkpoint},
		"deleted":               {(*rig).reopen, func(r *rig) { r.update(func(tx *cc.Tx) error { return tx.Delete("t", []byte("a")) }) }},
		"truncated":             {(*rig).reopen, func(r *rig) { r.update(func(tx *cc.Tx) error { return tx.TruncateTable("t") }) }},
		"index dropped": {crowd, (*rig).reopen, func(r *rig) {
			r.update(func(tx *cc.Tx) error { return errors.Join(tx.DropIndex("t", "ssn"), tx.DropIndex("t", "both")) })
		}, replace},
		"noted for an old snapshot": {checkpoint, func(r *rig) {
			old, err := r.db.Begin(ctx)
			require.NoError(r.t, err)
			replace(r)
			r.churn(400)
			checkpoint(r)
			require.NoError(r.t, old.Rollback())
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{}, cc.Options{Clock: clock.NewVirtual(), CacheBytes: 1 << 20})
			r.update(func(tx *cc.Tx) error {
				return errors.Join(
					tx.CreateOrderedIndex("t", cc.Index{Fields: []string{"ssn"}, Unique: true}),
					tx.CreateOrderedIndex("t", cc.Index{Name: "both", Fields: []string{"name", "ssn"}}))
			})
			r.put("a", secretDocument, "b", `{"ssn":"000-NEIGHBOUR"}`)
			for _, step := range steps {
				step(r)
			}
			// A table stores a key without the prefix that it shares with the one before.
			const secretsEnd = "1120-SECRET"
			require.NotEmpty(t, r.filesWith(secretsEnd))
			require.NoError(t, r.Redact(ctx, 2, "t", []byte("a")))
			require.NoError(t, r.AwaitRedactions(ctx))
			require.Empty(t, r.filesWith(secretsEnd))
			require.NoError(t, r.db.VerifyIndexes(ctx))
			r.reopen()
			require.Empty(t, r.filesWith(secretsEnd))
			require.NoError(t, errors.Join(r.db.VerifyIndexes(ctx), r.Verify(ctx)))
		})
	}
}

func TestWatcherGetsNoRedactedData(t *testing.T) {
	faults := fault.NewSet(0)
	r := newRig(t, Options{}, cc.Options{Clock: clock.NewVirtual(), Faults: faults, KeepJournalBytes: 1 << 20})
	behind, behindErr := r.db.Watch("t", cc.WatchOptions{})
	r.put("a", secretDocument)
	ahead, aheadErr := r.db.Watch("t", cc.WatchOptions{})
	require.NoError(t, errors.Join(behindErr, aheadErr))
	r.put("a", "{}")
	requireRefused := func() {
		_, err := r.db.Watch("t", cc.WatchOptions{After: behind.Position()})
		require.ErrorIs(t, err, cc.ErrTooFarBehind)
	}

	require.NoError(t, faults.Enable("qldb/before-purge", "return"))
	require.NoError(t, r.Redact(ctx, 1, "t", []byte("a")))
	_, err := behind.Next(ctx)
	require.ErrorIs(t, err, cc.ErrTooFarBehind)
	requireRefused()
	commit, err := ahead.Next(ctx)
	require.NoError(t, err)
	require.Equal(t, "{}", string(commit.Changes[0].Value))

	r.opts.Faults = nil
	r.openUnder(dsql.New(dsql.Options{})) // the files still have the data, and this scheme purges nothing
	requireRefused()
	r.reopen()
	requireRefused()
	require.NoError(t, r.AwaitRedactions(ctx))
	requireRefused()
}

// The store notes for detached snapshots which keys have changed. The last of these four
// begins after the purge has, and its view of Pebble still has the note of the secret's entry.
func TestRedactionOutlastsAViewOfTheNotesOnKeys(t *testing.T) {
	clk := clock.NewVirtual()
	r := newRig(t, Options{}, cc.Options{Clock: clk, CacheBytes: 1 << 20})
	r.update(func(tx *cc.Tx) error { return tx.CreateOrderedIndex("t", cc.Index{Fields: []string{"ssn"}}) })
	r.put("a", secretDocument)
	detached := func() *cc.Tx {
		tx, err := r.db.Begin(ctx)
		require.NoError(t, err)
		r.put("filler", strings.Repeat("f", 3<<20)) // with its block, more than memory keeps for a snapshot
		require.NoError(t, r.db.Checkpoint())
		return tx
	}
	end := func(tx *cc.Tx) {
		require.NoError(t, tx.Rollback())
		require.NoError(t, clk.Sleep(ctx, time.Second))
	}
	first, second := detached(), detached()
	r.put("a", "{}")
	require.NoError(t, r.Redact(ctx, 2, "t", []byte("a")))
	clk.Settle(0)
	third := detached()
	end(first)
	end(second)
	fourth := detached()
	end(third)
	end(fourth)
	require.NoError(t, r.AwaitRedactions(ctx))
	require.Empty(t, r.filesWith("1120-SECRET"))
}
