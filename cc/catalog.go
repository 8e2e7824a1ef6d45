package cc

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/contend/contend/mvcc"
)

// TableInfo describes a table.
type TableInfo struct {
	Name string
	// Indexes are the fields that [Tx.CreateIndex] has indexed, in order of creation.
	Indexes []string
	// Properties are what [Tx.AlterTable] has set.
	Properties map[string]string
	// OrderedIndexes are those of [Tx.CreateOrderedIndex], in order of creation.
	OrderedIndexes []Index
	// Expiry says that rows may have a time at which they expire; see [Tx.SetExpiry].
	Expiry bool
}

// tableDef is one version of a table's definition, stored as JSON under the
// table's name. It does not change, and no two versions encode alike.
type tableDef struct {
	Space      mvcc.Space        `json:"space"`
	Version    uint64            `json:"version"`
	Indexes    []indexDef        `json:"indexes,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
	// Expiry is the space of the rows' deadlines, or zero if they can have none.
	Expiry mvcc.Space `json:"expiry,omitempty"`
	// Clearings are in key order, and do not overlap.
	Clearings []clearing `json:"clearings,omitempty"`
	// RangeChanges counts the changes of Clearings, which leave Version as it is.
	RangeChanges uint64 `json:"range_changes,omitempty"`

	// plain says that a write of a row is all that there is to do. hides says that a
	// stored row may have expired or been cleared. linked says that the table hides or
	// has an ordered index, so that a statement has to read several keys as of one moment.
	plain, hides, linked bool

	key     mvcc.Key
	encoded []byte
	info    TableInfo
}

func decodeTable(name string, encoded []byte) (*tableDef, error) {
	def := &tableDef{key: DefinitionKey(name), encoded: bytes.Clone(encoded)}
	if err := json.Unmarshal(encoded, def); err != nil || slices.Min(def.spaces()) < firstSpace {
		return nil, fmt.Errorf("%w: the definition of table %.64q", ErrCorrupt, name)
	}
	def.info = TableInfo{Name: def.key.Name(), Properties: def.Properties, Expiry: def.Expiry != 0}
	for i := range def.Indexes {
		index := &def.Indexes[i]
		index.parseFields()
		if index.ordered() {
			def.info.OrderedIndexes = append(def.info.OrderedIndexes, index.describe())
		} else {
			def.info.Indexes = append(def.info.Indexes, index.Name)
		}
	}
	for i := range def.Clearings {
		def.Clearings[i].locate(def.Space)
	}
	def.hides = def.Expiry != 0 || len(def.Clearings) > 0
	def.linked = def.hides || len(def.info.OrderedIndexes) > 0
	def.plain = !def.hides && len(def.Indexes) == 0
	return def, nil
}

// spaces returns the spaces of the table's rows and of all that goes with them. def may be nil.
func (def *tableDef) spaces() []mvcc.Space {
	if def == nil {
		return nil
	}
	spaces := []mvcc.Space{def.Space}
	for _, index := range def.Indexes {
		spaces = append(spaces, index.Space)
	}
	if def.Expiry != 0 {
		spaces = append(spaces, def.Expiry)
	}
	for _, c := range def.Clearings {
		spaces = append(spaces, c.Survivors)
	}
	return spaces
}

func (def *tableDef) owns(space mvcc.Space) bool {
	if def == nil {
		return false
	}
	return def.Space == space || def.indexIn(space) != nil || def.hides && slices.Contains(def.spaces(), space)
}

// catalog holds every table's last appended definition. Transactions read
// definitions through their scheme; this copy spares them the decoding and lets
// a commit see that one has changed. It changes only in a commit's check.
type catalog struct {
	master    orderedMap[string, *tableDef]
	published atomic.Pointer[orderedMap[string, *tableDef]]
	// Both are the timestamp of the last change. Whoever has found that change in published
	// finds it in changing, and whoever has found it in changed finds it in published.
	changing, changed atomic.Uint64
	nextSpace         atomic.Uint64
	repair            repairState
}

var nextSpaceKey = counterSpace.Key("next-space")

func (c *catalog) load(store *mvcc.Store) error {
	c.master = newOrderedMap[string, *tableDef]()
	snapshot := store.Snapshot()
	defer snapshot.Release()
	next, err := snapshot.Get(nextSpaceKey)
	switch {
	case err != nil:
		return err
	case !next.Exists:
		c.nextSpace.Store(uint64(firstSpace))
	case len(next.Value) == 8:
		c.nextSpace.Store(binary.BigEndian.Uint64(next.Value))
	default:
		return fmt.Errorf("%w: the catalog's counter", ErrCorrupt)
	}
	var bad error
	err = snapshot.Scan(catalogSpace.Span(), false, func(key mvcc.Key, v mvcc.Version) bool {
		var def *tableDef
		if def, bad = decodeTable(key.Name(), v.Value); bad == nil {
			c.master.Set(def.info.Name, def)
		}
		return bad == nil
	})
	c.publishMaster()
	return cmp.Or(err, bad)
}

func (c *catalog) publishMaster() {
	published := c.master.clone()
	c.published.Store(&published)
}

func (c *catalog) latest(name string) *tableDef {
	def, _ := (*c.published.Load()).Get(name)
	return def
}

// definitions returns every table's last appended definition, in order of name.
func (c *catalog) definitions() (defs []*tableDef) {
	(*c.published.Load()).Ascend("", func(_ string, def *tableDef) bool {
		defs = append(defs, def)
		return true
	})
	return defs
}

// publish makes the definitions that tables have changed part of the commit at ts.
func (c *catalog) publish(ts mvcc.Timestamp, tables []usedTable) {
	for i := range tables {
		switch u := &tables[i]; {
		case !u.altered:
		case u.current == nil:
			c.master.Delete(u.name)
		default:
			c.master.Set(strings.Clone(u.name), u.current)
		}
	}
	c.changing.Store(uint64(ts))
	c.publishMaster()
	c.changed.Store(uint64(ts))
}

// reserve keeps the spaces given out so far from being given out again after p.
func (c *catalog) reserve(p *mvcc.Pending) {
	p.Add(mvcc.Write{Key: nextSpaceKey, Value: binary.BigEndian.AppendUint64(nil, c.nextSpace.Load())})
}

// newSpace returns a space that has never held a key.
func (t *Txn) newSpace(kind KeyKind) (mvcc.Space, error) {
	first, err := t.nextSpacePair()
	if err != nil {
		return 0, err
	}
	if first+2 >= math.MaxUint32 {
		return 0, fmt.Errorf("%w: the database has used up its table and index numbers", ErrLimit)
	}
	space := mvcc.Space(first)
	if kind == IndexKey {
		space++
	}
	t.extra().created = append(t.extra().created, space)
	return space, nil
}

// usedTable is a transaction's view of one table. A nil definition means that
// the table does not exist.
type usedTable struct {
	name      string
	committed *tableDef      // as the scheme showed it
	current   *tableDef      // after the transaction's own DDL
	checked   mvcc.Timestamp // committed reflects no less than this commit
	pinned    bool           // writes depend on committed, which must stay the latest
	altered   bool           // the buffer holds current
	ops       opSet          // of the statements so far
}

// rewind brings current back in line with the buffer after a rollback.
func (u *usedTable) rewind(t *Txn) {
	if !u.altered {
		return
	}
	w, altered := t.Written(DefinitionKey(u.name))
	u.altered = altered
	switch {
	case !altered:
		u.current = u.committed
	case w.Delete:
		u.current = nil
	default:
		u.current, _ = decodeTable(u.name, w.Value) // it was decoded when it was written
	}
	t.redefined(u)
}

// open starts a statement on a table that must exist.
func (t *Txn) open(s Statement) (*tableDef, error) {
	u, err := t.use(s)
	if err != nil {
		return nil, err
	}
	if u.current == nil {
		return nil, fmt.Errorf("%w: %.64q", ErrNoTable, s.Table)
	}
	return u.current, nil
}

// use starts a statement. The result is valid until the next one.
func (t *Txn) use(s Statement) (*usedTable, error) {
	if s.Table == "" {
		return nil, fmt.Errorf("%w: empty table name", ErrInvalid)
	}
	if err := t.announce(s); err != nil {
		return nil, err
	}
	u := t.used(s.Table)
	if u == nil && t.trustsCatalog {
		u = t.useLatest(s.Table)
	}
	if u == nil || s.Op.DDL() || uint64(u.checked) < t.db.catalog.changed.Load() {
		var err error
		if u, err = t.lookUp(s, u); err != nil {
			return nil, err
		}
	}
	u.ops |= 1 << (s.Op % 32)
	u.pinned = u.pinned || s.Op.Writes() && (u.current != nil || s.Op == OpCreateTable)
	return u, nil
}

// SkipDefinitionReads says that a plain read of a definition would only return what
// [Txn.Snapshot] has, and leave no trace in the scheme. The package then spares
// the Control that read whenever it knows the answer, which it does only while no
// definition has changed since the snapshot. A scheme that validates such reads
// can therefore wait for [Host.LastDDL] to pass its snapshot, and then ask [Txn.UsedTables].
func (t *Txn) SkipDefinitionReads() { t.trustsCatalog = true }

// useLatest returns a first view of the named table, or nil if the catalog has changed
// since the snapshot or since the last durable commit.
func (t *Txn) useLatest(name string) *usedTable {
	def, changed := t.latestDefinition(name)
	if t.snapshot == nil || changed > min(t.snapshot.Timestamp(), t.db.store.Durable()) || t.snapshot.Err() != nil {
		return nil
	}
	u := t.addUsed(name, def)
	u.checked = t.snapshot.Timestamp()
	return u
}

// latestDefinition returns the named table's last appended definition, and a commit
// after which that has not changed.
func (t *Txn) latestDefinition(name string) (*tableDef, mvcc.Timestamp) {
	catalog, spare := &t.db.catalog, t.spares
	changed := mvcc.Timestamp(catalog.changed.Load())
	var def *tableDef
	if spare != nil && spare.table != nil && spare.catalogAt == changed && spare.table.info.Name == name {
		def = spare.table
	} else if def = catalog.latest(name); spare != nil {
		spare.table, spare.catalogAt = def, changed
	}
	changing := mvcc.Timestamp(catalog.changing.Load())
	if changing != changed { // def may be from before that change, or after it
		return def, math.MaxUint64
	}
	return def, changed
}

// lookUp reads a table's definition through the scheme, into u if it is not nil.
func (t *Txn) lookUp(s Statement, u *usedTable) (*usedTable, error) {
	var checked mvcc.Timestamp
	if t.snapshot != nil {
		checked = t.snapshot.Timestamp()
	} else if t.readOnly {
		checked = t.db.store.Durable() // its first snapshot may be no newer
	} else {
		checked = t.db.store.Visible()
	}
	op := s.Op
	if !op.DDL() {
		op = OpRead
	}
	var key mvcc.Key
	def, _ := t.latestDefinition(s.Table)
	if def != nil {
		key = def.key
	} else {
		key = DefinitionKey(s.Table)
	}
	v, err := t.control.Read(key, op)
	if err != nil {
		return nil, t.refused(err)
	}
	if !v.Exists {
		def = nil
	} else if !def.encodes(v.Value) {
		if def, err = decodeTable(s.Table, v.Value); err != nil {
			return nil, t.Abort(err)
		}
	}
	switch {
	case u == nil:
		u = t.addUsed(s.Table, def)
	case !u.pinned:
		u.committed, u.current = def, def
		t.redefined(u)
	case !u.committed.same(def):
		return nil, t.Abort(t.Conflict(CauseSchema, key, v.Writer))
	}
	u.checked = checked
	return u, nil
}

func (def *tableDef) encodes(value []byte) bool { return def != nil && bytes.Equal(def.encoded, value) }

func (def *tableDef) same(other *tableDef) bool {
	return def == other || other != nil && def.encodes(other.encoded)
}
