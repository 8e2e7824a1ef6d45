package runner

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/internal/settings"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/experiments/workload"
)

const (
	maxClients  = 100_000
	maxDuration = 1000 * time.Hour
)

// Config describes one run.
type Config struct {
	Scheme   schemes.Spec
	Workload workload.Spec
	Clients  int
	Duration time.Duration
	Seed     uint64
	Virtual  bool
	// Set holds KEY=VALUE for the workload's settings and for [Settings]. A name
	// that both have is the workload's.
	Set    []string
	Faults []Fault
	// Check records the history of a real-clock run and checks it, as every
	// virtual run does.
	Check bool
	// HistoryFile, which must not exist, receives the history of a workload of
	// lists. Its extension picks the format. It implies Check.
	HistoryFile string
	// Costs, if set, replace the default costs of a virtual run. Set overrides them.
	Costs *Calibration
}

// plan is a Config that has been checked and resolved.
type plan struct {
	Config
	options
	info     cc.Info
	level    cc.Isolation
	workload workload.Workload
	changed  map[string]string
}

func (c Config) plan() (p *plan, err error) {
	switch {
	case c.Scheme.Name() == "":
		return nil, errors.New("no scheme is chosen")
	case c.Workload.Name() == "":
		return nil, errors.New("no workload is chosen")
	case c.Clients < 1 || c.Clients > maxClients:
		return nil, fmt.Errorf("clients is %d; it must be from 1 to %d", c.Clients, maxClients)
	case c.Duration < time.Microsecond || c.Duration > maxDuration:
		return nil, fmt.Errorf("duration is %v; it must be from 1us to %v", c.Duration, maxDuration)
	}
	p = &plan{Config: c, options: defaultOptions(c.Virtual, len(c.Faults) > 0), info: c.Scheme.New().Info(), changed: map[string]string{}}
	if c.Costs != nil {
		if !c.Virtual {
			return nil, errors.New("calibrated costs are for virtual time; add --virtual")
		}
		if p.Cost, err = c.Costs.For(c.Scheme); err != nil {
			return nil, err
		}
	}
	spec := c.Workload
	for _, text := range c.allSettings() {
		name, value, err := splitSetting(text)
		switch {
		case err != nil:
		case hasSetting(spec.Settings(), name):
			spec, err = spec.With(name, value)
		case hasSetting(Settings(false), name):
			err = settings.Set(&p.options, name, value)
		default:
			err = errUnknownSetting(name, spec)
		}
		if err != nil {
			return nil, err
		}
		if !c.shapesHistoryFile(text) {
			p.changed[name] = value
		}
	}
	if err := p.check(); err != nil {
		return nil, err
	}
	if p.Cores > 0 && !c.Virtual {
		return nil, errors.New("cores models processors in virtual time; add --virtual, or limit a real run with GOMAXPROCS")
	}
	if p.needsLedger() && !c.Virtual {
		return nil, errors.New(onlyVirtual)
	}
	if p.level, err = p.info.Level(p.Isolation); err != nil {
		return nil, err
	}
	for _, f := range c.Faults {
		if err := f.fits(c); err != nil {
			return nil, err
		}
	}
	if c.HistoryFile != "" {
		if err := checkHistoryFile(c.HistoryFile); err != nil {
			return nil, err
		}
	}
	p.workload, err = spec.New()
	return p, err
}

func (c Config) allSettings() []string { return slices.Concat(c.Workload.Changes(), c.Set) }

// shapesHistoryFile reports whether a setting changes only how the history file is
// written. A result leaves such a setting out, as it does the file.
func (c Config) shapesHistoryFile(setting string) bool {
	name, _, _ := splitSetting(setting) // the plan reports a setting that is malformed
	return c.HistoryFile != "" && name == "number_keys" && !hasSetting(c.Workload.Settings(), name)
}

func (c Config) checked() bool { return c.Virtual || c.Check || c.HistoryFile != "" }

// Command returns the shell command that repeats the run. It also identifies
// the run: it is the [Result.Command] of its result.
func (c Config) Command() string {
	words := []string{
		"contend", "compare", "--workload", c.Workload.Name(), "--scheme", c.Scheme.String(),
		"--clients", strconv.Itoa(c.Clients), "--duration", strings.Replace(c.Duration.String(), "µ", "u", 1),
		"--seed", strconv.FormatUint(c.Seed, 10),
	}
	for _, setting := range c.allSettings() {
		if !c.shapesHistoryFile(setting) {
			words = append(words, "--set", setting)
		}
	}
	for _, f := range c.Faults {
		words = append(words, "--fault", f.String())
	}
	if c.Costs != nil {
		words = append(words, "--costs", c.Costs.inline(c.Scheme))
	}
	if c.Virtual {
		words = append(words, "--virtual")
	} else if c.checked() {
		words = append(words, "--check")
	}
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)
