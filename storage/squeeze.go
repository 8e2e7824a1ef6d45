package storage

import "github.com/golang/snappy"

// squeezer compresses the small groups of several commits in a journal that syncs each group.
// Every byte of such a group goes to the disk twice, first as padding, while its clients wait.
// And the commits that share a sync are often much alike, above all those of one hot row.
//
// What a method returns lasts until the next call.
type squeezer struct {
	buffer []byte
	// resting counts down the groups that go untried after one that did not shrink enough.
	resting int
}

const (
	// leastSqueezed is the smallest group that is tried. A smaller one would seldom save a block of the disk.
	leastSqueezed = 1 << 10
	// mostSqueezed is the largest. It is part of the format, and bounds a reader's memory.
	mostSqueezed = 64 << 10
	squeezerRest = 63
)

// squeeze returns group in Snappy's block format if that halves it, and otherwise as it is.
func (s *squeezer) squeeze(group []byte) (_ []byte, squeezed bool) {
	if len(group) < leastSqueezed || len(group) > mostSqueezed {
		return group, false
	}
	if s.resting > 0 {
		s.resting--
		return group, false
	}
	s.buffer = snappy.Encode(s.buffer[:cap(s.buffer)], group)
	if 2*len(s.buffer) > len(group) {
		s.resting = squeezerRest
		return group, false
	}
	return s.buffer, true
}

// expand undoes squeeze. It is not ok if squeeze cannot have made the payload.
func (s *squeezer) expand(payload []byte) (group []byte, ok bool) {
	if size, err := snappy.DecodedLen(payload); err != nil || size > mostSqueezed {
		return nil, false
	}
	group, err := snappy.Decode(s.buffer[:cap(s.buffer)], payload)
	s.buffer = group
	return group, err == nil
}
