package node_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/cluster/internal/lists"
	"github.com/contend/contend/cluster/internal/memory"
	"github.com/contend/contend/cluster/internal/node"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/experiments/torture"
	"github.com/contend/contend/storage/clock"
	"github.com/contend/contend/storage/fault"
)

// TestTorture puts three nodes in the place of the laboratory's one database. That adds
// its workloads and statements, its failpoints and its faults of the disk to TestSearch.
func TestTorture(t *testing.T) {
	for name, specs := range map[string][]schemes.Spec{"dsql": schemes.Safe()[:1], "all": schemes.Safe()} {
		t.Run(name, func(t *testing.T) {
			var kinds []string
			for _, kind := range torture.Kinds() {
				if !slices.Contains([]string{"migration", "backup", "redact"}, kind.Name) { // these expect one store
					kinds = append(kinds, kind.Name)
				}
			}
			torture.Test(t, torture.Options{
				Schemes: withoutRealTime(specs), Kinds: kinds, Seed: *firstSeed, Seeds: seeds(12), Shrink: 1,
				Set:    []string{"sync=on", "max_snapshot_age=10m"},
				System: newTrio, Disruptions: []string{"cut-leader", "deaf-leader", "cut-follower", "stream-down", "mishaps"},
			})
		})
	}
}

// withoutRealTime is needed since the laboratory runs its transactions on a node's own
// database, where a snapshot may be stale. TestSearch checks the order of real time.
func withoutRealTime(specs []schemes.Spec) (weaker []schemes.Spec) {
	for _, spec := range specs {
		weaker = append(weaker, schemes.Define(spec.Name()+"-node", "", func(struct{}) untimely { return untimely{spec.New()} }, struct{}{}))
	}
	return weaker
}

type untimely struct{ cc.Scheme }

func (u untimely) Info() cc.Info {
	info := u.Scheme.Info()
	info.RealTime = false
	return info
}

// trio is three nodes on one disk. Its stream outlives their crashes.
type trio struct {
	clock     *clock.Clock
	stream    *memory.Stream
	nodes     []*node.Node
	links     []*memory.Link
	forwards  bool
	disrupted bool // at any time of the run
	lastID    node.ID
}

func newTrio(clk *clock.Clock, seed uint64) torture.System {
	c := &trio{clock: clk, stream: memory.NewStream(clk, seed)}
	c.stream.Latency, c.stream.Sync = 50*time.Microsecond, 100*time.Microsecond
	return torture.System{Open: c.open, Route: c.route, Close: c.close, Disrupt: c.disrupt, Expected: expected, Check: c.check}
}

func (c *trio) open(dir string, newScheme func() cc.Scheme, opts *cc.Options) (*cc.DB, error) {
	c.nodes, c.links = nil, nil
	for i := range 3 {
		c.lastID++
		link, scheme := c.stream.Link(), newScheme()
		c.forwards = scheme.Info().Forwards
		n, err := node.Open(context.Background(), node.Config{
			Dir: fmt.Sprint(dir, "-", i), Scheme: scheme, Store: *opts, Transport: link, ID: c.lastID,
			Timeout: 40 * time.Millisecond, Patience: time.Minute,
		})
		if err != nil {
			return nil, errors.Join(err, c.close())
		}
		c.nodes, c.links = append(c.nodes, n), append(c.links, link)
	}
	db, err := c.route(context.Background(), 0)
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return db, nil
}

func (c *trio) close() (err error) {
	for _, n := range c.nodes {
		// A leader whose link is disrupted may give up its commits in flight, such as the sweeper's.
		if closing := n.Close(); !c.disrupted || !errors.Is(closing, node.ErrClosedUnconfirmed) {
			err = errors.Join(err, closing)
		}
	}
	return err
}

// leader returns the node that has led most recently, or -1 if none does.
func (c *trio) leader() (leader int, _ error) {
	leader = -1
	for i, n := range c.nodes {
		status := n.Status()
		if status.Err != nil {
			return 0, status.Err
		}
		if status.Leads && (leader < 0 || status.Term > c.nodes[leader].Status().Term) {
			leader = i
		}
	}
	return leader, nil
}

// route gives client 0, which also makes the checks, a follower if the scheme allows.
func (c *trio) route(ctx context.Context, client int) (*cc.DB, error) {
	for {
		chosen, err := c.leader()
		if err != nil {
			return nil, err
		}
		if chosen < 0 {
			if err := c.clock.Sleep(ctx, time.Millisecond); err != nil {
				return nil, err
			}
			continue
		}
		if c.forwards {
			chosen = (chosen + 1 + client) % len(c.nodes)
		}
		n := c.nodes[chosen]
		db, err := n.CurrentDB(ctx)
		if err != nil || c.forwards || n.Status().Leads {
			return db, err
		}
	}
}

func (c *trio) disrupt(ctx context.Context, name string, d time.Duration) error {
	c.disrupted = true
	leader, _ := c.leader() // if a node has failed, any link will do
	leader = max(leader, 0)
	switch link := c.links[leader]; name {
	case "cut-leader":
		link.Cut(true)
		defer link.Cut(false)
	case "deaf-leader":
		link.CutInward = true
		defer link.Cut(false)
	case "cut-follower":
		link = c.links[(leader+1)%len(c.links)]
		link.Cut(true)
		defer link.Cut(false)
	case "stream-down":
		c.stream.Down = true
		defer func() { c.stream.Down = false }()
	default:
		c.stream.Mishaps = 0.05
		defer func() { c.stream.Mishaps = 0 }()
	}
	return c.clock.Sleep(ctx, d)
}

func expected(err error) bool {
	kinds := []error{cc.ErrUnknownOutcome, cc.ErrClosed, cc.ErrFailed, node.ErrUnavailable}
	injectedAtLeader := strings.Contains(err.Error(), fault.ErrInjected.Error()) // only its text reaches a follower
	return injectedAtLeader || slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

func (c *trio) check(ctx context.Context) error {
	digests := map[string]bool{}
	for _, n := range c.nodes {
		digest, err := lists.Digest(ctx, n)
		if err != nil {
			return err
		}
		digests[digest] = true
	}
	if len(digests) > 1 {
		return errors.New("the nodes differ")
	}
	return nil
}
