package scenario

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The protocol's worked example: 100,000 sat over the paper's line at the
// default settings, with ψ = 0. These are written out, not computed, so that
// they check the daemons' arithmetic. All are in msat.
const (
	payment    = 100_000_000
	forwardFee = 1_100

	daveDeposit    = 120_002_640
	charlieDeposit = 200_003_520
	bobDeposit     = 240_003_520
)

// deposits are the example's, from Dave's to Bob's.
func (s *Stage) deposits() (dave, charlie, bob penalty.MSat) {
	if s.rented() {
		return 1_248_605, 2_313_711, 3_378_817
	}
	return daveDeposit, charlieDeposit, bobDeposit
}

const (
	// finalExpiry is how many blocks the last channel's contracts last.
	finalExpiry = 40
	// shortDelay is a to_self_delay that spares a story 144 empty blocks.
	shortDelay = "6"
	// shortTimeout is the δ of a payee that a story waits for.
	shortTimeout = "3s"

	succeeded = controlv1.PaymentStatus_PAYMENT_STATUS_SUCCEEDED
	failed    = controlv1.PaymentStatus_PAYMENT_STATUS_FAILED
	griefed   = controlv1.PaymentStatus_PAYMENT_STATUS_GRIEFED
)

// row joins each name to the next with a channel of the default size.
func row(names ...string) *topology.Topology {
	t := &topology.Topology{Gamma: penalty.DefaultGamma, Options: topology.Options{"toselfdelay": shortDelay}}
	for i, name := range names {
		if t.Node(name) == nil {
			t.Nodes = append(t.Nodes, topology.Node{Name: name})
		}
		if i > 0 {
			t.Channels = append(t.Channels, topology.Channel{
				Nodes: [2]string{names[i-1], name}, Balances: [2]penalty.Sat{topology.DefaultBalance, topology.DefaultBalance},
			})
		}
	}
	return t
}

func paperLine(Variant) *topology.Topology { return row("alice", "dave", "charlie", "bob") }

// impatientBob is the paper's line with a short δ. Only Bob has it, or a slow
// machine would make the others' proposals lapse.
func impatientBob(v Variant) *topology.Topology {
	t := paperLine(v)
	t.Node("bob").Options = topology.Options{"deposittimeout": shortTimeout}
	return t
}

// outwait tells how long Bob waits for a payment. With rent that is his grace,
// which it uses up by mining.
func (s *Stage) outwait(ctx context.Context, then string) error {
	if !s.rented() {
		s.Step("No payment reaches Bob within δ = %s, so he cancels. %s", shortTimeout, then)
		return nil
	}
	s.Step("No payment reaches Bob within his grace, which %d blocks use up, so he cancels. %s", freeBlocks, then)
	return s.Mine(ctx, freeBlocks)
}

// expectPaid expects the example's payment to go from sender to payee.
func (s *Stage) expectPaid(sender, payee string) {
	s.Expect(sender, Gain{Payments: -payment - 2*forwardFee})
	s.Expect("dave", Gain{Payments: forwardFee})
	s.Expect("charlie", Gain{Payments: forwardFee})
	s.Expect(payee, Gain{Payments: payment})
}

// expectBobPenalised expects Bob's deposit to be shared out along the line.
func (s *Stage) expectBobPenalised() {
	dave, charlie, bob := s.deposits()
	s.expectPenalty(example.path, dave, charlie, bob)
}

// transfer is a payment on its way.
type transfer struct {
	sender, payee *devnet.Node
	hash          string
	// preimage is set for a hold invoice.
	preimage string
}

// is makes a condition of the status that the sender gives the payment.
func (t *transfer) is(status controlv1.PaymentStatus) func(context.Context) error {
	return t.sender.PaymentIs(t.hash, status)
}

// arrived is a condition: the last channel's payment is irrevocable.
func (t *transfer) arrived(ctx context.Context) error {
	found, err := t.payee.LookupInvoice(ctx, &controlv1.LookupInvoiceRequest{PaymentHash: t.hash})
	if state := found.GetInvoice().GetState(); err == nil && state != controlv1.InvoiceState_INVOICE_STATE_ACCEPTED {
		return fmt.Errorf("the invoice is in %v", state)
	}
	return err
}

func (t *transfer) cancel(ctx context.Context) error {
	_, err := t.payee.CancelInvoice(ctx, &controlv1.CancelInvoiceRequest{PaymentHash: t.hash})
	return err
}

func (t *transfer) settle(ctx context.Context) error {
	_, err := t.payee.SettleInvoice(ctx, &controlv1.SettleInvoiceRequest{Preimage: t.preimage})
	return err
}

// order is a payment to send.
type order struct {
	// path runs from the sender to the payee.
	path       []string
	value, psi penalty.MSat
	// hold uses an invoice that waits to be settled or cancelled.
	hold bool
	// refused says that the sender's own channel has no room, so that no lease is signed.
	refused bool
	// once ends the sender's retries, and its wait for a slot, after a second.
	once bool
}

var (
	example     = order{path: []string{"alice", "dave", "charlie", "bob"}, value: payment}
	heldExample = order{path: example.path, value: payment, hold: true}
)

func (s *Stage) invoice(ctx context.Context, t *transfer, o order) (request string, err error) {
	if !o.hold {
		invoice, err := t.payee.AddInvoice(ctx, &controlv1.AddInvoiceRequest{AmountMsat: uint64(o.value)})
		t.hash = invoice.GetPaymentHash()
		return invoice.GetPaymentRequest(), err
	}
	var x [32]byte
	_, _ = rand.Read(x[:]) // it never fails
	hash := sha256.Sum256(x[:])
	t.preimage, t.hash = hex.EncodeToString(x[:]), hex.EncodeToString(hash[:])
	invoice, err := t.payee.AddHoldInvoice(ctx, &controlv1.AddHoldInvoiceRequest{AmountMsat: uint64(o.value), PaymentHash: t.hash})
	return invoice.GetPaymentRequest(), err
}

// send starts a payment, and does not wait for it.
func (s *Stage) send(ctx context.Context, o order) (*transfer, error) {
	t := &transfer{sender: s.Node(o.path[0]), payee: s.Node(o.path[len(o.path)-1])}
	request, err := s.invoice(ctx, t, o)
	if err != nil {
		return nil, err
	}
	options := &controlv1.RouteOptions{PsiMsat: new(uint64(o.psi))}
	for _, name := range o.path[1:] {
		options.Path = append(options.Path, s.Node(name).PubKey())
	}
	pay := &controlv1.PayInvoiceRequest{PaymentRequest: request, Options: options}
	if o.once {
		pay.TimeoutSeconds = 1
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	sent := time.Now()
	stream, err := t.sender.PayInvoice(ctx, pay)
	if err == nil {
		_, err = stream.Recv()
	}
	if err != nil {
		return nil, err
	}
	return t, s.track(ctx, o, t.hash, sent)
}

// deliver sends a payment that its payee will hold, and waits until it is there.
func (s *Stage) deliver(ctx context.Context, o order) (*transfer, error) {
	t, err := s.send(ctx, o)
	if err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, "the payment to reach "+t.payee.Name, t.arrived); err != nil {
		return nil, err
	}
	return t, s.Settle(ctx)
}

// lock is deliver, and tells what each channel locks.
func (s *Stage) lock(ctx context.Context, o order) (*transfer, error) {
	t, err := s.deliver(ctx, o)
	if err != nil {
		return nil, err
	}
	return t, s.showRoute(ctx, t)
}

// withheld is lock, for a Bob who withholds.
func (s *Stage) withheld(ctx context.Context, o order) (*transfer, error) {
	if err := s.Misbehave(ctx, "bob", "withhold"); err != nil {
		return nil, err
	}
	return s.lock(ctx, o)
}

// lockLast is lock, and follows the last channel.
func (s *Stage) lockLast(ctx context.Context, o order) (*transfer, *dispute, error) {
	t, err := s.lock(ctx, o)
	if err != nil {
		return nil, nil, err
	}
	d, err := s.dispute(ctx, o.path[len(o.path)-2], o.path[len(o.path)-1])
	return t, d, err
}

// showRoute tells the terms of each channel of a payment.
func (s *Stage) showRoute(ctx context.Context, t *transfer) error {
	sent, err := t.sender.Payment(ctx, t.hash)
	if err != nil {
		return err
	}
	route, payer := sent.GetRoute(), t.sender.Name
	table := report.Table{{"CHANNEL", "PAYMENT → msat", "← DEPOSIT msat", "EXPIRY", "BLOCKS"}}
	if s.rented() {
		table[0] = append(table[0], "WEIGHT msat", "STAKE msat", "ATTEMPT FEE msat")
	}
	for i, hop := range route.GetHops() {
		payee := s.NameOf(hop.GetPubKey())
		table.Add(payer+" → "+payee, amount.Group(hop.GetAmountMsat()), amount.Group(hop.GetDepositMsat()),
			fmt.Sprint(hop.GetExpiry()), fmt.Sprint(hop.GetExpiry()-route.GetHeight()))
		if s.rented() {
			table[i+1] = append(table[i+1], amount.Group(hop.GetWeightMsat()), amount.Group(hop.GetStakeMsat()), amount.Group(hop.GetAttemptFeeMsat()))
		}
		payer = payee
	}
	s.showTable(table)
	return nil
}

func (s *Stage) showTable(table report.Table) {
	for line := range strings.SplitSeq(table.String(), "\n") {
		s.Detail("%s", line)
	}
}

// emptied is a condition: each pair of neighbours in names has an active
// channel with no contract, lease or bill.
func (s *Stage) emptied(names ...string) func(context.Context) error {
	return func(ctx context.Context) error {
		for i, name := range names[1:] {
			c, err := s.Node(names[i]).ChannelWith(ctx, s.Node(name))
			if err != nil {
				return err
			}
			if !c.GetActive() || len(c.GetContracts()) > 0 {
				return fmt.Errorf("%s–%s is active: %t, and has %d contracts", names[i], name, c.GetActive(), len(c.GetContracts()))
			}
			if left := len(c.GetLeases()) + len(c.GetBills()); left > 0 {
				return fmt.Errorf("%s–%s has %d leases and bills", names[i], name, left)
			}
		}
		return nil
	}
}

// stillOpen waits for emptied, and tells it.
func (s *Stage) stillOpen(ctx context.Context, names ...string) error {
	if err := devnet.Wait(ctx, "the channels to be open and empty", s.emptied(names...)); err != nil {
		return err
	}
	var channels []string
	for i, name := range names[1:] {
		channels = append(channels, title(names[i])+"–"+title(name))
	}
	s.Detail("still open, with no contract left: %s", strings.Join(channels, ", "))
	return s.watch(ctx)
}

func title(name string) string { return strings.ToUpper(name[:1]) + name[1:] }

func sats[T ~int | ~int64 | ~uint64](msat T) string { return amount.Sats(uint64(msat)) }
