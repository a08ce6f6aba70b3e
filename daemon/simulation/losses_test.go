package simulation

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
)

// Each test here is a way in which an honest node could lose, played step by step.

func TestContractOnThePeersCommitmentAloneHasADeadline(t *testing.T) {
	t.Run("a forwarder, after a cancel that is never revoked", func(t *testing.T) {
		d := newDuel(t, gp)
		d.route(500_000, 0)
		d.Drain()
		d.halfCancel()
		d.Chain.Floor = 20
		d.down.Publish(1, adversary.Idle)
		d.fight()
	})
	t.Run("a payee, after a deposit that is never countersigned", func(t *testing.T) {
		d := newDuel(t, gp)
		d.ask(10_000, 1_800_000)
		d.RunTo(d.bob, d.up.Self, "deposit")
		d.up.FallSilentAfter(0)
		d.Drain()
		d.Chain.Floor = 20
		d.up.Publish(0, adversary.Idle)
		require.Zero(t, d.fight().Gain())
	})
}

func TestRevokedCommitmentCannotHoldTheMempool(t *testing.T) {
	for name, bid := range map[string]adversary.Bid{"at its own fee": adversary.Idle, "under a large child": adversary.Pin} {
		t.Run(name, func(t *testing.T) {
			d := newDuel(t, gp)
			d.route(500_000, 0)
			d.Drain()
			d.Chain.Floor = 50
			all, _ := d.down.Commitments()
			d.down.Publish(all-1, bid)
			d.MineUntil("Bob has justice", func() bool { return d.bob.LinkTo(d.down.Self).Status().Close == resolve.Revoked })
			require.False(t, refunded(d.bob), "he gave up on downstream first")
			d.fight()
		})
	}
}

func TestJusticeThatAReorgUndoesIsStillInTime(t *testing.T) {
	d := newDuel(t, gp)
	d.route(500_000, 0)
	d.Drain()
	all, _ := d.up.Commitments()
	d.up.Publish(all-1, adversary.Idle)
	d.Mine(1)
	// Justice is mined as late as it can be, and then forgotten by the miners.
	d.Chain.Censored = func(*world.Entry) bool { return true }
	d.Mine(toSelfDelay - 6)
	d.Chain.Censored = nil
	d.Mine(depth - 1)
	d.Chain.Rewind(depth - 1)
	d.Chain.Evict(func(*world.Entry) bool { return true })
	d.Chain.Floor = highestMarket
	d.Extend(depth)
	require.Greater(t, d.fight().Gain(), world.Msat(stake/2))
}

func TestPayersClaimConfirmsBeforeUpstreamIsGivenUp(t *testing.T) {
	for _, market := range []int64{30, 70, highestMarket} {
		t.Run(fmt.Sprint(market, " sat/vB"), func(t *testing.T) {
			d := newDuel(t, gp)
			d.route(100_000, 120_000)
			d.Drain()
			d.Chain.Floor = market
			require.Positive(t, d.fight().Gain(), "Bob is compensated")
		})
	}
}

func TestCancelGoesUpstreamOnceThePaymentIsBack(t *testing.T) {
	d := newDuel(t, gp)
	d.route(100_000, 50_000)
	d.Drain()
	d.halfCancel()
	d.down.Publish(1, adversary.Idle)
	d.MineUntil("Bob's refund confirms", func() bool { return world.Find(d.Chain.Confirmed(), (*world.Entry).Secret) != nil })
	d.Mine(depth - 2)
	require.False(t, refunded(d.bob), "a reorg could still let x take the payment")
	d.Mine(1)
	require.Equal(t, 1, d.bob.Saw(step.Cancelled))
	require.Len(t, d.bob.LinkTo(d.down.Self).Unresolved(), 1, "the deposit is still open")
	d.fight()
}

func TestManyBlocksAtOnceCostHonestNodesNothing(t *testing.T) {
	for _, past := range []int{-3, -2, 0, 60} {
		for first := range 3 {
			t.Run(fmt.Sprintf("%d past the expiry, %s first", past, identities[first].Name), func(t *testing.T) {
				w, alice, bob, carol := script(t, gp)
				alice.Pay(carol.HoldInvoice(100_000))
				w.Drain()
				w.Extend(int(w.Chain.Height().Until(expiryOn(alice.LinkTo(bob)))) + past)
				for i := range 3 {
					w.Hosts[(first+i)%3].CatchUp()
					w.Drain()
					w.Wait(time.Second)
				}
				w.Mine(8)
				w.RequireNoClose()
				for _, account := range w.Finish() {
					require.Zero(t, account.Gain())
				}
			})
		}
	}
}

// A claim that was due 12 blocks after so late a commitment would come after upstream's expiry.
func TestPayersClaimIsDueByUpstreamHoweverLateTheCommitment(t *testing.T) {
	d := newDuel(t, gp)
	d.route(100_000, 120_000)
	d.Drain()
	expiry := d.down.Owed()[0].Expiry
	d.Chain.Censored = func(*world.Entry) bool { return true }
	d.MineUntil("nine blocks of Δ are gone", func() bool { return d.Chain.Height() == expiry+9 })
	d.Chain.Censored, d.Chain.Floor = nil, highestMarket
	require.Positive(t, d.fight().Gain(), "Bob is compensated")
}

// Carol is slow to read the blocks, and Bob is at the tip long before her.
func TestPayeeCancelsWhileItCatchesUp(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Drain()
	w.Extend(1000)
	alice.CatchUp()
	bob.CatchUp()
	for range 10 {
		for range 20 {
			carol.ReadBlock()
		}
		w.Wait(time.Second)
		w.Drain()
	}
	require.False(t, carol.Synced())
	require.False(t, b.Is(invoices.Accepted))
	w.RequireNoClose()
}

func TestPaymentTakenWithAnotherLocksSecretIsBooked(t *testing.T) {
	d := newDuel(t, line(channel.HTLC))
	b := d.bill(100_000)
	d.routeBill(b, 0, finalExpiry)
	d.Drain()
	d.routeBill(b, 0, finalExpiry+5)
	d.RunTo(d.up.Self, d.bob, "offer")
	d.up.FallSilentAfter(0)
	d.Drain()
	d.down.Release(channel.UpdateSettle, d.down.Owed()...)
	d.Drain()
	d.fight()
	require.Equal(t, b.Amount+baseFee, d.bob.Ledger.Total(ledger.PaymentReceived))
}
