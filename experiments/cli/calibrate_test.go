package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/experiments/runner"
)

func TestCalibratedResultsRepeatWithoutTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "costs.json")
	status, _, stderr := runLine(t, "calibrate --scheme silo --duration 100ms --out", path)
	require.Equal(t, exitOK, status, stderr)

	status, line, stderr := runLine(t, "compare --virtual --scheme silo --workload bank --clients 4 --duration 2ms --json --costs", path)
	require.Equal(t, exitOK, status, stderr)
	var r runner.Result
	require.NoError(t, json.Unmarshal([]byte(line), &r))
	assert.Equal(t, runtime.GOMAXPROCS(0), r.Cost.Cores)
	assert.Positive(t, r.Cost.SyncDelay)

	status, _, stderr = runLine(t, "compare --scheme silo --costs", path)
	assert.Equal(t, exitBadInput, status)
	assert.Contains(t, stderr, "--virtual")

	require.NoError(t, os.Remove(path))
	_, again, _ := runLine(t, strings.TrimPrefix(r.Command, "contend"), "--json")
	assert.Equal(t, line, again)
}

func TestCostsForAnUnknownSchemeAreReported(t *testing.T) {
	path := filepath.Join(t.TempDir(), "costs.json")
	require.NoError(t, os.WriteFile(path, []byte(`{"schemes":{"slio":{"commit_ns":1},"*":{"commit_ns":50000}}}`), 0o644))
	status, line, stderr := runLine(t, "compare --virtual --scheme silo --workload bank --clients 1 --duration 1ms --json --costs", path)
	require.Equal(t, exitOK, status, stderr)
	assert.Contains(t, stderr, `the costs for "slio" have no effect`)
	assert.NotContains(t, line, "slio", "the result is that of its command, which has no file")
}

func TestCalibrateRefusesBeforeItMeasures(t *testing.T) {
	dir := t.TempDir()
	notes := filepath.Join(dir, "notes.txt")
	require.NoError(t, os.WriteFile(notes, []byte("mine"), 0o644))
	for out, want := range map[string]string{
		"": "needs --out", notes: "not a file of costs", dir: "not a file of costs", filepath.Join(dir, "no", "such"): "cannot write",
	} {
		status, _, stderr := runLine(t, "calibrate --out", out)
		assert.Equal(t, exitBadInput, status)
		assert.Contains(t, stderr, want)
	}
	text, err := os.ReadFile(notes)
	require.NoError(t, err)
	assert.Equal(t, "mine", string(text))
}
