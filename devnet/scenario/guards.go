package scenario

import (
	"context"
	"errors"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The stories in which a secret, shown on chain, keeps an honest node whole.
var (
	payerVanishes = Scenario{
		Name:     "payer-vanishes",
		Summary:  "the sender disappears after round one: the payee cancels after δ, and nobody pays a penalty",
		Variants: payeeFirst,
		network:  impatientBob,
		play:     playPayerVanishes,
	}
	reverseGriefing = Scenario{
		Name:     "reverse-griefing",
		Summary:  "the upstream node refuses a cancel: the payee gets its deposit back on chain with r and s",
		Variants: payeeFirst,
		play:     playReverseGriefing,
	}
	onchainSettle = Scenario{
		Name:     "onchain-settle",
		Summary:  "x appears only on chain, just before expiry, and every forwarder still gets paid",
		Variants: payeeFirst,
		play:     playOnchainSettle,
	}
	colludingEnds = Scenario{
		Name:     "colluding-ends",
		Summary:  "a self-payer tries a refund with r while it claims with x, and no forwarder loses anything",
		Variants: payerFirst,
		network:  func(Variant) *topology.Topology { return row(circle.path...) },
		play:     playColludingEnds,
	}
)

// circle is the example with one node at both ends.
var circle = order{path: []string{"mallory", "dave", "charlie", "mallory"}, value: payment}

// cancelSpent is a condition: the payee has decided to show the r of a
// dispute, so its invoice names another cancellation hash.
func (t *transfer) cancelSpent(d *dispute) func(context.Context) error {
	return func(ctx context.Context) error {
		found, err := t.payee.LookupInvoice(ctx, &controlv1.LookupInvoiceRequest{PaymentHash: t.hash})
		if err == nil && d.secrets[found.GetInvoice().GetCancellationHash()] == "r" {
			err = errors.New("the attempt is still live")
		}
		return err
	}
}

func playPayerVanishes(ctx context.Context, s *Stage) error {
	if _, err := s.roundOne(ctx); err != nil {
		return err
	}
	d, err := s.dispute(ctx, "alice", "dave")
	if err != nil {
		return err
	}
	if s.variant.Commitment == Payer {
		if err := d.close(ctx, Payee, ""); err != nil {
			return err
		}
	}
	s.Step("Alice's process is killed")
	if err := s.Kill(ctx, "alice"); err != nil {
		return err
	}
	if err := s.outwait(ctx, "Charlie learns r from that, and cancels too"); err != nil {
		return err
	}
	if err := s.stillOpen(ctx, "dave", "charlie", "bob"); err != nil {
		return err
	}
	s.Step("Dave knows r, but has nobody to hand it to. He must show it on chain by block %d", d.expiry)
	if s.variant.Commitment == Payee {
		if err := d.close(ctx, Payee, "Dave has closed the channel with Alice, in time to claim"); err != nil {
			return err
		}
	}
	dave, _, _ := s.deposits()
	return d.claimed(ctx, claim{dave, "r and s", "Dave takes back his deposit"})
}

func playReverseGriefing(ctx context.Context, s *Stage) error {
	s.Step("Alice pays a hold invoice of Bob's, for 100,000 sat. Both rounds lock:")
	t, d, err := s.lockLast(ctx, heldExample)
	if err != nil {
		return err
	}
	_, _, bob := s.deposits()
	s.Step("Bob cancels. Charlie ignores him, hoping to take his deposit of %s sat by timeout at block %d", sats(bob), d.expiry)
	if err := errors.Join(s.Misbehave(ctx, "charlie", "refuse-cancel"), t.cancel(ctx)); err != nil {
		return err
	}
	if err := d.close(ctx, Payee, "Bob has closed the channel with Charlie, in time to claim"); err != nil {
		return err
	}
	if err := d.cancelled(ctx, t); err != nil {
		return err
	}
	s.Step("Charlie has won nothing. He read r from the chain, and cancels upstream to save his own deposit")
	return s.stillOpen(ctx, "alice", "dave", "charlie")
}

// cancelled follows Bob's cancel of the example from the chain to Alice.
func (d *dispute) cancelled(ctx context.Context, t *transfer) error {
	_, _, bob := d.deposits()
	if err := d.claimed(ctx,
		claim{bob, "r and s", "Bob takes back his deposit"},
		claim{payment, "s", "Charlie takes back his payment"},
	); err != nil {
		return err
	}
	return d.MineUntil(ctx, "the refund to reach alice", quiet, t.is(failed))
}

func playOnchainSettle(ctx context.Context, s *Stage) error {
	s.expectPaid("alice", "bob")

	s.Step("Alice sends Bob 100,000 sat. Bob will show x to nobody but the chain, and as late as he dares:")
	if err := s.Misbehave(ctx, "bob", "settle-on-chain"); err != nil {
		return err
	}
	t, d, err := s.lockLast(ctx, example)
	if err != nil {
		return err
	}
	_, _, bob := s.deposits()
	if err := d.close(ctx, Payee, "Bob has closed the channel with Charlie"); err != nil {
		return err
	}
	if err := d.claimed(ctx, claim{payment, "x", "Bob takes the payment"}, claim{bob, "x", "Bob takes back his deposit"}); err != nil {
		return err
	}
	if err := devnet.Wait(ctx, "x to reach alice", t.is(succeeded)); err != nil {
		return err
	}
	s.Step("Charlie reads x from Bob's transaction and settles with Dave off chain, and Dave with Alice")
	return s.stillOpen(ctx, "alice", "dave", "charlie")
}

func playColludingEnds(ctx context.Context, s *Stage) error {
	s.expectPaid("mallory", "mallory")
	dave, _, mallory := s.deposits()

	s.Step("Mallory pays herself 100,000 sat through Dave and Charlie. As the payee she made both x and r:")
	if err := s.Misbehave(ctx, "mallory", "withhold"); err != nil {
		return err
	}
	if _, err := s.lock(ctx, circle); err != nil {
		return err
	}
	first, err := s.dispute(ctx, "mallory", "dave")
	if err != nil {
		return err
	}
	last, err := s.dispute(ctx, "charlie", "mallory")
	if err != nil {
		return err
	}
	if err := first.tryRefund(ctx); err != nil {
		return err
	}
	if err := last.approach(ctx); err != nil {
		return err
	}
	if err := last.closedBy(ctx, Payee, "Mallory has closed the channel with Charlie too, to collect as the payee"); err != nil {
		return err
	}
	if err := last.claimed(ctx, claim{payment, "x", "Mallory takes Charlie's payment"}, claim{mallory, "x", "Mallory takes back her deposit"}); err != nil {
		return err
	}
	s.Step("Charlie reads x and settles with Dave off chain. Mallory's own payment is still there for Dave to claim")
	if err := first.claimed(ctx,
		claim{payment + 2*forwardFee, "x", "Dave takes Mallory's payment"},
		claim{dave, "x", "Dave takes back his deposit"},
	); err != nil {
		return err
	}
	return s.stillOpen(ctx, "dave", "charlie")
}

// tryRefund has Mallory offer r where the script of her payment asks for Dave's s.
func (d *dispute) tryRefund(ctx context.Context) error {
	d.Step("Her plan is to take her payment back from Dave with r, and then to collect Charlie's with x")
	if d.variant.Commitment == Payee {
		if err := d.close(ctx, Payer, ""); err != nil {
			return err
		}
	}
	if err := d.Misbehave(ctx, "mallory", "collude"); err != nil {
		return err
	}
	if d.variant.Commitment == Payer {
		if err := devnet.Wait(ctx, "mallory to close", d.Node("mallory").HasContracts(2)); err != nil {
			return err
		}
		if err := d.closedBy(ctx, Payer, "Mallory has closed the channel with Dave"); err != nil {
			return err
		}
	}
	var refusal string
	if err := devnet.Wait(ctx, "btcd to refuse the refund", func(ctx context.Context) (err error) {
		refusal, err = d.logged(ctx, "mallory", "btcd refused a claim", "by refund")
		return err
	}); err != nil {
		return err
	}
	d.Step("She signs a refund that shows r. The script asks for s, which only Dave knows, so btcd refuses it. From her log:")
	_, reason, _ := strings.Cut(refusal, " err=")
	reason, _, _ = strings.Cut(strings.Trim(reason, `"`), " (input witness")
	d.Detail("%s", strings.TrimPrefix(reason, "btcd refused the transaction ("))
	return nil
}

// logged finds a recent line of a node's log that has both texts.
func (s *Stage) logged(ctx context.Context, name, message, detail string) (string, error) {
	const recent = 200
	var log strings.Builder
	if err := s.Logs(ctx, name, &log, recent, false); err != nil {
		return "", err
	}
	for line := range strings.SplitSeq(log.String(), "\n") {
		if strings.Contains(line, message) && strings.Contains(line, detail) {
			return line, nil
		}
	}
	return "", errors.New(name + " has not logged that " + message)
}
