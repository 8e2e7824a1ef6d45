package runner

import (
	"fmt"
	"slices"
	"strings"

	"github.com/contend/contend/experiments/internal/settings"
)

// The words that every note on a setting has.
const (
	hasNoEffect  = " has no effect"
	haveNoEffect = " have no effect"
)

const unusedThink = "the workload's think times" + haveNoEffect + " at a fixed rate"

// idleRule names some settings that do nothing under a condition, and gives the reason.
type idleRule struct {
	applies bool
	names   string
	reason  string
}

// idleRules has the most basic reasons first, since a setting is named in only one note.
func (p *plan) idleRules() []idleRule {
	const (
		crowdings = "crowding view_crowding commit_crowding sync_crowding "
		wakings   = "interruptions interruption_time wake_cost wake_latency steal_latency "
		waits     = "time_slice timer_tick switch_cost wait_cost overlap_cost queue_cost sync_kib "
	)
	retry := p.retryPolicy(p.info)
	backsOff := retry.Backoff > 0 && (retry.MaxAttempts == 0 || retry.MaxAttempts > retry.Immediate+1)
	return []idleRule{
		{!p.info.ReleasesEarly(true), "early_release", ": the scheme's design rules it out"},
		{p.Cores == 0, waits + wakings + crowdings, " without cores"},
		{p.TimeSlice == 0, wakings + "timer_tick", " without time_slice"},
		{p.Cores == 1, wakings + crowdings, " on one processor"},
		{p.Interruptions == 0, "interruption_time", " without interruptions"},
		{p.SyncDelay == 0, "sync_kib sync_crowding", " without sync_delay"},
		{!p.varies(), "spread", " without a cost to vary"},
		{!backsOff, "backoff max_backoff", ": the retry policy never backs off"},
		{len(p.Faults) == 0, "restart", " without a fault"},
		{p.HistoryFile == "", "number_keys", " without --history"},
	}
}

// notes returns the workload's notes, and names the settings that have been changed in vain.
func (p *plan) notes() []string {
	changed, defaults := map[string]bool{}, settings.List(defaultOptions(p.Virtual, len(p.Faults) > 0))
	for i, s := range settings.List(p.options) {
		changed[s.Name] = s != defaults[i]
	}
	changed["spread"] = changed["spread"] && p.Spread > 0 // to turn it off is never in vain

	notes := p.Workload.Notes()
	for _, rule := range p.idleRules() {
		var idle []string
		for name := range strings.FieldsSeq(rule.names) {
			if rule.applies && changed[name] {
				idle = append(idle, name)
				changed[name] = false
			}
		}
		switch last := len(idle) - 1; {
		case last == 0:
			notes = append(notes, idle[0]+hasNoEffect+rule.reason)
		case last > 0:
			notes = append(notes, fmt.Sprintf("%s and %s%s%s", strings.Join(idle[:last], ", "), idle[last], haveNoEffect, rule.reason))
		}
	}
	return notes
}

// settingNotes returns the notes that are about the run's settings. The others are
// about a workload's file, and start with its name and a colon.
func (r Result) settingNotes() []string {
	return slices.DeleteFunc(slices.Clone(r.Notes), func(note string) bool { return strings.HasPrefix(note, r.Workload+":") })
}
