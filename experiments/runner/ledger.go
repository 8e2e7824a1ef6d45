package runner

import (
	"math"
	"time"
)

// term is one kind of work that has a price in a [Cost].
type term uint8

const (
	beginTerm term = iota
	statementTerm
	rowTerm
	commitTerm
	viewStatementTerm
	viewCommitTerm
	whereTerm
	scanTerm
	insertTerm
	lockTerm
	writeTerm
	rangeTerm
	indexTerm
	lookupTerm
	siftTerm
	parseKiBTerm
	readKiBTerm
	writeKiBTerm
	tableTerm
	sizeTerm
	abortTerm
	switchTerm
	waitTerm
	overlapTerm
	queueTerm
	commitCrowdingTerm
	termCount

	// plain is the kind of a statement that costs nothing further.
	plain = termCount
)

// prices returns where the cost keeps each term's price.
func (c *Cost) prices() [termCount]*time.Duration {
	return [...]*time.Duration{
		beginTerm: &c.Begin, statementTerm: &c.Statement, rowTerm: &c.Row, commitTerm: &c.Commit,
		viewStatementTerm: &c.ViewStatement, viewCommitTerm: &c.ViewCommit,
		whereTerm: &c.Where, scanTerm: &c.Scan, insertTerm: &c.Insert, lockTerm: &c.Lock,
		writeTerm: &c.Write, rangeTerm: &c.Range, indexTerm: &c.Index, lookupTerm: &c.Lookup, siftTerm: &c.Sift,
		parseKiBTerm: &c.ParseKiB, readKiBTerm: &c.ReadKiB, writeKiBTerm: &c.WriteKiB, tableTerm: &c.Table, sizeTerm: &c.Size,
		abortTerm: &c.Abort, switchTerm: &c.Switch, waitTerm: &c.Wait,
		overlapTerm: &c.Overlap, queueTerm: &c.Queue, commitCrowdingTerm: &c.CommitCrowding,
	}
}

// usage is how much of each kind of work a run was charged for.
type usage struct {
	terms [termCount]float64
	// These are nanoseconds of work, and of syncs, times the others that were busy meanwhile.
	crowdedWork, crowdedViews, crowdedSyncs float64
	syncs                                   float64
}

// ledger is what the meters of a virtual run share. One task runs at a time
// there, so it needs no lock. A run whose costs do without it has a nil ledger.
type ledger struct {
	usage
	tables tableFacts
	// waiting counts the clients that wait within a statement, by the row that it names.
	waiting map[tableKey]int
	// open counts the attempts that have made a statement and have not ended.
	open int
	// unsynced is the bytes of values that the next sync will carry.
	unsynced int
}

func newLedger() *ledger { return &ledger{tables: tableFacts{}, waiting: map[tableKey]int{}} }

// addWaiter changes the count of a row's waiters. A statement without a key has no row.
func (l *ledger) addWaiter(row tableKey, change int) {
	if l == nil || row.key == "" {
		return
	}
	l.waiting[row] += change
	if l.waiting[row] == 0 {
		delete(l.waiting, row)
	}
}

func (l *ledger) countCrowding(j job, othersBusy float64) {
	if l == nil {
		return
	}
	slowed := float64(float64(j.work) * othersBusy)
	if j.readOnly {
		l.crowdedViews += slowed
		return
	}
	l.crowdedWork += slowed
	if j.commit {
		l.terms[commitCrowdingTerm] += othersBusy
	}
}

// tableFacts is what costs depend on in each table. A nil map keeps no facts.
type tableFacts map[string]*tableFact

type tableFact struct {
	rows    int
	indexed map[string]bool // by field
	// values counts those that have been loaded or written, and valueBytes adds up their sizes.
	values, valueBytes int
}

func (t *tableFact) noteValue(size int) {
	t.values++
	t.valueBytes += size
}

// bytes estimates the size of all the table's present values.
func (t *tableFact) bytes() int { return t.rows * (t.valueBytes / max(t.values, 1)) }

// of returns nil if no facts are kept.
func (f tableFacts) of(table string) *tableFact {
	if f == nil {
		return nil
	}
	if f[table] == nil {
		f[table] = &tableFact{indexed: map[string]bool{}}
	}
	return f[table]
}

func (f tableFacts) addRow(table string, size int) {
	if t := f.of(table); t != nil {
		t.rows++
		t.noteValue(size)
	}
}

func (f tableFacts) setIndexed(table, field string, indexed bool) {
	switch t := f.of(table); {
	case t == nil:
	case indexed:
		t.indexed[field] = true
	default:
		delete(t.indexed, field)
	}
}

// smallTable is the most rows for which a table costs nothing for its size.
const smallTable = 1024

// doublings returns how often base must be doubled to reach n. It goes straight from
// one power of two to the next, since the last bits of a logarithm vary by processor.
func doublings(n, base int) float64 {
	if n <= base || base == 0 {
		return 0
	}
	fraction, exponent := math.Frexp(float64(n) / float64(base))
	return float64(exponent-2) + float64(2*fraction)
}
