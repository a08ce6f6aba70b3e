package simulation

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

// These are what a user asks of a daemon. A host that is down ignores them.

// command runs a batch of one command, and gives its refusal.
func (h *host) command(run func() error) (err error) {
	h.do(func() {
		if err = run(); err != nil {
			h.logf("refuses: %v", err)
		}
	})
	return err
}

// bill is an invoice, with what only the world knows of it.
type bill struct {
	invoices.Request
	payee    *host
	text     string
	preimage channel.Preimage
	hold     bool
}

func (h *host) invoice(amount penalty.Sat) *bill     { return h.issue(amount.MSat(), false) }
func (h *host) holdInvoice(amount penalty.Sat) *bill { return h.issue(amount.MSat(), true) }

func (h *host) issue(amount penalty.MSat, hold bool) *bill {
	b := &bill{Request: invoices.Request{Amount: amount}, preimage: h.world.secret(), hold: hold}
	if hold {
		b.Hash = b.preimage.Hash()
	}
	return h.add(b)
}

// issueFor makes a hold invoice for a hash that someone else chose.
func (h *host) issueFor(hash channel.PaymentHash, amount penalty.Sat) *bill {
	return h.add(&bill{Request: invoices.Request{Amount: amount.MSat(), Hash: hash}, hold: true})
}

func (h *host) add(b *bill) *bill {
	w := h.world
	b.payee, b.Created, b.Expiry, b.FinalExpiry = h, w.now, invoices.DefaultExpiry, finalExpiry
	inv, err := invoices.Issuer{Key: h.key, Protocol: w.protocol, Rand: w.entropy}.Issue(b.Request, new(b.preimage))
	require.NoError(w.t, err)
	b.text, b.Payee, b.Hash, b.PaymentSecret, b.Cancel = inv.Text, h.id, inv.Hash, inv.PaymentSecret, inv.CancelHash()
	h.logf("issues %.8s for %d msat, hold %t", b.Hash, b.Amount, b.hold)
	require.NoError(w.t, h.command(func() error { return h.Invoices.Add(inv) }))
	w.bills = append(w.bills, b)
	return b
}

func (b *bill) settle() error {
	b.payee.logf("settles %.8s", b.Hash)
	return b.payee.command(func() error { return b.payee.Switch.SettleInvoice(b.preimage) })
}

func (b *bill) cancel() error {
	b.payee.logf("cancels %.8s", b.Hash)
	return b.payee.command(func() error { return b.payee.Switch.CancelInvoice(b.Hash) })
}

// stored is the payee's record, or nil if it has none or is down.
func (b *bill) stored() (inv *invoices.Invoice) {
	if b.payee.running() {
		inv, _ = b.payee.Invoices.Get(b.Hash)
	}
	return inv
}

func (b *bill) is(state invoices.State) bool {
	inv := b.stored()
	return inv != nil && inv.State == state
}

// order pays a bill with no mask, by the path given or else by any route.
func (b *bill) order(path ...*host) payments.Order {
	o := payments.Order{Invoice: b.text, Request: new(b.Request), Options: payments.Options{Psi: new(penalty.MSat)}}
	for _, hop := range path {
		o.Options.Path = append(o.Options.Path, routing.Step{Node: hop.id})
	}
	return o
}

func (h *host) submit(o payments.Order) error {
	h.logf("pays %.8s", o.Request.Hash)
	return h.command(func() error { return h.Payments.Pay(o, nil) })
}

// pay starts a payment, and delivers nothing.
func (h *host) pay(b *bill, path ...*host) *bill {
	require.NoError(h.world.t, h.submit(b.order(path...)))
	return b
}

func (h *host) payment(b *bill) *payments.Payment {
	p, err := h.Payments.Get(b.Hash)
	require.NoError(h.world.t, err)
	return p
}

// opening is the answer to an Open.
type opening struct {
	point wire.OutPoint
	err   error
}

func (h *host) openChannel(peer *host) *opening {
	return h.request(link.OpenRequest{Peer: peer.id, Local: stake, Remote: stake})
}

func (h *host) request(r link.OpenRequest) *opening {
	h.logf("opens a channel to %s", h.world.byID(r.Peer).name)
	o := new(opening)
	o.err = h.command(func() error {
		return h.Links.Open(r, func(point wire.OutPoint, err error) { o.point, o.err = point, err })
	})
	return o
}

func (h *host) close(l *link.Link, force bool) error {
	h.logf("closes its channel with %s, force %t", h.world.byID(l.Peer()).name, force)
	return h.command(func() error { return l.Close(link.CloseRequest{Force: force}, func(chainhash.Hash) {}) })
}

func (h *host) forceClose(peer *host) { require.NoError(h.world.t, h.close(h.linkTo(peer), true)) }

func (h *host) misbehave(mode string) {
	h.logf("misbehaves: %s", mode)
	h.rogue = h.rogue || mode != misbehave.Off
	require.NoError(h.world.t, h.command(func() error { return h.Misbehave(mode) }))
}

func (h *host) setFeeRate(rate channel.FeeRate) {
	h.logf("sets its fee rate to %d", rate)
	h.do(func() { h.Links.SetFeeRate(rate) })
}
