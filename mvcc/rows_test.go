package mvcc

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestZeroRowsAreEmpty(t *testing.T) {
	var none Rows
	require.Zero(t, none.Len())
	require.Zero(t, none.Size())
	require.Zero(t, none.CopyTo(nil).Len())
}
