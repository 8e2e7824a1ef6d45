package node

import (
	"hash/crc32"
	"slices"

	"github.com/contend/contend/mvcc"
)

// founding tells the history in one stream from any other.
type founding struct {
	founder ID             // who made the first bid
	base    mvcc.Timestamp // the last commit that its store had by then
	digest  uint64         // of that store's data, or zero if it had no commit
}

// term is one node's time as leader. Terms count from 1.
type term struct {
	number uint64
	leader ID
	name   string
}

// entry is a bid to lead, or a part of a group of commits. Each describes the whole
// state before it, so that a node can start to read at any whose part is zero.
type entry struct {
	kind     kind
	founding founding
	term     term
	previous Sequence       // the last entry that counted
	commit   mvcc.Timestamp // the last commit before the bid or the group

	part    uint64
	more    bool
	records []byte
}

func (e *entry) encode() []byte {
	w := newPacket(e.kind, len(e.term.name)+len(e.records))
	w.number(uint64(e.founding.founder))
	w.number(uint64(e.founding.base))
	w.number(e.founding.digest)
	w.number(e.term.number)
	w.number(uint64(e.term.leader))
	w.bytes([]byte(e.term.name))
	w.number(uint64(e.previous))
	w.number(uint64(e.commit))
	w.number(e.part)
	w.flag(e.more)
	w.bytes(e.records)
	return w.seal()
}

func decodeEntry(data []byte) (entry, error) {
	r := openPacket(data)
	e := entry{
		kind:     r.kind,
		founding: founding{founder: ID(r.number()), base: mvcc.Timestamp(r.number()), digest: r.number()},
		term:     term{number: r.number(), leader: ID(r.number()), name: string(r.bytes())},
		previous: Sequence(r.number()),
		commit:   mvcc.Timestamp(r.number()),
		part:     r.number(),
		more:     r.flag(),
		records:  r.bytes(),
	}
	isBid := e.kind == bidKind && e.part == 0 && !e.more && len(e.records) == 0
	isEntry := isBid || e.kind == groupKind
	if !isEntry || e.founding.founder == Everyone || e.term.leader == Everyone {
		return entry{}, errMalformed
	}
	return e, r.finish()
}

// keys are where a cluster keeps its own data in the store.
type keys struct{ stamp, receipt mvcc.Key }

// stamp is written by every commit. So a store, and any backup of it, says which
// history it belongs to and where its reading of the stream goes on.
type stamp struct {
	stream  uint32 // a checksum of the stream's name
	founder ID
	anchor  Sequence // an entry to start at, which is before the commit
	commit  mvcc.Timestamp
}

func streamChecksum(name string) uint32 { return crc32.Checksum([]byte(name), castagnoli) }

func (s stamp) encode() []byte {
	w := newPacket(stampKind, 0)
	w.number(uint64(s.stream))
	w.number(uint64(s.founder))
	w.number(uint64(s.anchor))
	w.number(uint64(s.commit))
	return w.seal()
}

// decodeStamp returns the zero stamp for anything that is not one.
func decodeStamp(data []byte) stamp {
	r := openPacket(data)
	s := stamp{stream: uint32(r.number()), founder: ID(r.number()), anchor: Sequence(r.number()), commit: mvcc.Timestamp(r.number())}
	if r.finish() != nil || r.kind != stampKind || s.anchor == 0 {
		return stamp{}
	}
	return s
}

// receipt names a follower's request. The commit that the request makes writes it,
// and so the follower learns the outcome from the stream.
type receipt struct {
	from   ID
	number uint64
}

func (r receipt) encode() []byte {
	w := newPacket(receiptKind, 0)
	w.number(uint64(r.from))
	w.number(r.number)
	return w.seal()
}

// decodeReceipt returns the zero receipt for anything that is not one.
func decodeReceipt(data []byte) receipt {
	r := openPacket(data)
	decoded := receipt{from: ID(r.number()), number: r.number()}
	if r.finish() != nil || r.kind != receiptKind {
		return receipt{}
	}
	return decoded
}

// writtenTo returns what a commit writes to one of the cluster's keys, or nil.
func writtenTo(commit *mvcc.Proposal, key mvcc.Key) []byte {
	for _, w := range slices.Backward(commit.Writes) {
		if w.Key == key {
			return w.Value
		}
	}
	return nil
}
