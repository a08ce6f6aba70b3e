package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/payments"
)

// Bob cannot see the chain, which is worth another try. Each costs Alice a fee.
func TestALimitOnAttemptsOutlastsARestart(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.Upfront))
	bob.LoseChain()
	b := carol.Invoice(50_000)
	order := b.Order()
	order.Options.MaxAttempts = 2
	require.NoError(t, alice.Submit(order))
	alice.Restart()
	alice.CatchUp()
	w.Drain()
	w.Connect(alice, bob)
	for range 20 {
		w.Pass(time.Second)
	}
	require.Equal(t, payments.Failed, alice.Payment(b).Status)
	require.Len(t, alice.Payment(b).Attempts, 2)
}
