package paper

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/experiments/internal/study"
)

func cell(series string, throughput ...float64) study.Cell {
	return study.Cell{Series: series, Measures: map[string]study.Sample{"throughput": throughput}}
}

func TestNumbers(t *testing.T) {
	for x, want := range map[float64]string{0: "0", 0.012345: "0.0123", 999.6: "1,000", -123456: "-123,000", 1234567: "1,230,000"} {
		assert.Equal(t, want, number(x))
	}
	assert.Equal(t, "100 ±20%", spread(study.Sample{80, 110, 100}))
	assert.Equal(t, "4.2%", percent(0.042))
}

func TestReversalsLeaveOutCloseCalls(t *testing.T) {
	all, err := pair(
		study.Results{cell("a", 10), cell("b", 20), cell("c", 60), cell("d", 61)},
		study.Results{cell("a", 20, 22), cell("b", 10, 11), cell("c", 62, 64), cell("d", 60, 62)})
	require.NoError(t, err)
	assert.Equal(t, reversals{Apart: 5, Reversed: 1}, all.Reversals())
	assert.InDelta(t, 1.0/3, all.Taus()[0], 1e-9)
	assert.InDelta(t, 2.1, all.Factors().Max(), 1e-9)
}

func TestNoisyRoundsMakeAPairUnsure(t *testing.T) {
	all, err := pair(study.Results{cell("a", 10), cell("b", 20)}, study.Results{cell("a", 30, 10, 30), cell("b", 10, 11, 10)})
	require.NoError(t, err)
	assert.Equal(t, reversals{Apart: 1, Reversed: 1}, all.Reversals())
	assert.Equal(t, reversals{}, all.SureReversals())
	assert.Equal(t, reversals{Apart: 1, Reversed: 1}, all.Halves().Reversals())
	assert.InDelta(t, 3, all.Halves().Factors().Max(), 1e-9)
}

func TestAReversalIsJudgedAgainByNewRounds(t *testing.T) {
	all, err := pair(
		study.Results{cell("a", 10), cell("b", 11), cell("c", 12), cell("d", 13)},
		study.Results{cell("a", 20), cell("b", 10), cell("c", 10), cell("d", 10)})
	require.NoError(t, err)
	require.Len(t, all.Reversed(), 3)
	again := all.Reversed().In(study.Results{cell("a", 20, 21), cell("b", 19, 20), cell("c", 10, 11)})
	assert.Equal(t, study.Sample{1.1, 1.2}, again.Overratings(), "d was not measured again")
	assert.Equal(t, study.Sample{1.2}, again.Apart().Overratings())
}

func TestTwinsShareTheirCommand(t *testing.T) {
	virtual, measured := cell("a", 1), cell("a", 4)
	virtual.Command = "c --scheme a --clients 2 --duration 1s --costs id=1 --virtual --repeat 3"
	measured.Command = "c --scheme a --clients 2 --duration 2s --repeat 2"
	_, err := pair(study.Results{virtual}, study.Results{measured})
	require.NoError(t, err)

	measured.Command = "c --scheme a --clients 20 --duration 2s --repeat 2"
	_, err = pair(study.Results{virtual}, study.Results{measured})
	assert.ErrorContains(t, err, "make paper-real")
}

func TestAVerdictNamesItsConditions(t *testing.T) {
	var f field
	for _, load := range []string{"few rows", "many rows"} {
		for _, m := range []machine{{}, {sync: time.Millisecond}, {sync: time.Millisecond, early: true}} {
			for _, m.cores = range []int{2, 8, unlimited} {
				f = append(f, point{machine: m, Load: load})
			}
		}
	}
	for want, holds := range map[string]func(point) bool{
		"**Holds** at all 18 places":                                     func(point) bool { return true },
		"**Fails** at all 18 places":                                     func(point) bool { return false },
		"**Depends**, 12 of 18: with up to 8 processors":                 func(p point) bool { return p.cores <= 8 },
		"**Depends**, 6 of 18: on few rows with early release":           func(p point) bool { return p.Load == "few rows" && p.releases(true) },
		"**Depends**, 6 of 18: with a sync of 1 ms and no early release": func(p point) bool { return !p.releases(true) },
		"**Depends**, 12 of 18: on many rows; and with 2 processors":     func(p point) bool { return p.Load == "many rows" || p.cores == 2 },
	} {
		assert.Equal(t, want, finding{f, holds}.Verdict())
	}
}

func TestAMissingResultFailsTheBuild(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(dir, "results"), 0o755))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "results", "s.jsonl"), []byte(`{"series":"a","measures":{"m":[1]}}`), 0o644))
	for source, want := range map[string]string{
		`{{(study "s").Of "m" "b" ""}}`: `0 cells have series "b"`,
		`{{(study "s").Of "n" "a" ""}}`: `no measure "n"`,
		`{{must true false}}`:           "no longer bear out",
		`{{figure "stall" ""}}`:         "stall.jsonl",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, templateName), []byte(source), 0o644))
		_, err := Build(dir)
		assert.ErrorContains(t, err, want)
	}
}
