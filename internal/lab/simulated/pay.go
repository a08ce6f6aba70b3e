package simulated

import (
	"cmp"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
)

func (e *engine) Pay(p lab.Payment, done func(lab.Outcome)) (cancel func()) {
	sender, payee := e.hosts[p.From], e.hosts[p.To]
	inv, request := e.invoice(payee, p)
	order := payments.Order{Invoice: inv.Text, Request: request, Terse: true, Options: payments.Options{Psi: p.Psi, MaxAttempts: p.Attempts}}
	for _, i := range p.Path {
		order.Options.Path = append(order.Options.Path, routing.Step{Channel: e.channels[i][0].ShortID()})
		order.Options.FeeLimit = new(penalty.MaxMSat)
	}
	ended := false
	watch := func(paid *payments.Payment) {
		if paid.Status == payments.InFlight {
			return
		}
		ended = true
		e.After(0, func() { done(e.outcome(paid)) })
		// The payee may be the last to hear that an attempt has ended.
		e.After(penalty.MaxGrace, func() { payee.ForgetInvoice(inv.Hash) })
	}
	e.schedule.Post(payee.Host, func() {
		e.must(payee.Invoices.Add(inv))
		e.schedule.Post(sender.Host, func() { e.must(sender.Payments.Pay(order, watch)) })
	})
	return func() {
		if !ended {
			e.schedule.Post(payee.Host, func() { e.must(payee.Switch.CancelInvoice(inv.Hash)) })
		}
	}
}

// invoice also gives what a sender would decode.
func (e *engine) invoice(payee *host, p lab.Payment) (*invoices.Invoice, *invoices.Request) {
	protocol := payee.Config.Channels.Protocol
	r := &invoices.Request{
		Amount: p.Amount, Created: e.world.Now, Expiry: invoices.DefaultExpiry, FinalExpiry: cmp.Or(p.FinalExpiry, payee.finalExpiry),
		Accountable: p.Hold && protocol.Accountable(),
	}
	if p.Hold {
		r.Hash = e.world.Secret()
	}
	inv, err := invoices.Issuer{Key: payee.Key, Protocol: protocol, Rand: e.world.Entropy}.Issue(*r, nil)
	if e.must(err); p.Hold {
		inv.MaxRent = new(penalty.MaxMSat)
	}
	r.Payee, r.Hash, r.PaymentSecret, r.Cancel, r.Accountable = payee.ID, inv.Hash, inv.PaymentSecret, inv.CancelHash(), inv.Accountable
	if protocol.Leases() {
		r.Features = []invoices.Feature{invoices.FeatureRent}
	}
	for _, l := range payee.hidden {
		if policy := l.Policy(); l.OffChain() {
			peer := payee.Links.ByID(l.ID()).Peer()
			r.Hints = append(r.Hints, []invoices.HintHop{{Node: peer, Channel: l.ShortID(), BaseFee: policy.BaseFee, FeePPM: policy.FeePPM, ExpiryDelta: policy.Delta}})
			if r.HintLimits == nil {
				r.HintLimits = map[channel.ShortID]penalty.Scarcity{}
			}
			r.HintLimits[l.ShortID()] = policy.Scarcity
		}
	}
	return inv, r
}

func (e *engine) outcome(p *payments.Payment) lab.Outcome {
	o := lab.Outcome{Status: p.Status, Attempts: len(p.Attempts), Fee: p.Fee, AttemptFees: p.AttemptFees, Compensation: p.Compensation, Failure: p.Failure}
	if route := p.Route(); route != nil {
		for _, hop := range route.Hops {
			o.Route = append(o.Route, e.names[hop.Node])
		}
	}
	return o
}
