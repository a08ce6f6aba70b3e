package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
)

// Bob's deposit is only on Alice's commitment, which she publishes at a fee that
// does not confirm. Getting it mined costs more than a tenth of his balance.
func TestAnchorKeepsItsBudgetWhileThePeersCommitmentHoldsAContract(t *testing.T) {
	w, alice, bob, opener, acceptor := pushedChannel(t, 120_000, 60_000)
	bob.SetFeeRate(20 * satPerVByte)
	w.Drain()
	alice.Misbehave("no-pay")
	o := bob.Invoice(10_000).Order()
	o.Options.Outgoing, *o.Options.Psi = opener.ShortID(), 200_000_000
	require.NoError(t, alice.Submit(o))
	w.RunTo(alice, bob, "countersign").Take()
	lock := acceptor.Channel().Newest().Locks[0]

	w.Chain.Floor = 20
	w.Disconnect(alice, bob)
	require.NoError(t, alice.Close(opener, true))
	alice.Crash()
	w.Wait(depositTimeout + time.Second)
	w.MineUntil("the deposit expires", func() bool { return w.Chain.Height() >= lock.Expiry })
	require.NotEqual(t, resolve.None, acceptor.Status().Close, "no commitment has confirmed")
	require.Empty(t, w.Chain.Pool, "Alice's timeout could still outbid Bob's claim")
}
