package runner

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/internal/settings"
	"github.com/contend/contend/experiments/workload"
)

// options are the settings that hold for any workload.
type options struct {
	Cost
	Rate         float64       `spec:"rate" help:"arrivals a second, over all clients; 0 starts each transaction when the last ends"`
	Arrivals     spacing       `spec:"arrivals" help:"spacing of the arrivals at a fixed rate: even or poisson"`
	Isolation    cc.Isolation  `spec:"isolation" help:"weakest level that will do: read-committed, repeatable-read or serializable"`
	Retry        retryKind     `spec:"retry" help:"retry policy: scheme (its own), immediate, backoff or jitter"`
	Backoff      time.Duration `spec:"backoff" help:"first delay of a retry; 0 is the policy's own"`
	MaxBackoff   time.Duration `spec:"max_backoff" help:"longest delay of a retry; 0 is the policy's own"`
	MaxAttempts  int           `spec:"max_attempts" help:"attempts after which a client gives up; 0 is the policy's own"`
	Sync         bool          `spec:"sync" help:"a commit waits until it is durable"`
	EarlyRelease bool          `spec:"early_release" help:"a commit frees its locks and can be built on once it is ordered, before it is durable"`
	Cache        byteSize      `spec:"cache" help:"the store's memory, such as 64MiB"`
	Disk         bool          `spec:"disk" help:"keep the store in a temporary directory, not in memory; off if there are faults"`
	NumberKeys   bool          `spec:"number_keys" help:"a history file has numbers for its keys, as Elle's Go port needs"`
	Restart      time.Duration `spec:"restart" help:"time from a fault that stops the store to its reopening"`
}

func defaultOptions(virtual, faults bool) options {
	o := options{Cost: Cost{Spread: 0.2}, Sync: true, Cache: 256 << 20, Disk: !virtual && !faults, Restart: 100 * time.Millisecond}
	if virtual {
		o.Statement, o.Row = 50*time.Microsecond, time.Microsecond
		o.Commit, o.SyncDelay = 50*time.Microsecond, 500*time.Microsecond
	}
	return o
}

// Settings returns the settings that hold for any workload, with their defaults
// on the virtual clock or the real one.
func Settings(virtual bool) (list []workload.Setting) {
	for _, s := range settings.List(defaultOptions(virtual, false)) {
		list = append(list, workload.Setting(s))
	}
	return list
}

func (o *options) check() error {
	switch {
	case o.Rate != 0 && (o.Rate < 0.001 || o.Rate > 1e9):
		return fmt.Errorf("rate is %v; it must be 0, or from 0.001 to 1e9", o.Rate)
	case o.Rate > 0 && o.Think > 0:
		return errors.New("think has no effect at a fixed rate; set only one of them")
	case o.Rate == 0 && o.Arrivals != even:
		return errors.New("arrivals has no effect in a closed loop; set rate too")
	case o.Retry == retryImmediate && max(o.Backoff, o.MaxBackoff) > 0:
		return errors.New("retry=immediate has no backoff to set")
	case o.Restart <= 0:
		return errors.New("restart must be more than 0")
	case o.Restart > longestCost:
		return errCostTooLong
	}
	return o.Cost.check()
}

// splitSetting returns the name of NAME=VALUE as settings spell it, and the value.
func splitSetting(text string) (name, value string, _ error) {
	name, value, ok := strings.Cut(text, "=")
	if !ok {
		return "", "", fmt.Errorf("setting %q is not KEY=VALUE", text)
	}
	return settingName(name), strings.TrimSpace(value), nil
}

func settingName(text string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimSpace(text), "-", "_"))
}

func settingNames(list []workload.Setting) (names []string) {
	for _, s := range list {
		names = append(names, s.Name)
	}
	return names
}

func hasSetting(list []workload.Setting, name string) bool {
	return slices.ContainsFunc(list, func(s workload.Setting) bool { return strings.EqualFold(s.Name, name) })
}

func errUnknownSetting(name string, workloads ...workload.Spec) error {
	var own strings.Builder
	for _, w := range workloads {
		fmt.Fprintf(&own, "; %s has %s", w.Name(), cmp.Or(strings.Join(settingNames(w.Settings()), ", "), "none"))
	}
	return fmt.Errorf("unknown setting %q%s; every run has %s", name, &own, strings.Join(settingNames(Settings(false)), ", "))
}

type retryKind uint8

const (
	retryScheme retryKind = iota
	retryImmediate
	retryBackoff
	retryJitter
)

var retryNames = []string{"scheme", "immediate", "backoff", "jitter"}

func (k retryKind) MarshalText() ([]byte, error) { return []byte(retryNames[k]), nil }

func (k *retryKind) UnmarshalText(text []byte) error {
	i := slices.Index(retryNames, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("want one of %s", strings.Join(retryNames, ", "))
	}
	*k = retryKind(i)
	return nil
}

func (o *options) retryPolicy(info cc.Info) *cc.RetryPolicy {
	p := cc.RetryPolicy{Backoff: time.Millisecond, MaxBackoff: 100 * time.Millisecond}
	switch o.Retry {
	case retryScheme:
		p = *cmp.Or(info.Retry, cc.DefaultRetry())
	case retryImmediate:
		p = cc.RetryPolicy{}
	case retryJitter:
		p.Jitter = -1
	case retryBackoff:
	}
	p.Backoff, p.MaxAttempts = cmp.Or(o.Backoff, p.Backoff), cmp.Or(o.MaxAttempts, p.MaxAttempts)
	if p.MaxBackoff > 0 {
		p.MaxBackoff = max(p.MaxBackoff, o.Backoff)
	}
	p.MaxBackoff = cmp.Or(o.MaxBackoff, p.MaxBackoff)
	return &p
}

type byteSize int64

var byteUnits = []struct {
	suffix string
	shift  int
}{{"GiB", 30}, {"MiB", 20}, {"KiB", 10}, {"", 0}}

func (b byteSize) MarshalText() (text []byte, _ error) {
	for _, unit := range byteUnits {
		if b%(1<<unit.shift) == 0 {
			text = fmt.Appendf(nil, "%d%s", b>>unit.shift, unit.suffix)
			break
		}
	}
	return text, nil
}

func (b *byteSize) UnmarshalText(text []byte) error {
	for _, unit := range byteUnits {
		digits, ok := strings.CutSuffix(strings.ToLower(string(text)), strings.ToLower(unit.suffix))
		n, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
		if ok && err == nil && n > 0 && n < 1<<(50-unit.shift) {
			*b = byteSize(n << unit.shift)
			return nil
		}
	}
	return errors.New("want a size such as 512KiB, 64MiB or 2GiB")
}
