package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/peers"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// invention is what a sender makes up. The rest of its terms are by the book.
type invention struct {
	// before are the terms that it pretends for the channel before the first.
	before penalty.Terms
	// lastTotal replaces the last channel's total, if it is set.
	lastTotal penalty.MSat
	// lastGrace is the usual one if zero.
	lastGrace time.Duration
}

// send starts one attempt along a path, and gives its attempt fee.
func (in invention) send(b *world.Bill, path ...*world.Host) penalty.MSat {
	w, last := path[0].World, len(path)-2
	tariff := penalty.Tariff{Gamma: penalty.DefaultRentGamma, Rho: penalty.DefaultRho}
	hops, before := make([]routing.Hop, last+1), in.before
	for i := range hops {
		l, after := path[i].LinkTo(path[i+1]), last-i
		leg := penalty.Leg{Amount: b.Amount + penalty.MSat(after)*baseFee, Blocks: finalExpiry + penalty.Blocks(after)*expiryDelta}
		t := tariff.Next(before, penalty.LeasedLeg{Leg: leg, Scarcity: l.Channel().Rules.Scarcity()})
		if i == last && in.lastTotal != 0 {
			stake := max(t.Stake, tariff.Rho.Rent(in.lastTotal, leg.Blocks.Duration()))
			t.Deposit, t.Stake, t.Total, t.Weight = t.Deposit+2*(stake-t.Stake), stake, in.lastTotal, in.lastTotal-before.Total
		}
		hops[i] = routing.Hop{
			Node: path[i+1].ID, Channel: l.ShortID(), Amount: leg.Amount, Deposit: t.Deposit,
			Expiry: w.Chain.Height().Plus(leg.Blocks), Weight: t.Weight, Lease: t.Lease,
		}
		before = t
	}
	end := &hops[last]
	if end.Lease.Grace = in.lastGrace; in.lastGrace == 0 {
		end.Lease.Grace = penalty.LastGrace
	}
	end.Lease.Fee = tariff.Rho.Rent(max(end.Weight, end.Lease.Total.Over(penalty.Leverage+1)), end.Lease.Grace)
	layers := make([]onion.Hop, len(hops))
	layers[last] = onion.Hop{Node: end.Node, Payload: onion.Payload{
		Amount: end.Amount, Deposit: end.Deposit, Expiry: end.Expiry, Lease: end.Lease, PaymentSecret: b.PaymentSecret,
	}}
	for i := last - 1; i >= 0; i-- {
		out := hops[i+1]
		hops[i].Lease.Grace, hops[i].Lease.Fee = out.Lease.Grace+penalty.GraceStep, tariff.IncomingFee(out.Lease, out.Weight, 0)
		layers[i] = onion.Hop{Node: hops[i].Node, Payload: onion.Payload{
			Next: out.Channel, Amount: out.Amount, Deposit: out.Deposit, Expiry: out.Expiry, Lease: out.Lease,
		}}
	}
	hashes := channel.Hashes{Payment: b.Hash, Cancel: b.CancelSecret.Hash()}
	packet, err := onion.Build(w.Secret(), layers, hashes.Payment, hashes.Cancel)
	require.NoError(w.T, err)
	path[0].Do(func() {
		require.Nil(w.T, path[0].Switch.Send(forwarding.Attempt{First: hops[0], Hashes: hashes, Packet: packet}))
	})
	return hops[0].Lease.Fee
}

// pretending is a channel before the first with this total, in sat.
func pretending(total penalty.Sat) penalty.Terms {
	return penalty.Terms{Lease: penalty.Lease{Total: total.MSat()}}
}

// ledgerGain is what a host's books say that it has gained, before miners' fees.
func ledgerGain(h *world.Host) (gain int64) {
	for _, kind := range []ledger.Kind{ledger.RoutingFee, ledger.PaymentReceived, ledger.Compensation, ledger.AttemptFeeReceived, ledger.RentReceived} {
		gain += int64(h.Ledger.Total(kind))
	}
	for _, kind := range []ledger.Kind{ledger.PaymentFee, ledger.PaymentSent, ledger.Penalty, ledger.AttemptFeePaid, ledger.RentPaid, ledger.Burned} {
		gain -= int64(h.Ledger.Total(kind))
	}
	return gain
}

// deliverBetween lets two hosts talk, while all other messages wait.
func deliverBetween(w *world.World, a, b *world.Host) {
	for {
		there, back := w.Pipe(a, b), w.Pipe(b, a)
		switch turn := b.Links.NextTurn(); {
		case len(there.Queue) != 0:
			there.Deliver()
		case len(back.Queue) != 0:
			back.Deliver()
		case !turn.IsZero():
			w.Wait(turn.Sub(w.Now))
		default:
			return
		}
	}
}

// A round is stored before it is sent, and is sent again on each connection. One
// that the transport refuses stops the channel for good.
func TestARoundOfLeasesFitsInAFrame(t *testing.T) {
	w := newWorld(t, shape{protocol: channel.HTLCGPRent, hosts: 3, slots: channel.MaxLocks}, 1)
	w.Heal()
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	largest := map[*world.Host]int{}
	w.Tamper = func(p *world.Pipe, m *world.Message) bool {
		largest[p.From] = max(largest[p.From], proto.Size(m))
		return proto.Size(m) <= peers.MaxFrameSize
	}
	// Bob passes a dear lease on. Cheap ones arrive before he has the turn again.
	b := carol.Invoice(1000)
	invention{before: pretending(240_000_000)}.send(b, alice, bob, carol)
	deliverBetween(w, alice, bob)
	for _, burst := range []int{120, 119} {
		for range burst {
			invention{}.send(b, alice, bob, carol)
		}
		deliverBetween(w, alice, bob)
	}
	for range finalExpiry {
		w.Pass(10 * time.Minute)
		w.Heal()
		w.Mine(1)
	}
	require.LessOrEqual(t, largest[alice], peers.MaxFrameSize)
	require.LessOrEqual(t, largest[bob], peers.MaxFrameSize, "in msat, Alice has gained %d, Bob %d and Carol %d, and their channel is %v",
		ledgerGain(alice), ledgerGain(bob), ledgerGain(carol), bob.LinkTo(carol).Phase())
	w.RequireNoClose()
}

// Alice sees that Carol has gone silent before Bob drops her, and only then strikes.
func TestALeaseSentToADeadNodeLeavesNoDispute(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	// The stake is all but half of the burn cap.
	fee := invention{lastTotal: 555_500_000_000, lastGrace: penalty.MinGrace}.send(carol.Invoice(1000), alice, bob, carol)
	w.RunTo(bob, carol, "commit")
	carol.Crash()
	w.Pass(3*time.Hour + time.Minute)
	w.Heal()
	w.Pass(time.Minute)
	require.Zero(t, bob.Ledger.Total(ledger.RentPaid), "the outage has cost Bob nothing")
	require.Zero(t, claimOn(bob, carol), "Alice paid %d msat", fee)
}

// The fee pays for a seventeenth of the total for five seconds, and the hold for all of it.
func TestAnInventedTotalMilksAHoldInvoiceOnlyToItsLimit(t *testing.T) {
	w, alice, bob, _ := tenants(t)
	b := bob.HoldInvoice(1000)
	invention{before: pretending(500_000_000), lastGrace: penalty.MinGrace}.send(b, alice, bob)
	for range 2 * 60 {
		w.Pass(time.Second)
	}
	require.True(t, b.Is(invoices.Cancelled))
	require.LessOrEqual(t, ledgerGain(alice), int64(100_000), "the default limit")
}

// A weight includes the deposit, so no deposit is ever 250 times its weight.
func TestASmallInvoiceRisksNoHugeDeposit(t *testing.T) {
	w, alice, bob, _ := tenants(t)
	alice.Misbehave("no-pay")
	fee := invention{before: penalty.Terms{Deposit: 1_900_000_000}}.send(bob.Invoice(1000), alice, bob)
	w.Drain()
	bob.Crash()
	w.Mine(int(finalExpiry) + 3*depth)
	require.LessOrEqual(t, alice.Ledger.Total(ledger.Compensation), penalty.MSat(250*1_000_000), "Alice paid %d msat", fee)
}

// Without btcd a payee does not settle. It must not hold on at any price.
func TestAPayeeWithoutItsChainKeepsItsLimitOnRent(t *testing.T) {
	const limit = 100_000 // the default for so small an invoice
	w, alice, bob, _ := tenants(t)
	invention{before: pretending(100_000_000)}.send(bob.Invoice(1000), alice, bob)
	w.RunTo(alice, bob, "pay")
	bob.LoseChain()
	for range 6 * 60 {
		w.Pass(time.Second)
	}
	w.Pass(time.Hour)
	w.Heal()
	w.Pass(2 * time.Second)
	require.InDelta(t, limit-500, uint64(bob.Ledger.Total(ledger.RentPaid)), 500)
}

func TestACloseSaysThatItWaitsForABill(t *testing.T) {
	w, alice, bob, _ := tenants(t)
	w.Tamper = func(_ *world.Pipe, m *world.Message) bool { return !world.Is(m, "accept") }
	alice.Pay(bob.Invoice(1000))
	w.Drain()
	l := bob.LinkTo(alice)
	require.NoError(t, bob.Close(l, false))
	w.Pass(20 * time.Second)
	require.Zero(t, l.Status().ClosingTxid)
	require.NotEmpty(t, l.Status().CloseWaitsFor)
}

// The payer counts until the release is irrevocable, and a bill cannot change once it is signed.
func TestAPayeeConcedesAnOutageThatCameAfterItsBill(t *testing.T) {
	for _, lost := range []string{"commit", "revoke"} {
		w, alice, bob, _ := tenants(t, noAllowance)
		b := alice.Pay(bob.HoldInvoice(100_000))
		w.Drain()
		require.NoError(t, b.Settle())
		w.RunTo(bob, alice, lost).Take()
		bob.Crash()
		w.Pass(carolsGrace + time.Second + time.Hour)
		w.Heal()
		requireRent(w, 0, hourlyRent, 0)
	}
}

// Whoever is told that a settle has worked hands over the goods.
func TestNoSettleIsTakenThatTheLimitOnRentCouldUndo(t *testing.T) {
	w, alice, bob, _ := tenants(t)
	b := bob.HoldInvoice(100_000)
	invention{before: pretending(500_000_000)}.send(b, alice, bob)
	w.Pass(9*time.Minute + 30*time.Second) // 983 sat of a limit of 1,000
	require.True(t, b.Is(invoices.Accepted))
	bob.LoseChain()
	require.ErrorContains(t, b.Settle(), "not settled")
	w.Heal()
	require.NoError(t, b.Settle())
	require.True(t, b.Is(invoices.Settled))
}
