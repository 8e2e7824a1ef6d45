package occ_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/contend/contend/cc"
	"github.com/contend/contend/occ/qldb"
	"github.com/contend/contend/occ/silo"
)

func TestPhantomNamesTheEarliestWrite(t *testing.T) {
	// The two schemes stand for the two kinds of read set.
	for _, scheme := range []cc.Scheme{qldb.New(qldb.Options{}), silo.New(silo.Options{})} {
		t.Run(scheme.Info().Name, func(t *testing.T) {
			db, err := cc.Open("", scheme, nil)
			require.NoError(t, err)
			defer func() { require.NoError(t, db.Close()) }()
			require.NoError(t, db.Update(t.Context(), func(tx *cc.Tx) error { return tx.CreateTable("t") }))

			scanner, err := db.Begin(t.Context())
			require.NoError(t, err)
			for _, err := range scanner.Scan("t", cc.Range{}) {
				require.NoError(t, err)
			}
			// The earliest write is neither the latest nor at either end of the table.
			for _, key := range []string{"m", "a", "z"} {
				require.NoError(t, db.Update(t.Context(), func(tx *cc.Tx) error { return tx.Put("t", []byte(key), nil) }))
			}
			require.NoError(t, scanner.Put("t", []byte("own"), nil))

			var conflict *cc.ConflictError
			require.ErrorAs(t, scanner.Commit(), &conflict)
			require.Equal(t, "m", string(conflict.Key))
		})
	}
}

func TestPhantomAfterManyOtherWritesIsStillFound(t *testing.T) {
	db, err := cc.Open("", qldb.New(qldb.Options{}), nil)
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	require.NoError(t, db.Update(t.Context(), func(tx *cc.Tx) error { return tx.CreateTable("t") }))

	scanner, err := db.Begin(t.Context())
	require.NoError(t, err)
	for _, err := range scanner.Scan("t", cc.Prefix([]byte("m"))) {
		require.NoError(t, err)
	}
	require.NoError(t, db.Update(t.Context(), func(tx *cc.Tx) error {
		for i := range 5000 {
			require.NoError(t, tx.Put("t", fmt.Append(nil, "a", i), nil))
		}
		return tx.Put("t", []byte("m"), nil)
	}))
	require.NoError(t, scanner.Put("t", []byte("own"), nil))

	var conflict *cc.ConflictError
	require.ErrorAs(t, scanner.Commit(), &conflict)
	require.Equal(t, "m", string(conflict.Key))
}
