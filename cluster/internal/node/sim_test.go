package node_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
	"github.com/contend/contend/cluster/internal/memory"
	"github.com/contend/contend/cluster/internal/node"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/storage/clock"
)

const storeDir = "store"

// sim is a cluster in virtual time, whose clock the test's goroutine drives.
type sim struct {
	*testing.T
	ctx     context.Context
	clock   *clock.Clock
	stream  *memory.Stream
	scheme  schemes.Spec
	config  node.Config // what all nodes share
	members []*member

	lastID  node.ID
	closing []*clock.Event // of nodes that have crashed
}

// member is a machine. Its node is nil while it is down.
type member struct {
	*node.Node
	name   string
	disk   *vfs.MemFS
	link   *memory.Link
	scheme cc.Scheme // of the node that was last started
}

// newSim returns three machines, of which none runs yet.
func newSim(t *testing.T, scheme string, seed uint64) *sim {
	spec, err := schemes.Parse(scheme)
	require.NoError(t, err)
	s := &sim{T: t, ctx: context.WithoutCancel(t.Context()), clock: clock.NewVirtual(), scheme: spec}
	s.stream = memory.NewStream(s.clock, seed)
	s.config = node.Config{Dir: storeDir, Stream: "test", Store: cc.Options{Clock: s.clock, Seed: seed, CacheBytes: 4 << 20}}
	for i := range 3 {
		s.members = append(s.members, &member{name: fmt.Sprint("node", i), disk: vfs.NewCrashableMem()})
	}
	t.Cleanup(func() {
		for _, m := range s.members {
			if m.Node != nil {
				_ = m.Close() // a test that cares closes it itself
			}
		}
		s.join(s.closing...)
	})
	return s
}

// running returns a cluster that has the table of lists, and its leader and followers.
func running(t *testing.T, scheme string) (s *sim, leader, first, second *member) {
	s = newSim(t, scheme, 1)
	s.startAll()
	return s, s.members[0], s.members[1], s.members[2]
}

// startAll leaves the first member leading.
func (s *sim) startAll() {
	require.NoError(s, s.start(s.members[0]))
	s.update(s.members[0], lists.Create)
	for _, m := range s.members[1:] {
		require.NoError(s, s.start(m))
	}
}

func (s *sim) start(m *member) (err error) {
	s.lastID++
	m.link, m.scheme = s.stream.Link(), s.scheme.New()
	config := s.config
	config.Scheme, config.Store.FS, config.Transport, config.ID, config.Name = m.scheme, m.disk, m.link, s.lastID, m.name
	m.Node, err = node.Open(s.ctx, config)
	return err
}

func (s *sim) stop(m *member) {
	require.NoError(s, m.Close())
	m.Node = nil
}

// crash leaves the machine with what it had synced, and perhaps with all that it had written.
func (s *sim) crash(m *member, keepUnsynced bool) {
	cfg := vfs.CrashCloneCfg{}
	if keepUnsynced {
		cfg = vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))}
	}
	dead := m.Node
	m.link.Cut(true)
	m.Node, m.link, m.disk = nil, s.stream.Link(), m.disk.CrashClone(cfg)
	s.closing = append(s.closing, s.clock.Go(func() { _ = dead.Close() })) // it is cut off, and may say so
}

// restore gives a machine that is down a new disk, with a copy of a store on it.
func (s *sim) restore(m *member, from vfs.FS, dir string) {
	m.disk = vfs.NewCrashableMem()
	_, err := vfs.Clone(from, m.disk, dir, storeDir, vfs.CloneSync)
	require.NoError(s, err)
	root, err := m.disk.OpenDir("")
	require.NoError(s, err)
	require.NoError(s, errors.Join(root.Sync(), root.Close()))
}

func (s *sim) sleep(d time.Duration) { _ = s.clock.Sleep(s.ctx, d) } // nothing interrupts it

func (s *sim) join(events ...*clock.Event) {
	for _, e := range events {
		require.NoError(s, s.clock.Wait(s.ctx, e, time.Hour))
	}
}

// meanwhile starts work, and returns a function that waits for its result.
func (s *sim) meanwhile(work func() error) (result func() error) {
	var err error
	done := s.clock.Go(func() { err = work() })
	return func() error {
		s.join(done)
		return err
	}
}

// leader waits until one of the given members leads.
func (s *sim) leader(among ...*member) *member {
	for range 6000 {
		for _, m := range among {
			if m.Node != nil && m.Status().Leads {
				return m
			}
		}
		s.sleep(10 * time.Millisecond)
	}
	require.FailNow(s, "no node has led for a minute")
	return nil
}

func (m *member) update(body func(*cc.Tx) error) error {
	return m.Run(context.Background(), cc.TxOptions{}, body)
}

func (s *sim) update(m *member, body func(*cc.Tx) error) {
	s.Helper()
	require.NoError(s, m.update(body))
}

func put(key, value string) func(*cc.Tx) error {
	return func(tx *cc.Tx) error { return tx.Put(lists.Table, []byte(key), []byte(value)) }
}

// get reads a row into value, or "" if there is none.
func get(key string, value *string) func(*cc.Tx) error {
	return func(tx *cc.Tx) error {
		found, err := tx.Get(lists.Table, []byte(key))
		*value = string(found)
		if errors.Is(err, cc.ErrNotFound) {
			return nil
		}
		return err
	}
}

func (s *sim) current(m *member, key string) (value string) {
	s.Helper()
	require.NoError(s, m.Run(s.ctx, cc.TxOptions{ReadOnly: true}, get(key, &value)))
	return value
}

func (s *sim) stale(m *member, key string) (value string) {
	s.Helper()
	require.NoError(s, m.ViewAtLeast(s.ctx, 0, get(key, &value)))
	return value
}

func (s *sim) requireEqualNodes() {
	s.Helper()
	digests := map[string][]string{}
	for _, m := range s.members {
		digest, err := lists.Digest(s.ctx, m)
		require.NoError(s, err, m.name)
		digests[digest] = append(digests[digest], m.name)
	}
	require.Len(s, digests, 1)
}
