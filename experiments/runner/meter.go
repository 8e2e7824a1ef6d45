package runner

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/contend/contend/storage/clock"
)

// meter charges one client by the cost model. The zero value charges nothing.
type meter struct {
	cost   Cost
	prices [termCount]time.Duration
	clock  *clock.Clock // nil if nothing is charged
	rand   *rand.Rand
	ctx    context.Context
	// ledger and tables are nil if the costs do without them.
	ledger *ledger
	tables tableFacts
	// seat is nil if the client has a processor of its own.
	seat seat
	// dispatcher is the meter itself, if it needs to know of the client's pauses.
	dispatcher clock.Dispatcher
	// pace, if set, takes the place of a statement's cost. See [Recording.Begin].
	pace func() error

	readOnly bool
	// inBody is true while the workload's body runs, and waitsInBody during a wait there.
	inBody, waitsInBody bool
	// table and row are those of the latest statement, if there is a ledger and it names them.
	table *tableFact
	row   tableKey
	bill
}

// bill is what the present attempt has run up.
type bill struct {
	// owed is for rows. They are paid for with the next statement or the commit,
	// which halves the number of waits.
	owed time.Duration
	// committing is what the attempt paid to commit.
	committing time.Duration
	// written is the bytes of its values, and offered those that it has added to the ledger's.
	written, offered int
	// grown and shrunk have a table for each row that it has inserted and deleted.
	grown, shrunk []*tableFact
	// used are its tables, and rows those that it has written, if there is a ledger.
	used []*tableFact
	rows []tableKey
	// reindexed are the indexes that it has created and dropped.
	reindexed []indexChange
	// opened is true once the ledger counts the attempt as open.
	opened bool
}

type indexChange struct {
	table, field string
	indexed      bool
}

func newMeter(r *run, client int) meter {
	m := meter{cost: r.Cost, clock: r.clock, rand: seeded(r.Seed, streamCosts, client), ledger: r.ledger}
	if r.ledger != nil {
		m.tables = r.ledger.tables
	}
	for t, price := range m.cost.prices() {
		m.prices[t] = *price
	}
	m.prices[viewStatementTerm] = cmp.Or(m.cost.ViewStatement, m.cost.Statement)
	m.prices[viewCommitTerm] = cmp.Or(m.cost.ViewCommit, m.cost.Commit)
	return m
}

// sit starts the client's task, on processors that are nil if they have no limit.
func (m *meter) sit(ctx context.Context, p processors) {
	m.ctx = ctx
	if p == nil {
		return
	}
	m.seat = p.newSeat(ctx)
	if m.cost.followsWaits() { // otherwise a client goes on at once after a wait
		m.dispatcher = m
		_ = m.spend(job{}) // the client starts on a processor, and its next job sees any error
	}
}

// leave gives up the client's processor as its task ends.
func (m *meter) leave() {
	if m.seat != nil {
		m.seat.blocking(clock.Waiting)
	}
}

// forget starts an attempt's bill.
func (m *meter) forget() {
	m.bill = bill{grown: m.grown[:0], shrunk: m.shrunk[:0], used: m.used[:0], rows: m.rows[:0]}
}

// settle tells the ledger how the attempt has ended.
func (m *meter) settle(committed bool) {
	if m.ledger == nil || !m.opened {
		return
	}
	m.ledger.open--
	if !committed {
		m.ledger.unsynced = max(m.ledger.unsynced-m.offered, 0)
		return
	}
	for _, table := range m.grown {
		table.rows++
	}
	for _, table := range m.shrunk {
		table.rows = max(table.rows-1, 0)
	}
	for _, change := range m.reindexed {
		m.tables.setIndexed(change.table, change.field, change.indexed)
	}
}

// charge returns the price of so much of one kind of work.
func (m *meter) charge(t term, amount float64) time.Duration {
	if m.ledger != nil {
		m.ledger.terms[t] += amount
	}
	return time.Duration(min(float64(m.prices[t])*amount, float64(longestCost)))
}

// chargeOrView charges for a term, or for its counterpart in a read-only transaction.
func (m *meter) chargeOrView(usual, view term) time.Duration {
	if m.readOnly {
		return m.charge(view, 1)
	}
	return m.charge(usual, 1)
}

func kibibytes(size int) float64 { return float64(size) / 1024 }

func (m *meter) oweRead(size int) {
	m.owed += m.charge(rowTerm, 1) + m.charge(readKiBTerm, kibibytes(size))
}

// deleted is the size that a write has if it deletes its row.
const deleted = -1

func (m *meter) oweWrite(size int) {
	if m.table != nil {
		m.oweTable(size)
	}
	if size == deleted {
		m.owed += m.charge(insertTerm, 1)
		size = 0
	}
	m.written += size
	m.owed += m.charge(rowTerm, 1) + m.charge(writeTerm, 1) + m.charge(writeKiBTerm, kibibytes(size))
}

// oweTable is the part of a write that depends on the latest statement's table.
func (m *meter) oweTable(size int) {
	indexes := len(m.table.indexed)
	m.owed += m.charge(indexTerm, float64(indexes))
	m.rows = append(m.rows, m.row)
	if size == deleted {
		m.shrunk = append(m.shrunk, m.table)
		return
	}
	m.table.noteValue(size)
	if indexes > 0 { // all of them share one parsing of the document
		m.owed += m.charge(parseKiBTerm, kibibytes(size))
	}
}

// oweRange is for a statement that has searched for the rows that it changed.
func (m *meter) oweRange(changed int) {
	m.owed += m.charge(scanTerm, 1) + m.charge(rangeTerm, float64(changed))
}

// oweLookup is for the search by a field, beyond reading the rows that it found.
func (m *meter) oweLookup(field string, found, foundBytes int) {
	switch {
	case m.table == nil:
	case m.table.indexed[field]:
		m.owed += m.charge(lookupTerm, float64(found)) + m.charge(parseKiBTerm, kibibytes(foundBytes))
	default:
		m.owed += m.charge(siftTerm, float64(m.table.rows)) + m.charge(parseKiBTerm, kibibytes(m.table.bytes()))
	}
}

// vary keeps clients from moving in step, which no real ones do.
func (m *meter) vary(d time.Duration) time.Duration {
	if d == 0 || m.cost.Spread == 0 {
		return d
	}
	return time.Duration(float64(d) * (1 + float64(m.cost.Spread*(2*m.rand.Float64()-1))))
}

// pay spends a job, with what is owed added to its work.
func (m *meter) pay(j job) error {
	j.work += m.vary(m.owed)
	m.owed = 0
	return m.spend(j)
}

func (m *meter) spend(j job) error {
	if m.seat != nil {
		j.readOnly = m.readOnly
		m.clock.SetDispatcher(nil) // the seat needs no telling of its own waits
		defer m.clock.SetDispatcher(m.dispatcher)
		return m.seat.do(j)
	}
	if j.work+j.latency == 0 || m.clock == nil {
		return nil
	}
	return m.clock.Sleep(m.ctx, j.work+j.latency)
}

// timed spends work between two attempts, and returns how long that took. If
// the run ends meanwhile, the next attempt finds out.
func (m *meter) timed(work time.Duration) time.Duration {
	if m.seat == nil && work == 0 {
		return 0
	}
	start := m.clock.Now()
	_ = m.spend(job{work: m.vary(work)})
	return m.clock.Since(start)
}

// payBegin comes before the first attempt, so that a client which is queueing
// for a processor has no snapshot yet.
func (m *meter) payBegin() time.Duration { return m.timed(m.charge(beginTerm, 1)) }

// payRetry is payBegin after a lost attempt.
func (m *meter) payRetry() time.Duration {
	return m.timed(m.charge(abortTerm, 1) + m.charge(beginTerm, 1))
}

// payStatement pays for a statement of some kind. Its table and key may be empty.
func (m *meter) payStatement(kind term, table string, key []byte) error {
	if m.pace != nil {
		return m.pace()
	}
	work := m.chargeOrView(statementTerm, viewStatementTerm)
	if kind != plain {
		work += m.charge(kind, 1)
	}
	if m.ledger != nil {
		work += m.turnTo(table, key)
	}
	return m.pay(job{work: m.vary(work), latency: m.vary(m.cost.StatementLatency)})
}

// turnTo notes a statement's table and row, and returns what the table and the other clients add to its cost.
func (m *meter) turnTo(table string, key []byte) time.Duration {
	if !m.opened {
		m.opened = true
		m.ledger.open++
	}
	work := m.charge(overlapTerm, doublings(m.ledger.open, m.cost.Cores))
	m.table, m.row = nil, tableKey{table, string(key)}
	if table == "" {
		return work
	}
	m.table = m.tables.of(table)
	if !slices.Contains(m.used, m.table) {
		work += m.charge(tableTerm, float64(min(len(m.used), 1)))
		m.used = append(m.used, m.table)
	}
	return work + m.charge(sizeTerm, doublings(m.table.rows, smallTable))
}

func (m *meter) payCommit() error {
	j := job{work: m.vary(m.chargeOrView(commitTerm, viewCommitTerm)), latency: m.vary(m.cost.CommitLatency), commit: true}
	m.committing = j.work + j.latency
	for _, row := range m.rows {
		j.work += m.charge(queueTerm, float64(m.ledger.waiting[row]))
	}
	err := m.pay(j)
	if m.ledger != nil {
		m.offered = m.written
		m.ledger.unsynced += m.offered
	}
	return err
}
