package node

import (
	"encoding/hex"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/mvcc"
)

// Streams and stores hold what this file pins down, so the expected values never change.

func requireFrozen[T any](t *testing.T, frozen string, value T, encoded []byte, decode func([]byte) T) {
	t.Helper()
	require.Equal(t, frozen, hex.EncodeToString(encoded))
	require.Equal(t, value, decode(encoded))
}

func TestStoredPacketsKeepTheirBytes(t *testing.T) {
	mustDecodeEntry := func(data []byte) entry {
		e, err := decodeEntry(data)
		require.NoError(t, err)
		return e
	}
	bid := entry{
		kind: bidKind, founding: founding{founder: math.MaxUint64, base: 2, digest: 0x0102030405060708},
		term: term{number: 3, leader: 300, name: "node"}, previous: 70_000, commit: 5, records: []byte{},
	}
	requireFrozen(t, "0101ffffffffffffffffff0102888e98a8c0e080810103ac02046e6f6465f0a204050000006980ff5f", bid, bid.encode(), mustDecodeEntry)

	group := bid
	group.kind, group.part, group.more, group.records = groupKind, 6, true, []byte("records")
	requireFrozen(t, "0102ffffffffffffffffff0102888e98a8c0e080810103ac02046e6f6465f0a204050601077265636f7264731471f0d6", group, group.encode(), mustDecodeEntry)

	s := stamp{stream: streamChecksum("contend"), founder: 300, anchor: 70_000, commit: 5}
	requireFrozen(t, "0103dce4c68f07ac02f0a20405e1cc350d", s, s.encode(), decodeStamp)

	r := receipt{from: 300, number: 9}
	requireFrozen(t, "0104ac0209955ad5c0", r, r.encode(), decodeReceipt)
}

// A node that is started from the same data years later must find the digest that the stream's entries have.
func TestKeysAndDigestKeepTheirBytes(t *testing.T) {
	replica, err := cc.OpenFollower("", snapshotsOnly{name: "test"}, nil, new(follower))
	require.NoError(t, err)
	defer func() { require.NoError(t, replica.DB().Close()) }()
	var o opening
	o.attach(replica)
	require.Equal(t, keys{stamp: "\x00\x00\x00\x03cluster\x00s", receipt: "\x00\x00\x00\x03cluster\x00r"}, o.keys)

	writes := []mvcc.Write{{Key: "\x00\x00\x00\x03private"}, {Key: "\x00\x00\x01\x00key", Value: []byte("value")}}
	require.NoError(t, replica.Replay(t.Context(), 1, mvcc.Proposal{Writes: writes}))
	digest, err := digestOf(o.store)
	require.NoError(t, err)
	require.Equal(t, uint64(0x31767c800daff532), digest)
}
