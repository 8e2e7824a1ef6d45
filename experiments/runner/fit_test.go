package runner

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/experiments/workload"
)

// A virtual machine with known costs is surveyed, and the fit must find them.
func TestFitRecoversKnownCosts(t *testing.T) {
	scheme, err := schemes.Parse("2pl-detect")
	require.NoError(t, err)
	const us = time.Microsecond
	truth := Cost{
		Begin: 8 * us, Statement: 4 * us, Row: us, Commit: 14 * us, ViewStatement: 3 * us, ViewCommit: 5 * us,
		Where: 12 * us, Scan: 9 * us, Insert: 5 * us, Lock: 3 * us, Table: 4 * us, Write: 3 * us, Range: 6 * us,
		Index: 20 * us, Lookup: 10 * us, Sift: us, ParseKiB: 12 * us, ReadKiB: 2 * us, WriteKiB: 8 * us,
		SyncDelay: 400 * us, SyncCrowding: 0.5, Switch: 6 * us, Wait: 25 * us, Crowding: 0.5, ViewCrowding: 0.1,
		Cores: 2, TimeSlice: goTimeSlice, Spread: 0.2,
	}
	specs := []schemes.Spec{scheme}
	s := &survey{Cores: truth.Cores, Readings: map[string]map[string][]reading{}}
	for _, v := range visitsOf(specs, 0, rand.New(rand.NewPCG(1, 1))) {
		if v.probes[0].name == sizeProbes[0].name {
			continue // its table is slow to load
		}
		for i, p := range v.probes {
			if p.perCore == 0 {
				v.probes[i].length *= 4 // so that a whole number of commits is precise enough
			}
		}
		require.NoError(t, s.take(t.Context(), v, &truth))
	}
	shortest := s.Readings[scheme.String()][soloProbes[0].name]
	for i, r := range shortest {
		shortest[i].Inside -= time.Duration(r.Commits) * truth.Begin // a real run cannot time what comes before an attempt
	}
	costs, err := s.fit(t.Context(), specs)
	require.NoError(t, err)
	found := costs[scheme.String()]
	for term, price := range truth.prices() {
		if term < int(sizeTerm) {
			assert.InDelta(t, *price, *found.prices()[term], float64(*price/4+us), "term %d", term)
		}
	}
	assert.InEpsilon(t, truth.SyncDelay, found.SyncDelay, 0.1)
	assert.InDelta(t, truth.ViewCrowding, found.ViewCrowding, 0.1)

	// The costs of waits stand in for each other, so they are judged by what they predict.
	bank, err := workload.Find("bank")
	require.NoError(t, err)
	for _, set := range [][]string{{"sync=off"}, {"sync=off", "accounts=4"}, {"sync=on"}} {
		throughput := func(cost Cost) float64 {
			r, err := Run(t.Context(), Config{
				Scheme: scheme, Workload: bank, Clients: 12, Duration: 50 * time.Millisecond, Virtual: true,
				Set: append(set, "for_update=on", "ordered=on"), Costs: &Calibration{Schemes: map[string]Cost{anyScheme: cost}},
			})
			require.NoError(t, err)
			return r.Throughput
		}
		assert.InEpsilon(t, throughput(truth), throughput(found), 0.12, set)
	}
}

func TestADriftingDiskIsNoted(t *testing.T) {
	doubts := func(syncs ...int64) []string {
		var readings []reading
		for _, n := range syncs {
			readings = append(readings, reading{Elapsed: time.Second, Commits: n})
		}
		s := survey{Cores: 2, Readings: map[string]map[string][]reading{"any": {diskProbes[0].name: readings}}}
		return s.doubts()
	}
	assert.Empty(t, doubts(3000, 3300, 2900, 3100))
	assert.Equal(t, []string{"a lone client made from 1600 to 5400 syncs a second; real runs with sync will vary as much around the prediction"},
		doubts(3000, 5400, 1600, 3100))
}

func TestLeastSquaresKeepsUnknownsFromGoingBelowZero(t *testing.T) {
	assert.InDeltaSlice(t, []float64{1, 2}, leastSquares([]equation{{[]float64{1, 1}, 3, 1}, {[]float64{1, 2}, 5, 1}}), 1e-4)
	assert.InDeltaSlice(t, []float64{2.5, 0}, leastSquares([]equation{{[]float64{1, 1}, 3, 1}, {[]float64{1, 2}, 2, 1}}), 1e-4)
}
