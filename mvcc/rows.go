package mvcc

import (
	"unsafe"

	"github.com/contend/contend/mvcc/internal/prefetch"
)

// Rows are a few neighbouring rows in key order, as a [Cursor] finds them in memory.
// The zero value has no rows.
type Rows struct {
	// Row i lies from offsets[i] up to offsets[i+1], counted from data less offsets[0]. A
	// spare byte follows the last, so that an empty value points into the same allocation.
	data    unsafe.Pointer
	offsets []uint16
}

// rows needs a leaf without large rows.
func (l *leaf) rows(from, to int) Rows {
	return Rows{unsafe.Add(unsafe.Pointer(unsafe.StringData(l.data)), l.offsets[from]), l.offsets[from : to+1]}
}

// Len returns the number of rows.
func (r Rows) Len() int { return max(len(r.offsets)-1, 0) }

// Size returns the number of bytes that [Rows.CopyTo] needs.
func (r Rows) Size() int {
	if len(r.offsets) == 0 {
		return 0
	}
	return int(r.offsets[len(r.offsets)-1]-r.offsets[0]) + 1
}

// CopyTo returns the same rows in buffer, which has [Rows.Size] bytes.
func (r Rows) CopyTo(buffer []byte) Rows {
	size := r.Size()
	if size == 0 {
		return Rows{}
	}
	copy(buffer[:size], unsafe.Slice((*byte)(r.data), size))
	// The next copy is likely to follow this one, in memory that no cache has yet.
	if cap(buffer) >= 2*size {
		prefetch.Bytes(unsafe.Pointer(&buffer[:2*size][size]), size)
	}
	return Rows{unsafe.Pointer(&buffer[0]), r.offsets}
}

// At returns the [Key.Name] and the value of row i. Neither is nil or has spare capacity.
// Nobody may change them, unless the rows are a copy.
func (r Rows) At(i int) (name, value []byte) {
	// Slicing an array needs no check of its bounds, which would double a scan's work.
	type bytes = [1 << 16]byte
	start := r.offsets[i]
	row := unsafe.Add(r.data, start-r.offsets[0])
	keyLen := *(*uint8)(row)
	nameLen, valueLen := keyLen-spaceLen, r.offsets[i+1]-start-1-uint16(keyLen)
	return (*bytes)(unsafe.Add(row, 1+spaceLen))[:nameLen:nameLen], (*bytes)(unsafe.Add(row, 1+int(keyLen)))[:valueLen:valueLen]
}

// Key returns the key of row i.
func (r Rows) Key(i int) Key {
	row := unsafe.Add(r.data, r.offsets[i]-r.offsets[0])
	return Key(unsafe.String((*byte)(unsafe.Add(row, 1)), *(*uint8)(row)))
}
