package study

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRankCorrelation(t *testing.T) {
	assert.InDelta(t, 1, RankCorrelation(Sample{1, 2, 3}, Sample{5, 6, 9}), 1e-9)
	assert.InDelta(t, -1, RankCorrelation(Sample{1, 2, 3}, Sample{9, 6, 5}), 1e-9)
	assert.InDelta(t, 0.8165, RankCorrelation(Sample{1, 2, 3}, Sample{5, 5, 9}), 1e-4)
}

func TestARoundKeepsRivalsTogetherInANewOrder(t *testing.T) {
	cells := Results{{Series: "a", X: "1"}, {Series: "a", X: "2"}, {Series: "b", X: "1"}, {Series: "b", X: "2"}}
	firsts := map[int]bool{}
	for round := range 10 {
		order := cells.order(round)
		assert.ElementsMatch(t, []int{0, 2}, order[:2])
		assert.ElementsMatch(t, []int{1, 3}, order[2:])
		firsts[order[0]] = true
	}
	assert.Len(t, firsts, 2)
}

func TestGivenReadsWholeNames(t *testing.T) {
	c := Cell{Command: "contend compare --scheme dsql:region_latency=30ms,latency=1ms --clients 8 --fault 'p=pause@from=1s,client=0'"}
	for name, want := range map[string]string{"latency": "1ms", "clients": "8", "client": "0", "from": "1s"} {
		got, err := c.Given(name)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	_, err := c.Given("until")
	assert.ErrorContains(t, err, "until is not set")
}
