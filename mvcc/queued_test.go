package mvcc

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/storage/clock"
)

// In virtual time the applier runs only while the others wait, so the backlog fills up.
func TestQueuedCountsACommitBehindAFullBacklog(t *testing.T) {
	clk := clock.NewVirtual()
	s := open(t, Options{Clock: clk, CacheBytes: 1 << 20})
	value := strings.Repeat("v", 64<<10)
	queued := -1
	clk.Go(func() { queued = s.Queued() })
	for i := 0; queued < 0; i++ {
		require.Less(t, i, 1000, "no commit has waited")
		_, err := s.Append(background, lazy(put(fmt.Sprint(i), value)), nil)
		require.NoError(t, err)
	}
	assert.Equal(t, 1, queued)
	clk.Settle(time.Second)
	assert.Zero(t, s.Queued())
}
