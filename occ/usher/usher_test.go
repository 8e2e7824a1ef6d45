package usher_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/experiments/conformance"
	"github.com/contend/contend/experiments/scenario"
	"github.com/contend/contend/experiments/scenario/scenariotest"
	"github.com/contend/contend/experiments/schemes"
	"github.com/contend/contend/occ/usher"
)

// scripted returns the scheme as the scenarios expect it. See testdata/order.txn.
func scripted(flaw string) schemes.Spec {
	clients := func(numbers ...int) func(*cc.Txn) bool {
		return func(t *cc.Txn) bool { return slices.Contains(numbers, t.Client()) }
	}
	return specOf(usher.Variant{Flaw: flaw, Calm: clients(9, 99), Quick: clients(88, 99), Racing: clients(77), Saturated: clients(66)})
}

func specOf(variant usher.Variant) schemes.Spec {
	return schemes.Define("usher", "", func(struct{}) cc.Scheme { return variant }, struct{}{})
}

func readScenarios(t *testing.T) map[string]*scenario.Scenario {
	scenarios := map[string]*scenario.Scenario{}
	for _, file := range []string{"testdata/order.txn", "testdata/turns.txn", "testdata/quick.txn"} {
		all, err := scenario.ReadFile(file)
		require.NoError(t, err)
		for _, s := range all {
			scenarios[s.Name()] = s
		}
	}
	return scenarios
}

func TestScenarios(t *testing.T) { scenariotest.RunSpec(t, scripted(""), "testdata/*.txn") }

// The suite's own run of the scheme has so much contention that it is never calm,
// and in virtual time it is never quick.
func TestConformanceWhenMoodsComeAndGo(t *testing.T) {
	conformance.Run(t, func() cc.Scheme {
		return usher.Variant{
			Calm:      func(t *cc.Txn) bool { return t.ID()%3 == 0 },
			Quick:     func(t *cc.Txn) bool { return t.ID()%2 == 0 },
			Racing:    func(t *cc.Txn) bool { return t.ID()%5 == 0 },
			Saturated: func(t *cc.Txn) bool { return t.ID()%7 < 3 },
		}
	})
}

func TestEachBrokenRuleIsCaught(t *testing.T) {
	// An anomaly is a history that the checker rejects, not only an unexpected answer.
	const anomaly, answer = true, false
	cases := []struct {
		flaw, scenario string
		anomaly        bool
	}{
		{"forgets keys", "a-key-that-was-read-is-checked", anomaly},
		{"forgets spans", "a-span-that-was-read-is-checked", anomaly},
		{"reads whatever is newest", "a-doomed-attempt-reads-a-consistent-state", answer},
		{"goes before its start", "no-commit-goes-before-its-start", anomaly},
		{"goes before what it read", "no-commit-goes-before-a-version-that-it-read", anomaly},
		{"ignores stamps on keys", "a-key-that-was-read-is-checked", anomaly},
		{"ignores stamps on spans", "a-span-that-was-read-is-checked", anomaly},
		{"ignores the stamp on everything", "a-calm-commit-stamps-everything", anomaly},
		{"ignores the stamp on everything", "a-calm-view-stamps-everything", anomaly},
		{"ignores the last write", "a-write-follows-the-last-write-of-its-key", anomaly},
		{"redefines in the past", "no-definition-changes-in-the-past", answer},
		{"forgets locking reads", "a-locking-read-must-not-be-overwritten", answer},
		{"forgets calm locking reads", "a-calm-locking-read-must-not-be-overwritten", answer},
		{"forgets spans", "a-quick-scan-is-checked", anomaly},
		{"forgets skipped definitions", "a-quick-attempt-loses-to-the-drop-of-a-table-that-it-read", answer},
		{"forgets skipped definitions", "a-quick-attempt-keeps-the-definition-that-it-read", answer},
		{"starts over whatever has changed", "a-baton-hides-no-overwritten-key", anomaly},
		{"starts over whatever has changed", "a-baton-hides-no-phantom", anomaly},
		{"starts over whatever has changed", "a-baton-hides-no-new-definition", answer},
		{"readers leave no stamps", "a-transaction-without-writes-stamps-its-reads", anomaly},
		{"readers are not checked", "a-transaction-without-writes-is-checked-against-the-past", anomaly},
		{"views are bare snapshots", "a-view-stamps-a-key", anomaly},
		{"views are bare snapshots", "a-view-stamps-a-span", anomaly},
		{"views miss the past", "a-view-includes-a-commit-in-its-past", anomaly},
		{"views do not wait", "a-view-waits-for-the-sync-of-a-commit-in-its-past", answer},

		{"never claims", "writers-take-turns-by-age", answer},
		{"ignores age", "writers-take-turns-by-age", answer},
		{"ignores age", "the-younger-is-dismissed", answer},
		{"never lapses", "an-idle-holder-lapses", answer},
		{"never lapses", "an-idle-holder-that-turns-others-away-lapses", answer},
		{"has a fixed pace", "the-lease-follows-the-clients", answer},
		{"has no habits", "a-read-claims-a-key-that-is-usually-written", answer},
		{"forgets its writes", "a-retry-claims-what-it-meant-to-write", answer},
		{"reserves nothing", "a-long-reader-reserves-its-writes", answer},
		{"guards nothing", "an-elder-guards-its-reads", answer},
		{"forgets its pauses", "an-elder-may-pause-as-long-as-it-has-but-no-longer", answer},
		{"forgets its pauses", "a-slow-transaction-among-quick-ones-claims", answer},
		{"ignores the first pause", "the-first-pause-sets-the-lease", answer},
		{"rereads its own writes", "a-change-of-its-own-write-reads-nothing", answer},
		{"reads all of a span", "a-scan-is-judged-by-what-it-read", answer},
		{"takes the older to have more to lose", "one-with-more-to-lose-is-spared", answer},
		{"takes the older to have more to lose", "the-one-with-less-to-lose-is-dismissed", answer},
		{"earns no seniority", "an-elder-does-not-give-way-to-one-with-more-to-lose", answer},
		{"ignores age", "a-cycle-is-broken-while-the-processors-are-saturated", answer},
		{"misses cycles", "a-cycle-is-broken-while-the-processors-are-saturated", answer},
		{"ignores saturation", "nobody-gives-way-while-the-processors-are-saturated", answer},
		{"ignores saturation", "a-retry-claims-what-it-lost-on-while-the-processors-are-saturated", answer},
		{"heeds no notice", "a-writer-waits-a-little-for-a-new-definition", answer},
		{"heeds a notice for ever", "a-long-change-of-definition-does-not-stop-the-table", answer},
		{"claims when quick", "a-quick-attempt-claims-nothing", answer},
		{"claims when quick", "quick-attempts-wait-for-a-claim-and-go-on-together", answer},
		{"ignores claims when quick", "quick-attempts-wait-for-a-claim-and-go-on-together", answer},
		{"earns no seniority", "a-quick-transaction-becomes-an-elder", answer},
		{"issues no baton", "a-baton-shows-the-last-holders-write", answer},
		{"claims in a race", "racers-wait-for-nobody", answer},
		{"counts lost races in full", "a-racer-becomes-an-elder-later", answer},
		{"earns no seniority", "a-racer-becomes-an-elder-later", answer},
	}
	scenarios := readScenarios(t)
	tried := map[string]bool{}
	for _, c := range cases {
		tried[c.flaw] = true
		t.Run(c.flaw, func(t *testing.T) {
			require.Contains(t, scenarios, c.scenario)
			result, err := scenarios[c.scenario].Play(t.Context(), scripted(c.flaw))
			require.NoError(t, err)
			require.NotEmpty(t, result.Failures)
			rejected := slices.ContainsFunc(result.Failures, func(failure string) bool { return strings.Contains(failure, ": check") })
			assert.Equal(t, c.anomaly, rejected, "%q", result.Failures)
		})
	}
	for flaw := range costlyFlaws {
		tried[flaw] = true
	}
	for flaw, keepsRule := range usher.RigChecks {
		tried[flaw] = true
		t.Run(flaw, func(t *testing.T) {
			assert.True(t, keepsRule(t, ""))
			assert.False(t, keepsRule(t, flaw))
		})
	}
	assert.Len(t, tried, usher.FlawCount())
}

// costlyFlaws break the rules that follow a whole workload. Each has a run that it slows.
var costlyFlaws = map[string]run{
	"never races":                          {cell{workload: "bank", clients: 32, duration: 60 * ms, set: "accounts=10"}, costModels[1]},
	"races however scarce the processors":  {cell{workload: "bank", clients: 32, duration: 60 * ms, set: "accounts=10 cores=2"}, costModels[0]},
	"races however easily":                 {cell{workload: "fees", clients: 32, duration: 30 * ms, set: "customers=20"}, costModels[1]},
	"takes a late claim for a wasted turn": {cell{workload: "counter", clients: 32, duration: 30 * ms, set: "counters=10 read_first=on"}, costModels[1]},
	"forgets repeated pauses":              {cell{workload: ours + "pauses.yaml", clients: 16, duration: 150 * ms}, costModels[0]},
	"stays calm":                           {cell{workload: "bank", clients: 8, duration: 60 * ms, set: "accounts=10"}, costModels[1]},
}

func TestEachBrokenRuleOfSchedulingCostsCommits(t *testing.T) {
	for flaw, r := range costlyFlaws {
		t.Run(flaw, func(t *testing.T) {
			sound := r.playSpec(t, specOf(usher.Variant{}))
			broken := r.playSpec(t, specOf(usher.Variant{Flaw: flaw}))
			assert.Less(t, broken.Throughput/sound.Throughput, 0.97)
		})
	}
}

func TestEachMechanismCanBeTurnedOff(t *testing.T) {
	scenarios := readScenarios(t)
	for mechanism, needing := range map[usher.Mechanism]string{
		usher.Past:         "a-commit-goes-before-the-write-it-missed",
		usher.Claims:       "writers-take-turns-by-age",
		usher.Habits:       "a-read-claims-a-key-that-is-usually-written",
		usher.Leases:       "an-idle-holder-lapses",
		usher.Reservations: "a-long-reader-reserves-its-writes",
		usher.Elders:       "an-elder-guards-its-reads",
	} {
		spec, err := schemes.Parse("usher:without=" + string(mechanism))
		require.NoError(t, err)
		result, err := scenarios[needing].Play(t.Context(), spec)
		require.NoError(t, err)
		assert.NotEmpty(t, result.Failures, "without %s", mechanism)
	}
	crowded := costlyFlaws["never races"]
	assert.Less(t, crowded.play(t, "usher:without=races").Throughput, crowded.play(t, "usher").Throughput)

	_, err := cc.Open("", usher.New(usher.Options{Without: "safety"}), nil)
	require.ErrorIs(t, err, cc.ErrInvalid)
	require.ErrorContains(t, err, "must be one of [past claims")
}

func TestBadLeaseIsRefused(t *testing.T) {
	_, err := cc.Open("", usher.New(usher.Options{MinLease: -1}), nil)
	require.ErrorIs(t, err, cc.ErrInvalid)
	require.ErrorContains(t, err, "min_lease")
}
