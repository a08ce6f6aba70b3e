package ui

import (
	"context"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/penalty"
)

// endlessChain has more blocks than one poll has time for.
type endlessChain struct{}

func (endlessChain) Mempool(context.Context) ([]*wire.MsgTx, error) { return nil, nil }

func (endlessChain) Tip(context.Context) (block.ID, error) {
	return block.ID{Height: 50_000, Hash: chainhash.Hash{1}}, nil
}

func (endlessChain) Block(context.Context, penalty.Height) (*wire.MsgBlock, error) {
	return nil, context.DeadlineExceeded
}

func TestChainThatIsMinedFasterThanItIsReadIsNotDown(t *testing.T) {
	var v chainView
	require.NoError(t, v.refresh(t.Context(), endlessChain{}))
	require.EqualValues(t, 50_000, v.height())
}
