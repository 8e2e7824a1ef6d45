package runner

import "time"

// probe is a small load that a calibration times. All its transactions have the same steps.
type probe struct {
	name string
	// perCore is the clients for each processor, or 0 for a lone client.
	perCore int
	length  time.Duration
	steps   []step
}

// step is a statement, or a read and then a write, on so many random rows.
type step struct {
	verb  verb
	table *probeTable
	times int
}

type verb uint8

const (
	get verb = iota
	scanOne
	scanMany
	find
	sift
	// The rest write.
	update
	seldomUpdate // a get in three transactions of four
	updateRange
	put
	rewrite
	lockAndRewrite
	insert
)

type probeTable struct {
	name        string
	rows, bytes int
	// documents is true if the rows are JSON, with an index on their field "kind".
	documents bool
}

var (
	plainRows = &probeTable{name: "plain", rows: 1000, bytes: 64}
	wideRows  = &probeTable{name: "wide", rows: 32, bytes: 2048}
	largeRows = &probeTable{name: "large", rows: 64 * smallTable, bytes: 64}
	warmRows  = &probeTable{name: "warm", rows: 64, bytes: 64}
	hotRows   = &probeTable{name: "hot", rows: 2, bytes: 64}
	newRows   = &probeTable{name: "new", bytes: 64}
	documents = &probeTable{name: "documents", rows: 128, bytes: 100, documents: true}
	articles  = &probeTable{name: "articles", rows: 32, bytes: 1024, documents: true}
	entries   = &probeTable{name: "entries", bytes: 100, documents: true}
)

const (
	manyRows  = 48 // of the long scan
	rangeRows = 8  // that an update of a range changes
	alike     = 4  // documents that a lookup finds
)

func alone(name string, steps ...step) probe { return probe{name, 0, time.Millisecond, steps} }

var (
	oneUpdate   = []step{{update, plainRows, 1}}
	hotUpdate   = []step{{update, hotRows, 1}}
	warmMixture = []step{{get, warmRows, 2}, {update, warmRows, 2}}
)

// soloProbes tell apart the costs of a lone client's work.
var soloProbes = []probe{
	alone("one read", step{get, plainRows, 1}),
	alone("reads", step{get, plainRows, 10}),
	alone("wide reads", step{get, wideRows, 6}),
	alone("short scans", step{scanOne, plainRows, 3}),
	alone("long scan", step{scanMany, plainRows, 1}),
	alone("lookups", step{find, documents, 2}),
	alone("wide lookups", step{find, articles, 1}),
	alone("sifting", step{sift, documents, 1}),
	alone("one update", oneUpdate...),
	alone("updates", step{update, plainRows, 8}),
	alone("range updates", step{updateRange, plainRows, 2}),
	alone("wide updates", step{update, wideRows, 4}),
	alone("reads and an update", step{get, plainRows, 10}, step{update, plainRows, 1}),
	alone("a scan and an update", step{scanMany, plainRows, 1}, step{update, plainRows, 1}),
	alone("one rewrite", step{rewrite, plainRows, 1}),
	alone("rewrites", step{rewrite, plainRows, 5}),
	alone("locked rewrites", step{lockAndRewrite, plainRows, 3}),
	alone("puts", step{put, plainRows, 4}),
	alone("inserts", step{insert, newRows, 4}),
	alone("many tables", step{get, warmRows, 1}, step{update, hotRows, 1}, step{get, documents, 1}, step{scanOne, wideRows, 1},
		step{insert, newRows, 1}, step{lockAndRewrite, plainRows, 1}),
	alone("indexed writes", step{update, documents, 2}, step{insert, entries, 2}),
}

// sizeProbes come in pairs that differ only in the size of their table.
var sizeProbes = []probe{
	alone("small reads", step{get, plainRows, 8}),
	alone("large reads", step{get, largeRows, 8}),
	alone("small updates", step{update, plainRows, 4}),
	alone("large updates", step{update, largeRows, 4}),
}

// shortWriters have a processor each and seldom conflict, so a gap in their work is an interruption.
var shortWriters = probe{"parallel short writers", 1, 20 * time.Millisecond, oneUpdate}

// crowdProbes show what clients cost each other. Some schemes keep books on a statement only
// while another transaction is open, so these too have scans, lookups and inserts.
var crowdProbes = []probe{
	{"parallel views", 1, 12 * time.Millisecond, []step{{get, plainRows, 5}}},
	shortWriters,
	{"parallel long writers", 4, 25 * time.Millisecond, []step{{get, plainRows, 8}, {update, plainRows, 3}}},
	{"parallel searches", 2, 25 * time.Millisecond, []step{{scanOne, warmRows, 2}, {find, documents, 2}, {scanMany, documents, 1}, {update, plainRows, 1}}},
	{"parallel inserts", 2, 25 * time.Millisecond, []step{{get, documents, 4}, {update, plainRows, 4}, {insert, newRows, 6}}},
	{"mostly views", 8, 35 * time.Millisecond, []step{{get, plainRows, 5}, {seldomUpdate, plainRows, 1}}},
	{"some conflicts", 6, 30 * time.Millisecond, warmMixture},
	{"long holds", 2, 25 * time.Millisecond, []step{{update, hotRows, 1}, {get, plainRows, 16}}},
	{"short queues", 3, 25 * time.Millisecond, hotUpdate},
	{"long queues", 24, 30 * time.Millisecond, hotUpdate},
}

// diskProbes time a small sync and a large one.
var diskProbes = []probe{
	{"small sync", 0, 15 * time.Millisecond, oneUpdate},
	{"large sync", 0, 8 * time.Millisecond, []step{{put, wideRows, 16}}},
}

// groupProbes have clients that share their syncs.
var groupProbes = []probe{
	{"large groups", 20, 25 * time.Millisecond, []step{{update, plainRows, 2}}},
	{"groups with conflicts", 6, 25 * time.Millisecond, warmMixture},
	{"groups with queues", 6, 20 * time.Millisecond, hotUpdate},
}

func (p probe) clients(cores int) int {
	const most = 512
	return min(max(p.perCore*cores, 1), max(most, cores))
}
