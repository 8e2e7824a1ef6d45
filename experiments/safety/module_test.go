package safety

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const module = "github.com/contend/contend"

func goCommand(t *testing.T, dir string, args ...string) string {
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "%s", &stderr)
	return string(out)
}

// layer numbers the lines of the table in docs/architecture.md.
func layer(pkg string) int {
	return slices.IndexFunc([][]string{
		{"storage/clock"}, {"storage/fault"}, {"storage"}, {"mvcc"}, {"lock", "deadlock"}, {"cc"}, {"occ", "pcc"}, {"experiments"}, {"cmd"},
	}, func(roots []string) bool {
		return slices.ContainsFunc(roots, func(root string) bool { return strings.HasPrefix(pkg+"/", module+"/"+root+"/") })
	})
}

func TestImportsRunOneWay(t *testing.T) {
	laboratory := []string{"hdrhistogram", "cobra", "progressbar", "gonum", "magiconair", "olympos", "rapid", "goleak", "testify", "yaml", "badger", "bbolt", "buntdb", "porcupine"}
	for line := range strings.Lines(goCommand(t, "../..", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "./...")) {
		pkg, deps, _ := strings.Cut(line, " ")
		require.GreaterOrEqual(t, layer(pkg), 0, "%s has no place in the architecture", pkg)
		for dep := range strings.FieldsSeq(deps) {
			require.LessOrEqual(t, layer(dep), layer(pkg), "%s imports %s", pkg, dep)
			if pkg != module+"/storage/fault/pingcap" {
				require.NotContains(t, dep, "pingcap", "%s would inherit that library's init", pkg)
			}
			if layer(pkg) < layer(module+"/experiments") {
				require.False(t, slices.ContainsFunc(laboratory, func(name string) bool { return strings.Contains(dep, name) }), "%s links %s", pkg, dep)
			}
		}
	}
}

// TestReadmeExample builds the README's program in a module of its own, and runs it twice.
func TestReadmeExample(t *testing.T) {
	root, err := filepath.Abs("../..")
	require.NoError(t, err)
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join(root, name))
		require.NoError(t, err)
		return string(data)
	}
	_, example, _ := strings.Cut(read("README.md"), "```go\n")
	example, _, _ = strings.Cut(example, "```")
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.sum":  read("go.sum"),
		"go.mod":  strings.Replace(read("go.mod"), module, "example.com/user", 1) + "\nrequire " + module + " v0.0.0\nreplace " + module + ` => "` + root + "\"\n",
		"main.go": strings.Replace(outsideProgram, "EXAMPLE", example, 1),
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	require.Equal(t, "100 <nil>\n", goCommand(t, dir, "run", "."))
}

// outsideProgram reads back under another scheme what the example wrote.
const outsideProgram = `package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/occ/usher"
	"github.com/contend/contend/pcc/synx"
)

func example(ctx context.Context) error {
EXAMPLE
}

func main() {
	ctx := context.Background()
	for range 2 { // the second run finds the directory that the first one left
		if err := example(ctx); err != nil {
			panic(err)
		}
	}
	db, err := cc.Open("data", synx.New(synx.Options{}), nil)
	if err != nil {
		panic(err)
	}
	defer db.Close()
	var balance []byte
	err = db.View(ctx, func(tx *cc.Tx) (err error) {
		balance, err = tx.Get("accounts", []byte("ada"))
		return err
	})
	fmt.Println(string(balance), err)
}
`
