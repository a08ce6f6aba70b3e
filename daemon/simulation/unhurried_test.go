package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
)

// minersAsk has miners take every package that pays satPerVB, and nothing else.
func (w *world) minersAsk(satPerVB int64) {
	w.chain.censored = func(e *entry) bool {
		for _, tip := range w.chain.pool {
			pack := []*entry{tip}
			for _, older := range slices.Backward(w.chain.pool) {
				if find(pack, func(c *entry) bool { return c.childOf(older) }) != nil {
					pack = append(pack, older)
				}
			}
			var fee, size int64
			for _, p := range pack {
				fee, size = fee+int64(p.fee), size+p.vsize()
			}
			if slices.Contains(pack, e) && fee >= satPerVB*size {
				return false
			}
		}
		return true
	}
}

// Bob's deposit is only on Alice's commitment, which she publishes at a fee that
// does not confirm. Getting it mined costs more than a tenth of his balance.
func TestAnchorKeepsItsBudgetWhileThePeersCommitmentHoldsAContract(t *testing.T) {
	w, alice, bob, opener, acceptor := pushedChannel(t, 120_000, 60_000)
	bob.setFeeRate(20 * satPerVByte)
	w.drain()
	alice.misbehave("no-pay")
	o := bob.invoice(10_000).order()
	o.Options.Outgoing, *o.Options.Psi = opener.ShortID(), 200_000_000
	require.NoError(t, alice.submit(o))
	w.runTo(alice, bob, "countersign").take()
	lock := acceptor.Channel().Newest().Locks[0]

	w.minersAsk(20)
	w.disconnect(alice, bob)
	require.NoError(t, alice.close(opener, true))
	alice.crash()
	w.wait(depositTimeout + time.Second)
	w.mineUntil("the deposit expires", func() bool { return w.chain.height() >= lock.Expiry })
	require.NotEqual(t, resolve.None, acceptor.Status().Close, "no commitment has confirmed")
	require.Empty(t, w.chain.pool, "Alice's timeout could still outbid Bob's claim")
}
