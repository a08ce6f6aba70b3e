package simulation

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Each test here is a way in which an honest node could lose, played step by step.

// duel is a line of three whose ends are the adversary's, with Bob between them.
type duel struct {
	*world.World
	bob      *world.Host
	enemy    *adversary.Adversary
	up, down *adversary.Seat
}

func newDuel(t *testing.T, s shape) *duel {
	w := newWorld(t, s, 1)
	keepTranscript(t, w)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	enemy := adversary.New(w, alice, carol)
	// It shows nothing until upstream has expired, and then outbids.
	enemy.Greed = adversary.Greed{After: int(expiryDelta), Until: int(expiryDelta)}
	w.Heal()
	w.Mine(1)
	return &duel{w, bob, enemy, enemy.SeatOf(alice, bob), enemy.SeatOf(carol, bob)}
}

// route sends an attempt through Bob, and delivers nothing.
func (d *duel) route(amount, deposit penalty.Sat) {
	b := d.enemy.Invoice(d.down.Self, amount.MSat())
	d.up.Send(adversary.Attempt{Path: []*world.Host{d.bob, d.down.Self}, Bill: b, Deposit: deposit.MSat(), Blocks: finalExpiry})
}

// ask has Bob place a deposit for an invoice of his own that is never paid.
func (d *duel) ask(amount, deposit penalty.Sat) {
	d.up.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.Invoice(amount), Deposit: deposit.MSat(), Unpaid: true})
}

// halfCancel leaves the lock downstream on the peer's commitment alone.
func (d *duel) halfCancel() {
	d.down.Release(channel.UpdateCancel, d.down.Owed()...)
	d.RunTo(d.down.Self, d.bob, "cancel")
	d.down.FallSilentAfter(0)
	d.Drain()
	c := d.bob.LinkTo(d.down.Self).Channel()
	require.True(d.T, len(c.Ours().Locks) == 0 && len(c.Agreed.Locks) == 1)
}

// fight mines past every expiry, lets the market fall, and audits.
func (d *duel) fight() *world.Account {
	s := &siege{World: d.World, enemy: d.enemy, slow: 10 * time.Minute}
	for range 4 * expiryDelta {
		s.block()
	}
	s.lift()
	return d.Accounts()[d.bob]
}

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

// Together the three transactions cost more than half of the payment.
func TestClaimPaysForTheWithdrawalThatLeftItsCoin(t *testing.T) {
	d := newDuel(t, line(channel.HTLC))
	d.route(155_000, 0)
	d.Drain()
	d.Chain.Floor = highestMarket
	d.bob.Withdraw()
	require.Zero(t, d.fight().Gain())
}

func TestClaimBidsWhatRecentBlocksPaid(t *testing.T) {
	d := newDuel(t, gp)
	d.route(500_000, 0)
	d.Drain()
	d.Chain.Floor, d.Chain.Crowded = 40, true
	d.MineUntil("Bob closes", func() bool { return d.down.Closed() != nil })
	d.bob.Restart()
	d.Chain.Evict(func(*world.Entry) bool { return true })
	d.bob.Restart()

	mined := d.Chain.Mine()
	require.Len(t, mined, 2, "the first offer confirms, also after a restart")
	rate := float64(mined[0].Fee+mined[1].Fee) / float64(mined[0].Vsize()+mined[1].Vsize())
	require.InDelta(t, 40, rate, 1)
}

func TestSmallClaimsLeaveALargeOneItsCoins(t *testing.T) {
	for _, market := range []int64{0, 10, highestMarket} {
		t.Run(fmt.Sprint(market, " sat/vB"), func(t *testing.T) {
			d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 40})
			for range 36 {
				d.route(2000, 400)
			}
			d.Drain()
			d.Mine(3)
			d.route(1_000_000, 0)
			d.Drain()
			require.Len(t, d.down.Owed(), 37)
			d.bob.Withdraw()
			d.Chain.Floor = market
			// Only the small ones may be given up.
			d.bob.Excused = 36 * 2400 * 1000
			d.fight()
		})
	}
}

func TestThinWalletTakesOnOnlyWhatItCanClaim(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 40})
	d.bob.Withdraw()
	d.Chain.Give(d.bob.Script, 250_000)
	d.Mine(1)
	// All are admitted together, so the wallet must be asked again for each deposit.
	for range 30 {
		d.ask(1000, 48_000)
	}
	d.Drain()
	placed := len(d.bob.LinkTo(d.up.Self).Unresolved())
	// A commitment of 40 outputs and its child weigh 2,200 vB, and a second stage 300.
	require.InDelta(t, 2, placed, 1)
	require.LessOrEqual(t, d.bob.Links.Reserve(), penalty.Sat(270_000+highestMarket*200))

	d.up.FallSilentAfter(0)
	d.Chain.Floor = 20
	require.Zero(t, d.fight().Gain())
}

func TestThinWalletSaysWhyItRefuses(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol := script(t, line(p))
		bob.Withdraw()
		w.Mine(1)
		for _, payee := range []*world.Host{bob, carol} {
			require.Contains(t, whyUnpaid(alice, payee.Invoice(100_000)), "on-chain wallet could not pay to claim")
		}
		small, own := alice.Pay(carol.Invoice(1000)), carol.Invoice(100_000)
		w.Drain()
		bob.Pay(own)
		w.Drain()
		require.True(t, small.Is(invoices.Settled), "a claim never costs more than its contract holds")
		require.True(t, own.Is(invoices.Settled), "a sender cannot be robbed for want of coins")

		w.Chain.Give(bob.Script, 500_000)
		w.Mine(1)
		again := alice.Pay(carol.Invoice(100_000))
		w.Drain()
		require.True(t, again.Is(invoices.Settled))
	})
}

func TestUnaskedContractsDoNotPriceAClaimOut(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
	d.route(1_000_000, 0)
	d.Drain()
	d.bob.Withdraw()
	reserve := d.bob.Links.Reserve()
	d.down.Stuff(59, 25_000_000, 5)
	d.Drain()
	require.Len(t, d.down.Owed(), 60)
	require.Equal(t, reserve, d.bob.Links.Reserve())
	d.Chain.Floor = highestMarket
	d.fight()
}

// Bob's one coin first goes to a close that is not worth the market's rate.
func TestUrgentClaimTakesItsCoinBackFromOneThatCannotPay(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
	d.down.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.HoldInvoice(200_000), Blocks: 40})
	d.ask(100, 5000)
	d.Drain()
	d.up.Stuff(59, 400_000, 100)
	d.Drain()
	d.up.FallSilentAfter(0)
	d.down.FallSilentAfter(0)
	require.NoError(t, d.Bills[0].Settle())
	d.bob.Withdraw()
	d.Mine(1)
	d.Chain.Floor, d.bob.Excused = highestMarket, 5000*1000
	require.GreaterOrEqual(t, d.fight().Gain(), world.Msat(penalty.Sat(195_000)))
}

func TestPeersFundingCannotFreezeTheReserve(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	bob.Withdraw()
	w.Chain.Give(bob.Script, 3*stake)
	w.Mine(1)
	held := alice.Pay(carol.HoldInvoice(500_000))
	w.Drain()
	o := alice.OpenChannel(bob)
	w.Drain()
	require.ErrorContains(t, o.Err, "coins that a shared funding does not touch")

	require.NoError(t, held.Settle())
	w.Drain()
	o = alice.OpenChannel(bob)
	w.Drain()
	require.NoError(t, o.Err)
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
