package regtest

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// offers makes candidates that differ.
type offers []*candidate

func (o *offers) add(vbytes, satPerVB int64, parents ...*candidate) *candidate {
	c := &candidate{tx: &wire.MsgTx{LockTime: uint32(len(*o))}, fee: vbytes * satPerVB, weight: 4 * vbytes, parents: parents}
	*o = append(*o, c)
	return c
}

func TestFullBlockTakesTheBestPackagesAndNoChildWithoutItsParent(t *testing.T) {
	const third = 325_000 // of a block's 1,000,000 vB
	var o offers
	o.add(third, 2)
	parent := o.add(third, 1)
	child, other, small := o.add(third, 9, parent), o.add(third, 3), o.add(100, 1)
	txs, fees, leftOut := choose(o, 0)
	require.Equal(t, []*wire.MsgTx{parent.tx, child.tx, other.tx, small.tx}, txs)
	require.EqualValues(t, 13*third+100, fees)
	require.Zero(t, leftOut, "what does not fit did not pay too little")
}

func TestMinimumRateJudgesPackages(t *testing.T) {
	for name, c := range map[string]struct {
		offer   func(*offers) (mined []*candidate)
		leftOut int
	}{
		"the rate itself is enough": {func(o *offers) []*candidate {
			o.add(100, 20).fee--
			return []*candidate{o.add(100, 20)}
		}, 1},
		"a child pays for its parent": {func(o *offers) []*candidate {
			parent := o.add(300, 2)
			return []*candidate{parent, o.add(100, 74, parent)}
		}, 0},
		"a child pays too little for both": {func(o *offers) []*candidate {
			o.add(100, 73, o.add(300, 2))
			return nil
		}, 2},
		"a rich parent carries no child": {func(o *offers) []*candidate {
			parent := o.add(300, 1000)
			o.add(100, 19, parent)
			return []*candidate{parent}
		}, 1},
		"nor its child's other parent": {func(o *offers) []*candidate {
			rich := o.add(300, 1000)
			o.add(100, 30, rich, o.add(100, 2))
			return []*candidate{rich}
		}, 2},
		"a parent that is paid for burdens no sibling": {func(o *offers) []*candidate {
			parent := o.add(300, 2)
			return []*candidate{parent, o.add(100, 100, parent), o.add(100, 20, parent)}
		}, 0},
		"an ancestor counts once": {func(o *offers) []*candidate {
			root := o.add(100, 0)
			left, right := o.add(100, 0, root), o.add(100, 0, root)
			return []*candidate{root, left, right, o.add(100, 80, left, right, right)}
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			var o offers
			var want []*wire.MsgTx
			var paid int64
			for _, mined := range c.offer(&o) {
				want, paid = append(want, mined.tx), paid+mined.fee
			}
			txs, fees, leftOut := choose(o, 20)
			require.Equal(t, want, txs)
			require.Equal(t, paid, fees)
			require.Equal(t, c.leftOut, leftOut)
		})
	}
}
