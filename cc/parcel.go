package cc

import (
	"encoding/binary"
	"fmt"

	"github.com/contend/contend/mvcc"
)

// A request to the leader starts with its kind.
const (
	commitRequest byte = iota + 1
	spacesRequest
	sequenceRequest
	orderRequest // asks for nothing but an answer; see Txn.awaitLeadersRenewals
)

const spaceBytes = 4 // at the start of every key

// parcel is all that a leader needs to commit a follower's transaction.
type parcel struct {
	// checked is the commit through which the follower has found the keys unchanged.
	checked mvcc.Timestamp
	tables  []usedTable // those that the writes depend on
	created []mvcc.Space
	writes  []mvcc.Write
	watched []mvcc.Key
	emptied []mvcc.Span // see Txn.checkEmptied
	renewed instant     // see Txn.checkRenewals
}

func (t *Txn) pack(watched []mvcc.Key) *parcel {
	p := &parcel{writes: t.Writes(), watched: watched}
	if t.rare != nil {
		p.created = t.rare.created
	}
	if s := t.statementsIfAny(); s != nil {
		p.emptied, p.renewed = s.emptied, s.renewed
	}
	for _, u := range t.tables {
		if u.pinned || u.altered {
			p.tables = append(p.tables, u)
		}
	}
	return p
}

// unpack gives a new transaction the state in which the follower's was packed.
func (t *Txn) unpack(p *parcel) error {
	for _, table := range p.tables {
		if t.used(table.name) != nil {
			return errBadParcel
		}
		t.addUsed(table.name, table.committed).pinned = true
	}
	redefined, err := redefinitions(p.writes)
	if err != nil {
		return errBadParcel
	}
	for _, table := range redefined {
		u := t.used(table.name)
		if u == nil {
			return errBadParcel
		}
		u.current, u.altered = table.current, true
		t.redefined(u)
	}
	for _, space := range p.created {
		if space < firstSpace || uint64(space) >= t.db.catalog.nextSpace.Load() {
			return errBadParcel
		}
	}
	t.extra().created = p.created
	t.statements().renewed = p.renewed
	b := t.writable()
	for _, w := range p.writes {
		if KindOf(w.Key) != CatalogKey && t.ownerOf(w.Key.Space()) == nil {
			return errBadParcel
		}
		b.put(b.find(w.Key), w)
	}
	return nil
}

// changedKey says that another commit has written one of a parcel's keys.
type changedKey struct {
	key   mvcc.Key
	cause Cause
}

func (c *changedKey) Error() string { return fmt.Sprintf("key %.64q has changed", c.key) }

// checkKeys returns a *changedKey if a key of p was written after the commit at
// since, which the snapshot must not be newer than.
func (p *parcel) checkKeys(snapshot *mvcc.Snapshot, since mvcc.Timestamp) error {
	check := func(key mvcc.Key, cause Cause) error {
		newer, err := snapshot.Newer(key)
		if newer.Timestamp > since {
			return &changedKey{key, cause}
		}
		return err
	}
	for _, w := range p.writes {
		if err := check(w.Key, CauseWriteWrite); err != nil {
			return err
		}
	}
	for _, key := range p.watched {
		if err := check(key, CauseReadWrite); err != nil {
			return err
		}
	}
	for _, span := range p.emptied {
		if c, err := rowWrittenIn(span, snapshot, since); c.Key != "" {
			return &changedKey{c.Key, CauseWriteWrite}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// encode writes the fields in order. A list starts with its length, and so do bytes.
// A table that did not exist has an empty definition.
func (p *parcel) encode() []byte {
	out := parcelWriter{commitRequest}
	out.number(uint64(p.checked))
	out.number(uint64(p.renewed))
	out.number(uint64(len(p.tables)))
	for _, table := range p.tables {
		out.bytes(lend(table.name))
		if table.committed == nil {
			out.bytes(nil)
		} else {
			out.bytes(table.committed.encoded)
		}
	}
	out.number(uint64(len(p.created)))
	for _, space := range p.created {
		out.number(uint64(space))
	}
	out.number(uint64(len(p.writes)))
	for _, w := range p.writes {
		out.bytes(lend(string(w.Key)))
		out.flag(w.Delete)
		out.bytes(w.Value)
	}
	out.number(uint64(len(p.watched)))
	for _, key := range p.watched {
		out.bytes(lend(string(key)))
	}
	out.number(uint64(len(p.emptied)))
	for _, span := range p.emptied {
		out.bytes(lend(string(span.Start)))
		out.bytes(lend(string(span.End)))
	}
	return out
}

var errBadParcel = fmt.Errorf("%w: the leader cannot read the forwarded commit", ErrInvalid)

func decodeParcel(request []byte) (*parcel, error) {
	if len(request) == 0 || request[0] != commitRequest {
		return nil, errBadParcel
	}
	in := parcelReader{rest: request[1:]}
	p := &parcel{checked: mvcc.Timestamp(in.number()), renewed: instant(in.number())}
	for range in.count() {
		table := usedTable{name: string(in.bytes())}
		if encoded := in.bytes(); len(encoded) > 0 {
			var err error
			if table.committed, err = decodeTable(table.name, encoded); err != nil {
				return nil, errBadParcel
			}
		}
		p.tables = append(p.tables, table)
	}
	for range in.count() {
		p.created = append(p.created, mvcc.Space(in.number()))
	}
	for range in.count() {
		p.writes = append(p.writes, mvcc.Write{Key: in.key(), Delete: in.number() != 0, Value: in.bytes()})
	}
	for range in.count() {
		p.watched = append(p.watched, in.key())
	}
	for range in.count() {
		p.emptied = append(p.emptied, mvcc.Span{Start: in.key(), End: in.key()})
	}
	if in.bad || len(in.rest) > 0 {
		return nil, errBadParcel
	}
	return p, nil
}

type parcelWriter []byte

func (w *parcelWriter) number(n uint64) { *w = binary.AppendUvarint(*w, n) }

func (w *parcelWriter) flag(set bool) {
	if set {
		w.number(1)
	} else {
		w.number(0)
	}
}

func (w *parcelWriter) bytes(b []byte) {
	w.number(uint64(len(b)))
	*w = append(*w, b...)
}

// parcelReader returns zeros once bad is set.
type parcelReader struct {
	rest []byte
	bad  bool
}

func (r *parcelReader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if r.bad || size <= 0 {
		r.bad = true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// count reads the length of something whose elements take at least a byte each.
func (r *parcelReader) count() int {
	n := r.number()
	if n > uint64(len(r.rest)) {
		r.bad = true
		return 0
	}
	return int(n)
}

func (r *parcelReader) bytes() []byte {
	size := r.count()
	b := r.rest[:size]
	r.rest = r.rest[size:]
	return b
}

func (r *parcelReader) key() mvcc.Key {
	key := r.bytes()
	if len(key) < spaceBytes {
		r.bad = true
	}
	return mvcc.Key(key)
}
