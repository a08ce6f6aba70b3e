package world

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

// These are what a user asks of a daemon. A host that is down ignores them.

// Command runs a batch of one command, and gives its refusal.
func (h *Host) Command(run func() error) (err error) {
	h.Do(func() {
		if err = run(); err != nil {
			h.logf("refuses: %v", err)
		}
	})
	return err
}

// Bill is an invoice, with what only the world knows of it.
type Bill struct {
	invoices.Request
	Payee    *Host
	text     string
	Preimage channel.Preimage
	// CancelSecret is the r of the first attempt.
	CancelSecret *channel.CancelSecret
	Hold         bool
	maxRent      *penalty.MSat
}

// Invoice makes one that settles by itself.
func (h *Host) Invoice(amount penalty.Sat) *Bill { return h.Issue(amount.MSat(), false) }

// HoldInvoice makes one that waits for Settle or Cancel.
func (h *Host) HoldInvoice(amount penalty.Sat) *Bill { return h.Issue(amount.MSat(), true) }

// LimitedHoldInvoice makes one that cancels itself before its rent exceeds maxRent.
func (h *Host) LimitedHoldInvoice(amount penalty.Sat, maxRent penalty.MSat) *Bill {
	x := channel.Preimage(h.World.Secret())
	return h.add(&Bill{Request: invoices.Request{Amount: amount.MSat(), Hash: x.Hash()}, Preimage: x, Hold: true, maxRent: &maxRent})
}

// AccountableHoldInvoice makes a hold invoice that promises not to hold.
func (h *Host) AccountableHoldInvoice(amount penalty.Sat) *Bill {
	x := channel.Preimage(h.World.Secret())
	return h.add(&Bill{Request: invoices.Request{Amount: amount.MSat(), Hash: x.Hash(), Accountable: true}, Preimage: x, Hold: true})
}

// Issue makes an invoice. An outsider must answer for its own.
func (h *Host) Issue(amount penalty.MSat, hold bool) *Bill {
	b := &Bill{Request: invoices.Request{Amount: amount}, Preimage: h.World.Secret(), Hold: hold}
	if hold {
		b.Hash = b.Preimage.Hash()
	}
	return h.add(b)
}

// IssueFor makes a hold invoice for a hash that someone else chose.
func (h *Host) IssueFor(hash channel.PaymentHash, amount penalty.Sat) *Bill {
	return h.add(&Bill{Request: invoices.Request{Amount: amount.MSat(), Hash: hash}, Hold: true})
}

func (h *Host) add(b *Bill) *Bill {
	w := h.World
	b.Payee, b.Created, b.Expiry, b.FinalExpiry = h, w.Now, invoices.DefaultExpiry, invoices.MinFinalExpiry
	inv, err := invoices.Issuer{Key: h.Key, Protocol: h.Config.Channels.Protocol, Rand: w.Entropy}.Issue(b.Request, new(b.Preimage))
	w.must(err)
	b.text, b.Request.Payee, b.Hash, b.PaymentSecret, b.Request.Cancel = inv.Text, h.ID, inv.Hash, inv.PaymentSecret, inv.CancelHash()
	b.CancelSecret, inv.MaxRent, b.Accountable = inv.Cancel, b.maxRent, inv.Accountable
	if h.Config.Channels.Protocol.Leases() {
		b.Features = append(b.Features, invoices.FeatureRent)
	}
	h.logf("issues %.8s for %d msat, hold %t", b.Hash, b.Amount, b.Hold)
	w.must(h.Command(func() error { return h.Invoices.Add(inv) }))
	w.Bills = append(w.Bills, b)
	return b
}

// Settle takes the payment that a hold invoice has accepted.
func (b *Bill) Settle() error {
	b.Payee.logf("settles %.8s", b.Hash)
	return b.Payee.Command(func() error { return b.Payee.Switch.SettleInvoice(b.Preimage) })
}

// Cancel withdraws the invoice.
func (b *Bill) Cancel() error {
	b.Payee.logf("cancels %.8s", b.Hash)
	return b.Payee.Command(func() error { return b.Payee.Switch.CancelInvoice(b.Hash) })
}

// Stored is the payee's record, or nil if it has none or is down.
func (b *Bill) Stored() (inv *invoices.Invoice) {
	if b.Payee.Running() {
		inv, _ = b.Payee.Invoices.Get(b.Hash)
	}
	return inv
}

// Is reports whether the payee has the invoice in a state.
func (b *Bill) Is(state invoices.State) bool {
	inv := b.Stored()
	return inv != nil && inv.State == state
}

// Order pays a bill with no mask, by the path given or else by any route.
func (b *Bill) Order(path ...*Host) payments.Order {
	o := payments.Order{Invoice: b.text, Request: new(b.Request), Options: payments.Options{Psi: new(penalty.MSat)}}
	for _, hop := range path {
		o.Options.Path = append(o.Options.Path, routing.Step{Node: hop.ID})
	}
	return o
}

// Submit starts a payment, or says why not.
func (h *Host) Submit(o payments.Order) error {
	h.logf("pays %.8s", o.Request.Hash)
	return h.Command(func() error { return h.Payments.Pay(o, nil) })
}

// Pay starts a payment, and delivers nothing.
func (h *Host) Pay(b *Bill, path ...*Host) *Bill {
	h.World.must(h.Submit(b.Order(path...)))
	return b
}

// Payment is the sender's record.
func (h *Host) Payment(b *Bill) *payments.Payment {
	p, err := h.Payments.Get(b.Hash)
	h.World.must(err)
	return p
}

// Opening is the answer to an Open.
type Opening struct {
	Point wire.OutPoint
	Err   error
}

// OpenChannel asks for the largest channel into which both put the same.
func (h *Host) OpenChannel(peer *Host) *Opening {
	each := peer.Config.Channels.MaxContribution
	return h.Request(link.OpenRequest{Peer: peer.ID, Local: each, Remote: each})
}

// Request asks for a channel, and delivers nothing.
func (h *Host) Request(r link.OpenRequest) *Opening {
	h.logf("opens a channel to %s", h.World.byID(r.Peer).Name)
	o := new(Opening)
	o.Err = h.Command(func() error {
		return h.Links.Open(r, func(point wire.OutPoint, err error) { o.Point, o.Err = point, err })
	})
	return o
}

// Close asks for a channel to be closed.
func (h *Host) Close(l *link.Link, force bool) error {
	h.logf("closes its channel with %s, force %t", h.World.byID(l.Peer()).Name, force)
	h.World.troubled = h.World.troubled || force && !h.Rogue && !h.World.byID(l.Peer()).Rogue
	return h.Command(func() error { return l.Close(link.CloseRequest{Force: force}, func(chainhash.Hash) {}) })
}

// ForceClose publishes the commitment of the oldest channel with peer.
func (h *Host) ForceClose(peer *Host) { h.World.must(h.Close(h.LinkTo(peer), true)) }

// GiveWay waives or concedes all of a payer's dispute.
func (h *Host) GiveWay(l *link.Link, payer channel.Side) error {
	return h.Command(func() error {
		given, err := l.GiveWay(payer, 0)
		h.tenureOf(l).conceded += int64(given)
		h.logf("gives %s way over %d msat", h.World.byID(l.Peer()).Name, given)
		return err
	})
}

// Misbehave sets a mode.
func (h *Host) Misbehave(mode string) {
	h.logf("misbehaves: %s", mode)
	h.Rogue = h.Rogue || mode != misbehave.Off
	h.World.must(h.Command(func() error { return h.Node.Misbehave(mode) }))
}

// SetFeeRate sets the rate for new transactions.
func (h *Host) SetFeeRate(rate channel.FeeRate) {
	h.logf("sets its fee rate to %d", rate)
	h.Do(func() { h.Links.SetFeeRate(rate) })
}

// Withdraw is sendcoins --sweepall: it leaves the wallet its reserve, as the
// change of a transaction at the node's own fee rate.
func (h *Host) Withdraw() {
	h.Do(func() {
		defer h.Links.Earmark(penalty.MaxMSat.Sat())()
		h.logf("withdraws all but %d sat", h.Links.Reserve())
		h.Wallet.sendAll(h.Links.FeeRate(), h.Links.Reserve(), h.Links.ClaimFeeRate())
	})
}
