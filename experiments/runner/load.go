package runner

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/contend/contend/cc"
)

const (
	loadRows  = 2048
	loadBytes = 1 << 20
)

// loader is the [workload.Loader].
type loader struct {
	ctx      context.Context
	db       *cc.DB
	rand     *rand.Rand
	recorder *recorder // nil unless the history is checked
	tables   []string
	facts    tableFacts // nil unless the costs depend on them
	err      error

	pending []pendingRow
	bytes   []byte // of the pending rows
	limit   int    // rows a transaction, halved while a scheme's quota refuses it
}

type pendingRow struct {
	table      string
	key, value []byte
}

func (l *loader) Rand() *rand.Rand { return l.rand }

func (l *loader) CreateTable(name string) {
	l.tables = append(l.tables, name)
	l.define(func(tx *cc.Tx) error { return tx.CreateTable(name) })
}

func (l *loader) CreateIndex(table, field string) {
	l.facts.setIndexed(table, field, true)
	l.define(func(tx *cc.Tx) error { return tx.CreateIndex(table, field) })
}

func (l *loader) AlterTable(name string, properties map[string]string) {
	l.define(func(tx *cc.Tx) error { return tx.AlterTable(name, properties) })
}

func (l *loader) define(statement func(*cc.Tx) error) {
	if l.flush(); l.err == nil {
		l.err = l.db.Update(l.ctx, statement)
	}
}

func (l *loader) Put(table string, key, value []byte) {
	if l.err != nil {
		return
	}
	l.facts.addRow(table, len(value))
	start := len(l.bytes)
	l.bytes = append(append(l.bytes, key...), value...)
	if l.recorder != nil {
		l.recorder.documents.Load(table, key, value)
		l.bytes = appendTag(l.bytes, 0)
	}
	row := l.bytes[start:]
	l.pending = append(l.pending, pendingRow{table, row[:len(key)], row[len(key):]})
	if len(l.pending) >= loadRows || len(l.bytes) >= loadBytes {
		l.flush()
	}
}

func (l *loader) flush() {
	for rest := l.pending; len(rest) > 0 && l.err == nil; {
		rows := rest[:min(len(rest), l.limit)]
		err := l.db.Update(l.ctx, func(tx *cc.Tx) error {
			for _, row := range rows {
				if err := tx.Put(row.table, row.key, row.value); err != nil {
					return err
				}
			}
			return nil
		})
		if errors.Is(err, cc.ErrLimit) && len(rows) > 1 {
			l.limit = len(rows) / 2
		} else {
			rest, l.err = rest[len(rows):], err
		}
	}
	l.pending, l.bytes = l.pending[:0], l.bytes[:0]
}
