package report

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/history"
	"github.com/contend/contend/experiments/runner"
)

// The first release that had reports wrote this fixture, and it is never regenerated. Both
// readers refuse an unknown field, so to rename or remove one would lock out users' files.
const firstFixture = "testdata/first-release"

const costsName = "costs.json"

var newFixture = flag.String("write-fixture", "", "make TestWriteFixture write a fixture to this new directory")

func TestReleasedResultsAreReadWhole(t *testing.T) {
	results, err := Read([]string{filepath.Join(firstFixture, linesName)}, nil)
	require.NoError(t, err)
	lines := strings.Split(strings.TrimSpace(load(t, firstFixture, linesName)), "\n")
	require.Len(t, results, len(lines))
	for _, r := range results {
		i := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, fmt.Sprintf(`{"scheme":%q`, r.Scheme)) })
		require.NotEqual(t, -1, i, r.Scheme)
		requireKeeps(t, lines[i], lineOf(t, r))
	}
	written(t, results...)
}

func TestReleasedCostsAreReadWhole(t *testing.T) {
	costs, err := runner.FindCalibration(filepath.Join(firstFixture, costsName))
	require.NoError(t, err)
	again, err := json.Marshal(costs)
	require.NoError(t, err)
	requireKeeps(t, load(t, firstFixture, costsName), string(again))
	require.Contains(t, load(t, firstFixture, linesName), fmt.Sprintf(`"calibration":%q`, costs.ID()),
		"old results name these costs by their ID")
}

// requireKeeps requires every value of one JSON text at the same place in another, which may have more.
func requireKeeps(t *testing.T, old, again string) {
	t.Helper()
	kept := leavesOf(t, again)
	for path, value := range leavesOf(t, old) {
		require.Equal(t, value, kept[path], path)
	}
}

// leavesOf returns the scalars of a JSON text by their paths.
func leavesOf(t *testing.T, text string) map[string]string {
	leaves := map[string]string{}
	var visit func(path string, value json.RawMessage)
	visit = func(path string, value json.RawMessage) {
		var members map[string]json.RawMessage
		var elements []json.RawMessage
		switch value[0] {
		case '{':
			require.NoError(t, json.Unmarshal(value, &members))
		case '[':
			require.NoError(t, json.Unmarshal(value, &elements))
		default:
			leaves[path] = string(value)
		}
		for name, member := range members {
			visit(path+"."+name, member)
		}
		for i, element := range elements {
			visit(fmt.Sprint(path, ".", i), element)
		}
	}
	visit("", json.RawMessage(text))
	return leaves
}

// TestWriteFixture is how the fixture was made. It has the result of a run, and a made-up
// result and costs in which every field is set. A release that adds fields writes another.
func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("needs -write-fixture")
	}
	require.NoError(t, os.MkdirAll(filepath.Dir(*newFixture), 0o755))
	require.NoError(t, os.Mkdir(*newFixture, 0o755), "a fixture is never written again")
	var full runner.Result
	new(filler).fill(t, reflect.ValueOf(&full).Elem())
	costs := runner.Calibration{Hardware: full.Hardware, Schemes: map[string]runner.Cost{"*": full.Cost, "dsql:catalog=session": full.Cost}}
	full.Calibration = costs.ID()
	text, err := json.MarshalIndent(costs, "", "  ")
	require.NoError(t, err)
	save(t, string(text)+"\n", *newFixture, costsName)

	ran, _ := runInto(t, t.TempDir(), configsOf(t, quickSweep())[:1])
	save(t, lineOf(t, ran[0])+lineOf(t, full), *newFixture, linesName)
}

// filler gives each field a value of its own, which is not zero.
type filler struct{ count int }

func (f *filler) fill(t *testing.T, v reflect.Value) {
	f.count++
	for _, named := range []reflect.Value{reflect.ValueOf(runner.Virtual), reflect.ValueOf(cc.Serializable), reflect.ValueOf(history.Serializable)} {
		if v.Type() == named.Type() {
			v.Set(named)
			return
		}
	}
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int, reflect.Int64:
		v.SetInt(int64(f.count))
	case reflect.Uint64:
		v.SetUint(uint64(f.count))
	case reflect.Float64:
		v.SetFloat(float64(f.count) / 1000)
	case reflect.String:
		v.SetString(fmt.Sprint("text", f.count))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(t, v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		f.fill(t, v.Index(0))
	case reflect.Map:
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		f.fill(t, key)
		f.fill(t, value)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, value)
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				f.fill(t, v.Field(i))
			}
		}
	default:
		t.Fatalf("no value for a %s", v.Type())
	}
}
