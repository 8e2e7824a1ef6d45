package storage

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

// A segment of the journal is a header and then frames. docs/format.md gives
// the layout of both.
const (
	segmentMagic      = "CJNL"
	segmentHeaderSize = 32
	frameHeaderSize   = 32
	maxFramePayload   = 2 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// salt starts every frame of one segment. No user knows it, so a reader that
// searches a damaged segment for frames cannot be misled by a stored value.
type salt [8]byte

// segmentHeader says where a segment belongs in the journal.
type segmentHeader struct {
	number uint64
	base   uint64 // the last commit before this segment
	salt   salt
}

func (h segmentHeader) encode() []byte {
	b := append(make([]byte, 0, segmentHeaderSize), segmentMagic...)
	b = binary.BigEndian.AppendUint64(b, h.number)
	b = binary.BigEndian.AppendUint64(b, h.base)
	b = append(b, h.salt[:]...)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func decodeSegmentHeader(b []byte) (_ segmentHeader, ok bool) {
	if len(b) < segmentHeaderSize {
		return segmentHeader{}, false
	}
	h := segmentHeader{number: binary.BigEndian.Uint64(b[4:]), base: binary.BigEndian.Uint64(b[12:]), salt: salt(b[20:28])}
	return h, bytes.Equal(h.encode(), b[:segmentHeaderSize])
}

type frameKind uint8

const (
	middlePart frameKind = iota + 1 // more of the group follows
	finalPart                       // the group is whole
	syncNote                        // has no payload, and only says how far the journal is synced
)

// squeezedBit is added to the stored kind of a frame whose payload is compressed.
const squeezedBit = 0x80

// frame is one write to a segment.
type frame struct {
	kind    frameKind
	last    uint64 // the last commit of the frame's group
	synced  uint64 // every commit up to this one was durable before the frame was written
	payload []byte
	// squeezed says that payload is compressed. A frame that was read never has this set.
	squeezed bool
}

// encode overwrites buffer with the frame as it is stored at offset.
func (f frame) encode(buffer []byte, s salt, offset int64) []byte {
	kind := f.kind
	if f.squeezed {
		kind |= squeezedBit
	}
	b := append(buffer[:0], s[:]...)
	b = binary.BigEndian.AppendUint32(b, 0)
	b = binary.BigEndian.AppendUint32(b, uint32(kind)<<24|uint32(len(f.payload)))
	b = binary.BigEndian.AppendUint64(b, f.last)
	b = binary.BigEndian.AppendUint64(b, f.synced)
	b = append(b, f.payload...)
	binary.BigEndian.PutUint32(b[8:], frameChecksum(b, offset))
	return b
}

// frameChecksum starts from the offset, so a frame is valid only where it was written.
func frameChecksum(encoded []byte, offset int64) uint32 {
	return crc32.Update(uint32(offset), castagnoli, encoded[12:])
}

// frameReader reads the frames of one segment, in the memory of one frame.
type frameReader struct {
	in       *bufio.Reader
	salt     salt
	offset   int64
	squeezer squeezer
	err      error // the first failure to read; damage is not one
}

// newFrameReader reads between two offsets of a segment. A frame must begin at start.
func newFrameReader(file io.ReaderAt, s salt, start, end int64) *frameReader {
	frames := io.NewSectionReader(file, start, end-start)
	buffer := int(min(frameHeaderSize+end-start, frameHeaderSize+maxFramePayload))
	return &frameReader{in: bufio.NewReaderSize(frames, buffer), salt: s, offset: start}
}

// peek returns the next n bytes, or fewer if the segment has no more.
func (r *frameReader) peek(n int) []byte {
	b, err := r.in.Peek(n)
	if err != nil && r.err == nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
		r.err = err
	}
	return b
}

// advance passes bytes that peek has returned.
func (r *frameReader) advance(n int) {
	n, _ = r.in.Discard(n)
	r.offset += int64(n)
}

// next returns the frame at the reader's offset and moves past it. If there is
// no valid frame, it stays where it is. The payload lasts until the next call.
func (r *frameReader) next() (_ frame, ok bool) {
	b := r.peek(frameHeaderSize)
	if len(b) < frameHeaderSize || salt(b[:8]) != r.salt {
		return frame{}, false
	}
	size := frameHeaderSize + int(binary.BigEndian.Uint32(b[12:])&(1<<24-1))
	b = r.peek(size)
	if len(b) < size || binary.BigEndian.Uint32(b[8:]) != frameChecksum(b, r.offset) {
		return frame{}, false
	}
	f := frame{
		kind:    frameKind(b[12]) &^ squeezedBit,
		last:    binary.BigEndian.Uint64(b[16:]),
		synced:  binary.BigEndian.Uint64(b[24:]),
		payload: b[frameHeaderSize:],
	}
	if b[12]&squeezedBit != 0 {
		if f.payload, ok = r.squeezer.expand(f.payload); !ok {
			return frame{}, false
		}
	}
	r.advance(size)
	return f, true
}

// search is like next, but passes over whatever is not a valid frame.
func (r *frameReader) search() (_ frame, ok bool) {
	for r.err == nil {
		if f, ok := r.next(); ok {
			return f, true
		}
		if len(r.peek(frameHeaderSize+1)) <= frameHeaderSize {
			break
		}
		ahead := r.peek(r.in.Buffered())[1:]
		if at := bytes.Index(ahead, r.salt[:]); at >= 0 {
			r.advance(1 + at)
		} else {
			r.advance(1 + len(ahead) - len(r.salt)) // a salt may straddle the buffer's end
		}
	}
	return frame{}, false
}
