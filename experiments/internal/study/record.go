package study

import (
	"cmp"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/experiments/runner"
)

// Recorder runs a study on the real clock, a little at a time. It goes round all the
// cells again and again, so that a drift in the machine's speed falls on all alike.
type Recorder struct {
	study *Study
	spent time.Duration
	// rounds have a result for each cell. The last lacks those whose places are in left.
	rounds [][]runner.Result
	left   []int
}

// Record starts a recording.
func (s *Study) Record() *Recorder { return &Recorder{study: s} }

// order returns the places of the cells for one round. Cells that differ only in their series
// stay together, since they are compared. They come in a new order each time, so that
// no series always follows the same other.
func (r Results) order(round int) []int {
	group := func(place int) int {
		return slices.IndexFunc(r, func(c Cell) bool { return c.Part == r[place].Part && c.X == r[place].X })
	}
	places := rand.New(rand.NewPCG(uint64(round), 1)).Perm(len(r))
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(group(a), group(b)) })
	return places
}

// RunUntil makes runs until they have taken so long in all.
func (r *Recorder) RunUntil(total time.Duration) {
	s := r.study
	s.t.Helper()
	for r.spent < total {
		if len(r.left) == 0 {
			r.left = s.order(len(r.rounds))
			r.rounds = append(r.rounds, make([]runner.Result, len(s.setups)))
		}
		start, round, place := time.Now(), len(r.rounds)-1, r.left[0]
		c := s.config(s.setups[place], runner.Real, round)
		result, err := runner.Run(s.t.Context(), c)
		require.NoError(s.t, err, c.Command())
		r.rounds[round][place], r.left = result, r.left[1:]
		r.spent += time.Since(start)
	}
}

// Save overwrites the study's results with the rounds that are whole.
func (r *Recorder) Save() {
	const fewestRounds = 3
	s := r.study
	s.t.Helper()
	whole := r.rounds
	if len(r.left) > 0 {
		whole = whole[:len(whole)-1]
	}
	require.GreaterOrEqual(s.t, len(whole), fewestRounds, "the machine is too slow, or not quiet")
	for _, round := range whole {
		for place, result := range round {
			s.note(&s.Results[place], s.setups[place], result, len(whole))
		}
	}
	text, err := s.encode()
	require.NoError(s.t, err)
	require.NoError(s.t, os.WriteFile(filepath.Join(Dir, s.file), text, 0o644))
}
