package runner

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/contend/contend/experiments/internal/settings"
	"github.com/contend/contend/experiments/internal/textfile"
	"github.com/contend/contend/experiments/schemes"
)

// anyScheme is the key of costs that hold for the schemes without their own.
const anyScheme = "*"

// Calibration is each scheme's costs on one machine. As JSON it is the file that
// `contend calibrate` writes.
type Calibration struct {
	Hardware *Hardware `json:"hardware,omitempty"`
	// Schemes has the costs by a scheme's spec or name, or "*" for all others.
	Schemes map[string]Cost `json:"schemes"`

	// id is set if the costs came from a command, which has only one scheme's.
	id string
	// doubts are what [Calibrate] has noticed about the machine.
	doubts []string
}

// For returns a scheme's costs. One with options that was not calibrated with
// them gets those of its name.
func (c *Calibration) For(scheme schemes.Spec) (Cost, error) {
	// The best key is the scheme's own text, and then any other spelling of it.
	keys, bare := []string{scheme.String()}, []string{scheme.Name()}
	for _, key := range slices.Sorted(maps.Keys(c.Schemes)) {
		name, options := splitSpec(key)
		if !strings.EqualFold(name, scheme.Name()) {
			continue
		}
		same, err := hasJust(scheme, options)
		switch {
		case err != nil:
			return Cost{}, fmt.Errorf("the calibration has costs for %q: %w", key, err)
		case same:
			keys = append(keys, key)
		case len(options) == 0:
			bare = append(bare, key)
		}
	}
	for _, key := range slices.Concat(keys, bare, []string{anyScheme}) {
		if cost, ok := c.Schemes[key]; ok {
			return cost, nil
		}
	}
	return Cost{}, fmt.Errorf("the calibration has no costs for %s, only for %s; choose among those with --scheme, or calibrate again",
		scheme, strings.Join(slices.Sorted(maps.Keys(c.Schemes)), ", "))
}

// splitSpec returns the name in NAME[:OPTION=VALUE,...], and the options by their names as settings spell them.
func splitSpec(text string) (name string, options map[string]string) {
	name, list, hasOptions := strings.Cut(text, ":")
	if hasOptions {
		options = map[string]string{}
		for option := range strings.SplitSeq(list, ",") {
			optionName, value, _ := strings.Cut(option, "=")
			options[settingName(optionName)] = value
		}
	}
	return strings.TrimSpace(name), options
}

// hasJust reports whether a scheme already has some options' values, and was given no other options.
func hasJust(scheme schemes.Spec, options map[string]string) (_ bool, err error) {
	changed := scheme
	for _, name := range slices.Sorted(maps.Keys(options)) {
		if changed, err = changed.With(name, options[name]); err != nil {
			return false, err
		}
	}
	_, given := splitSpec(scheme.String())
	for name := range given {
		if _, named := options[name]; !named {
			return false, nil
		}
	}
	return slices.Equal(changed.Options(), scheme.Options()), nil
}

// registered reports whether a key of the costs starts with the name of a registered scheme.
func registered(key string) bool {
	name, _ := splitSpec(key)
	return slices.ContainsFunc(schemes.All(), func(s schemes.Spec) bool { return strings.EqualFold(s.Name(), name) })
}

// Notes returns what the user should know before trusting the costs. Those that [Calibrate]
// has just returned tell if the machine was unsteady. Any tell of costs that are for no
// registered scheme: the name may be misspelt, or be that of another program's scheme.
// A result has none of these notes, since it must be the same in either program.
func (c *Calibration) Notes() []string {
	notes := slices.Clone(c.doubts)
	for _, key := range slices.Sorted(maps.Keys(c.Schemes)) {
		if key != anyScheme && !registered(key) {
			notes = append(notes, fmt.Sprintf("the costs for %q have no effect: no scheme of that name is registered", key))
		}
	}
	return notes
}

// ID returns a digest of the costs. Results that share it can be compared.
func (c *Calibration) ID() string {
	if c.id != "" {
		return c.id
	}
	text, _ := json.Marshal(c.Schemes) // a cost that is not a number fails its run
	digest := sha256.Sum256(text)
	return fmt.Sprintf("%x", digest[:4])
}

// inline spells out a scheme's costs, so that a command needs no file.
func (c *Calibration) inline(scheme schemes.Spec) string {
	cost, _ := c.For(scheme) // without costs the run is refused
	words, zero := []string{"id=" + c.ID()}, settings.List(Cost{})
	for i, s := range settings.List(cost) {
		if s != zero[i] {
			words = append(words, s.Name+"="+strings.Replace(s.Value, "µ", "u", 1))
		}
	}
	return strings.Join(words, ",")
}

// inlineCosts matches a list of costs, and few names of files.
var inlineCosts = regexp.MustCompile(`^\w+=[^/\\]*$`)

// FindCalibration reads what follows --costs: the name of a file, or the list
// NAME=VALUE,... of a [Result.Command], in which a cost that is left out is zero.
func FindCalibration(text string) (*Calibration, error) {
	if _, err := os.Stat(text); err == nil || !inlineCosts.MatchString(text) {
		return readCalibration(text)
	}
	var cost Cost
	var id string
	for setting := range strings.SplitSeq(text, ",") {
		name, value, err := splitSetting(setting)
		if err == nil && name == "id" {
			id = value
		} else if err == nil {
			err = settings.Set(&cost, name, value)
		}
		if err != nil {
			return nil, fmt.Errorf("%.80q is neither a file nor a list of costs: %w", text, err)
		}
	}
	return &Calibration{Schemes: map[string]Cost{anyScheme: cost}, id: id}, cost.check()
}

func readCalibration(path string) (*Calibration, error) {
	const maxBytes, advice = 1 << 20, "contend calibrate --out FILE writes a file of costs"
	text, err := textfile.ReadFile(path, maxBytes)
	if err != nil {
		return nil, err
	}
	c := new(Calibration)
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields() // a misspelt cost would count as zero
	if err := decoder.Decode(c); err != nil {
		if errors.Is(err, io.EOF) {
			err = errors.New("the file is empty")
		}
		return nil, textfile.Errorf(path, lineOf(text, err), "%w; %s", err, advice)
	}
	if strings.TrimSpace(text[decoder.InputOffset():]) != "" {
		return nil, textfile.Errorf(path, 0, "there is more after the costs; %s", advice)
	}
	if len(c.Schemes) == 0 {
		return nil, textfile.Errorf(path, 0, "it has the costs of no scheme; %s", advice)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Schemes)) {
		cost := c.Schemes[name]
		if cost == (Cost{}) {
			return nil, textfile.Errorf(path, 0, "%s has no costs; %s", name, advice)
		}
		if err := cost.check(); err != nil {
			return nil, textfile.Errorf(path, 0, "%s: %w", name, err)
		}
		if _, options := splitSpec(name); options != nil && registered(name) {
			if _, err := schemes.Parse(name); err != nil {
				return nil, textfile.Errorf(path, 0, "%s: %w", name, err)
			}
		}
	}
	return c, nil
}

// lineOf returns the line of text at which decoding it failed, or 0 if err does not tell.
func lineOf(text string, err error) int {
	var offset int64
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = syntax.Offset
	} else if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset = mismatch.Offset
	} else {
		return 0
	}
	return 1 + strings.Count(text[:min(int(offset), len(text))], "\n")
}
