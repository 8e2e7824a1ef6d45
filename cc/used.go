package cc

import "github.com/contend/contend/mvcc"

// Up to this many used tables are searched in a row, with no index.
const fewTables = 16

// tableIndex gives places in Txn.tables, for a transaction that uses many.
type tableIndex struct {
	byName map[string]int
	// bySpace has every space that a used table has owned during the transaction.
	bySpace map[mvcc.Space]int
}

// used returns the transaction's view of the named table, or nil if it has none yet.
func (t *Txn) used(name string) *usedTable {
	if len(t.tables) > fewTables {
		if place, found := t.rare.tables.byName[name]; found {
			return &t.tables[place]
		}
		return nil
	}
	for i := range t.tables {
		if t.tables[i].name == name {
			return &t.tables[i]
		}
	}
	return nil
}

// UsedTables returns the names that the transaction's statements have looked up
// so far, whether or not those tables exist.
func (t *Txn) UsedTables() []string {
	names := make([]string, len(t.tables))
	for i := range t.tables {
		names[i] = t.tables[i].name
	}
	return names
}

// ownerOf returns the used table that space belongs to, or nil.
func (t *Txn) ownerOf(space mvcc.Space) *usedTable {
	candidates := t.tables
	if len(t.tables) > fewTables {
		place := t.rare.tables.bySpace[space]
		candidates = t.tables[place : place+1]
	}
	for i := range candidates {
		if u := &candidates[i]; u.current.owns(space) || u.committed.owns(space) {
			return u
		}
	}
	return nil
}

// addUsed appends a table that the transaction has not used before.
func (t *Txn) addUsed(name string, def *tableDef) *usedTable {
	t.tables = append(t.tables, usedTable{name: name, committed: def, current: def})
	last := len(t.tables) - 1
	if last == fewTables {
		t.extra().tables = tableIndex{byName: map[string]int{}, bySpace: map[mvcc.Space]int{}}
		for place := range last {
			t.indexUsed(place)
		}
	}
	if last >= fewTables {
		t.indexUsed(last)
	}
	return &t.tables[last]
}

// redefined is called whenever a definition of u has changed.
func (t *Txn) redefined(u *usedTable) {
	if len(t.tables) > fewTables {
		t.indexUsed(t.rare.tables.byName[u.name])
	}
}

func (t *Txn) indexUsed(place int) {
	index, u := &t.rare.tables, &t.tables[place]
	index.byName[u.name] = place
	for _, space := range append(u.committed.spaces(), u.current.spaces()...) {
		index.bySpace[space] = place
	}
}
