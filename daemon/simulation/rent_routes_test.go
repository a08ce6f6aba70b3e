package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// lineAttemptFee pays for a slot on Bob's channel to Carol, and as much for Carol.
const lineAttemptFee = 2 * slotPrice

// payOut submits an order, and lets time pass until the payment has ended.
func payOut(h *world.Host, b *world.Bill, change func(*payments.Options)) *payments.Payment {
	o := b.Order()
	change(&o.Options)
	require.NoError(h.World.T, h.Submit(o))
	return awaitEnd(h, b)
}

func awaitEnd(h *world.Host, b *world.Bill) *payments.Payment {
	w, deadline := h.World, h.World.Now.Add(2*payments.DefaultTimeout)
	for w.Drain(); h.Payment(b).Status == payments.InFlight; w.Pass(100 * time.Millisecond) {
		require.True(w.T, w.Now.Before(deadline), "the payment does not end")
	}
	return h.Payment(b)
}

func asOrdered(*payments.Options)  {}
func drawMask(o *payments.Options) { o.Psi = nil }

func limitFee(limit penalty.MSat) func(*payments.Options) {
	return func(o *payments.Options) { o.FeeLimit = &limit }
}

func TestMaskedLeasesPassEveryNodesChecks(t *testing.T) {
	for _, gamma := range []penalty.Gamma{penalty.DefaultRentGamma, 0} {
		w := newWorld(t, line(channel.HTLCGPRent), 1)
		for _, h := range w.Hosts {
			h.Config.Gamma = gamma
		}
		w.Heal()
		alice, carol := w.Hosts[0], w.Hosts[2]
		for _, amount := range []penalty.Sat{1, 353, 354, 100_000} {
			p := payOut(alice, carol.Invoice(amount), drawMask)
			require.Equal(t, payments.Succeeded, p.Status, p.Failure)
			require.Len(t, p.Attempts, 1)
			// Each pretended channel takes at least a slot of 1,000,000 sat.
			require.GreaterOrEqual(t, p.Route().Psi, penalty.Sat(penalty.MinMaskHops*1_000_000).MSat())
		}
	}
}

func TestTheMaskIsLightenedToFitTheBurnCap(t *testing.T) {
	w := newWorld(t, line(channel.HTLCGPRent), 1)
	for _, h := range w.Hosts {
		h.Config.Gamma, h.Config.Channels.Rent.Rho = 0, 6*penalty.DefaultRho
	}
	w.Heal()
	alice, carol := w.Hosts[0], w.Hosts[2]
	// At this rent the heavier draws stake more than the cap of 40,000 sat allows.
	for range 4 {
		p := payOut(alice, carol.Invoice(1000), drawMask)
		require.Equal(t, payments.Succeeded, p.Status, p.Failure)
		require.NotZero(t, p.Route().Psi)
	}
}

func TestTheFeeLimitCoversTheAttemptFee(t *testing.T) {
	_, alice, _, carol := tenants(t)
	b := carol.Invoice(1000)
	p := payOut(alice, b, limitFee(baseFee+lineAttemptFee-1))
	require.Contains(t, p.Failure, "what would fit: --fee_limit 50.100")
	require.Zero(t, alice.Ledger.Total(ledger.AttemptFeePaid))
	require.Equal(t, payments.Succeeded, payOut(alice, b, limitFee(baseFee+lineAttemptFee)).Status)

	quoted := func(o *payments.Options) { o.FeeLimit, o.QuotedFee = new(baseFee), true }
	require.Equal(t, payments.Succeeded, payOut(alice, carol.Invoice(1000), quoted).Status)
}

func TestRetriesUseUpTheFeeLimitAcrossARestart(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	b := carol.Invoice(1000)
	bob.LoseChain()
	o := b.Order()
	o.Options.FeeLimit = new(baseFee + 3*lineAttemptFee)
	require.NoError(t, alice.Submit(o))
	w.Drain()
	require.Equal(t, lineAttemptFee, alice.Payment(b).AttemptFees)
	alice.Restart()
	w.Connect(alice, bob)

	p := awaitEnd(alice, b)
	require.Equal(t, 3*lineAttemptFee, p.AttemptFees)
	require.Equal(t, p.AttemptFees, alice.Ledger.Total(ledger.AttemptFeePaid))
	require.Contains(t, p.Failure, "failed attempts have cost 0.300 sat in attempt fees")
	require.Contains(t, p.Failure, "the fee limit of 50.300 sat")
	require.Contains(t, p.Failure, "cannot reach its btcd")
}

func TestAForwarderThatStatesTinyLimitsAndRejectsGainsLittle(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	first, second := carol.Invoice(1000), carol.Invoice(1000)
	bob.LoseChain()
	// With one slot in a channel of a bitcoin, an attempt costs 10 sat.
	c, _ := w.Graph.Channel(bob.LinkTo(carol).ShortID())
	policy := bob.LinkTo(carol).Policy()
	c.Capacity, policy.Scarcity.Slots, c.Policies = 100_000_000, 1, [2]*routing.Policy{&policy, &policy}
	w.Graph.AddChannel(c)

	require.Contains(t, payOut(alice, first, asOrdered).Failure, "the 20 sat that a payment risks on them without --fee_limit")
	require.EqualValues(t, 20_000, alice.Ledger.Total(ledger.AttemptFeePaid))
	require.EqualValues(t, 50_000, payOut(alice, second, limitFee(baseFee+55_000)).AttemptFees, "the user asked")
}

func TestAFullChannelIsRetriedEverMoreSlowly(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	for range maxLocks {
		bob.Pay(carol.HoldInvoice(1000))
	}
	w.Drain()
	p := payOut(alice, carol.Invoice(1000), asOrdered)
	require.Contains(t, p.Failure, "all its slots")
	// Pauses of 0.1 to 1.6 s, and then of 3.2 s for the rest of a minute.
	require.InDelta(t, 1+5+17, uint64(p.AttemptFees/lineAttemptFee), 1)
}

func TestAPaymentWaitsForTheStakesOfTheLast(t *testing.T) {
	_, alice, bob, _ := tenants(t)
	// Of Bob's burn cap of 40,000 sat these masks take 15,300 and then 38,250.
	for _, psi := range []penalty.Sat{200_000_000, 500_000_000} {
		p := payOut(alice, bob.Invoice(10_000), func(o *payments.Options) { o.Psi = new(psi.MSat()) })
		require.Equal(t, payments.Succeeded, p.Status, p.Failure)
	}
}

func TestAllThatAChannelHasRoomForCanBePaid(t *testing.T) {
	_, alice, bob, _ := tenants(t)
	// The stakes are above the dust limit, so the commitment gains the burn output too.
	mask := func(o *payments.Options) { o.Psi = new(penalty.Sat(10_000_000).MSat()) }
	send := alice.Switch.Outlets().Free[0].Send
	o := bob.Issue(0, false).Order()
	mask(&o.Options)
	for o.Amount = send; ; {
		_, err := alice.Payments.Route(o)
		if err == nil {
			break
		}
		var short *routing.Error
		require.ErrorAs(t, err, &short, "only the router refuses")
		o.Amount -= short.Missing
	}
	require.Less(t, send-o.Amount, penalty.Sat(500).MSat())
	p := payOut(alice, bob.Issue(o.Amount, false), mask)
	require.Equal(t, payments.Succeeded, p.Status, p.Failure)
}

func TestAnInvoiceOfTheOtherDepositProtocolIsRefusedAtOnce(t *testing.T) {
	_, plain, _, plainPayee := script(t, line(channel.HTLCGP))
	_, tenant, _, landlord := tenants(t)
	pay := func(sender, payee *world.Host) error {
		o := payee.Invoice(1000).Order()
		var err error
		o.Request, err = invoices.Decode(o.Invoice)
		require.NoError(t, err)
		return sender.Submit(o)
	}
	require.ErrorContains(t, pay(plain, landlord), "this node's htlc-gp: it requires rent, so the payee runs htlc-gp-rent")
	require.ErrorContains(t, pay(tenant, plainPayee), "does not require rent, so the payee runs htlc-gp.")
}

func TestASenderKnowsWhatALastNodeWillDeposit(t *testing.T) {
	_, alice, bob, _ := tenants(t)
	p := payOut(alice, bob.Invoice(1000), func(o *payments.Options) { o.Psi = new(penalty.Sat(500_000_000).MSat()) })
	require.Contains(t, p.Failure, "a payee deposits at most 290000 sat")
	require.Empty(t, p.Attempts)
}
