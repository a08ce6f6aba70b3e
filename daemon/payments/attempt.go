package payments

import (
	"errors"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// A payment with no route waits this long for a peer that is offline.
	offlineGrace = 3 * time.Second

	// After a failure that will pass, the pause doubles from firstPause to
	// longestPause. maxWaits of them last about eight seconds.
	firstPause   = 25 * time.Millisecond
	longestPause = time.Second
	maxWaits     = 12
	// Each attempt may lock deposits along its route, so their number is bounded too.
	maxRetries = 50

	minFeeLimit     penalty.MSat = 1_000_000
	feeLimitPercent penalty.MSat = 5
)

// Waiting reports whether some payment needs an attempt.
func (s *Sender) Waiting() bool { return len(s.queue) != 0 }

// Launch starts an attempt for each queued payment that can have one now.
// Payments that find every slot taken stay queued until their timeout.
func (s *Sender) Launch() {
	queue, blocked := s.queue, !s.env.Synced
	s.queue = nil
	for _, f := range queue {
		switch {
		case s.env.Now.UnixMilli() > f.DeadlineMS:
			s.end(f, Failed, "timed out: "+f.lastFailure(s.env.Synced))
		case blocked || s.env.Now.Before(f.notBefore):
			s.queue = append(s.queue, f)
		default:
			outlets := s.sw.Outlets()
			blocked = len(outlets.Free) == 0 && outlets.Full != 0
			s.launch(f, outlets)
		}
	}
}

func (f *flight) lastFailure(synced bool) string {
	switch n := len(f.Payment.Attempts); {
	case n != 0:
		return f.Payment.Attempts[n-1].Failure
	case !synced:
		return "the node is still catching up with the chain"
	}
	return "no channel had a free slot"
}

func (s *Sender) launch(f *flight, outlets forwarding.Outlets) {
	route, err := s.find(f, outlets.Free)
	switch {
	case err == nil:
		s.attempt(f, route)
	case outlets.Full != 0 || outlets.Offline != 0 && s.env.Now.Sub(f.since) < offlineGrace:
		f.notBefore = s.env.Now.Add(firstPause)
		if len(outlets.Free) == 0 {
			f.notBefore = s.env.Now
		}
		s.queue = append(s.queue, f)
	case outlets.Offline != 0:
		s.end(f, Failed, fmt.Sprintf("%v (the peer is offline on %d of this node's channels)", err, outlets.Offline))
	default:
		s.end(f, Failed, err.Error())
	}
}

// Route finds the route that an order would try first, and locks nothing. The
// order's Request may name only a payee, an amount and a final expiry.
func (s *Sender) Route(o Order) (*routing.Route, error) {
	amount, err := s.check(&o)
	if err != nil {
		return nil, err
	}
	if !s.env.Synced {
		return nil, step.Refuse(step.Unavailable, "the node is still catching up with the chain")
	}
	f := &flight{Payment: Payment{Amount: amount}, Options: o.Options, request: o.Request, session: s.cfg.Router.NewSession(), mask: s.mask(o.Options)}
	return s.find(f, s.sw.Outlets().Free)
}

func (s *Sender) find(f *flight, local []routing.LocalChannel) (*routing.Route, error) {
	amount, o := f.Payment.Amount, &f.Options
	req := routing.Request{
		Source: s.cfg.Self, Target: f.request.Payee, Amount: amount, Height: s.env.Height, Now: s.env.Now,
		FinalExpiry: f.request.FinalExpiry, Gamma: s.cfg.Gamma, Mask: f.mask,
		DepositMultiple: s.cfg.Limits.DepositMultiple, DepositShare: s.cfg.Limits.DepositShare,
		Local: local, Hints: f.request.Hints,
		FeeLimit: o.FeeLimit, DepositLimit: o.DepositLimit, Outgoing: o.Outgoing, LastHop: o.LastHop,
	}
	if req.FeeLimit == nil {
		req.FeeLimit = new(max(minFeeLimit, amount/100*feeLimitPercent))
	}
	route, err := s.search(f, req)
	// Whether a payment can be made should not depend on the draw, so fall back
	// to the lightest mask that the protocol allows.
	cause, _ := errors.AsType[*routing.Error](err)
	if cause != nil && cause.Reason != routing.UnknownNode && f.mask.Hops != 0 && s.cfg.Gamma != 0 {
		req.Mask = f.mask.Lightened()
		route, err = s.search(f, req)
	}
	return route, err
}

func (s *Sender) search(f *flight, req routing.Request) (*routing.Route, error) {
	if len(f.Options.Path) != 0 {
		return s.cfg.Router.Build(req, f.Options.Path)
	}
	return f.session.Find(req)
}

func (s *Sender) attempt(f *flight, route *routing.Route) {
	p, key := &f.Payment, s.env.Secret()
	packet, err := onion.Build(key, s.hops(f, route), p.Hash, f.Cancel)
	if err != nil {
		s.end(f, Failed, err.Error())
		return
	}
	f.SessionKey = &key
	p.Attempts = append(p.Attempts[max(0, len(p.Attempts)+1-maxAttemptsKept):], Attempt{Route: route})
	s.save(f)
	hashes := channel.Hashes{Payment: p.Hash, Cancel: f.Cancel}
	if failure := s.sw.Send(forwarding.Attempt{First: route.Hops[0], Hashes: hashes, Fee: route.Fee(), Packet: packet}); failure != nil {
		s.Finished(p.Hash, &forwarding.Result{Failure: failure})
	}
}

// hops tells each forwarder the terms of its outgoing channel, and the payee
// those of its incoming one.
func (s *Sender) hops(f *flight, route *routing.Route) []onion.Hop {
	hops := make([]onion.Hop, len(route.Hops))
	for i, hop := range route.Hops[1:] {
		hops[i] = onion.Hop{Node: route.Hops[i].Node, Payload: onion.Payload{
			Next: hop.Channel, Amount: hop.Amount, Deposit: hop.Deposit, Expiry: hop.Expiry,
		}}
	}
	last := route.Last()
	hops[len(hops)-1] = onion.Hop{Node: last.Node, Payload: onion.Payload{
		Amount: last.Amount, Deposit: last.Deposit, Expiry: last.Expiry, PaymentSecret: f.request.PaymentSecret,
		Phi: s.cfg.Gamma.Phi(last.Deposit, penalty.Leg{Amount: last.Amount, Blocks: route.Height.Until(last.Expiry)}),
	}}
	return hops
}

// Progressed implements forwarding.Origin.
func (s *Sender) Progressed(hash channel.PaymentHash, phase forwarding.Phase) {
	if f := s.flights[hash]; f != nil && f.Payment.Phase != phase {
		f.Payment.Phase = phase
		s.notify(f)
	}
}

// Finished implements forwarding.Origin.
func (s *Sender) Finished(hash channel.PaymentHash, r *forwarding.Result) {
	f := s.flights[hash]
	if f == nil || f.SessionKey == nil {
		return
	}
	p, key := &f.Payment, *f.SessionKey
	route := p.Route()
	f.SessionKey, p.Phase = nil, forwarding.Released
	switch {
	case r.Preimage != nil:
		p.Preimage, p.Fee = r.Preimage, route.Fee()
		s.cfg.Router.Succeeded(s.env.Now, route)
		s.end(f, Succeeded, "")
	case r.Griefed:
		p.Compensation = r.Compensation
		p.Attempts[len(p.Attempts)-1].Failure = "a node on the route held the payment and showed no secret"
		s.cfg.Router.Griefed(s.env.Now, route)
		s.end(f, Griefed, f.lastFailure(true))
	case r.Failure != nil:
		s.failed(f, -1, r.Failure)
	default:
		nodes := make([]channel.NodeID, len(route.Hops))
		for i, hop := range route.Hops {
			nodes[i] = hop.Node
		}
		hop, failure, _ := onion.Decrypt(key, nodes, r.Reason) // a nil failure says as much
		s.failed(f, hop, failure)
	}
}

// failed learns from an attempt, and queues the next one or gives up.
func (s *Sender) failed(f *flight, hop int, failure *onion.Failure) {
	p, route := &f.Payment, f.Payment.Route()
	reason := s.cfg.Router.Explain(route, hop, failure)
	p.Attempts[len(p.Attempts)-1].Failure = reason
	verdict := f.session.Learn(s.env.Now, route, hop, failure)
	if s.retry(f, hop, failure, verdict) {
		p.Phase = forwarding.Routing
		s.queue = append(s.queue, f)
		s.save(f)
		s.notify(f)
	} else {
		s.end(f, Failed, reason)
	}
}

func (s *Sender) retry(f *flight, hop int, failure *onion.Failure, verdict routing.Verdict) bool {
	var code onion.Code
	route := f.Payment.Route()
	if failure != nil {
		code = failure.Code
		if len(failure.Update) != 0 && hop >= 0 {
			if update, ok := s.cfg.Reprice(route.Hops[hop].Node, failure.Update); ok {
				f.session.Reprice(update)
			}
		}
	}
	switch {
	case code == onion.ChannelBusy:
		f.notBefore = s.env.Now.Add(4 * firstPause)
		return true
	case code == onion.CancelHashSpent && hop == len(route.Hops)-1:
		f.Cancel = failure.FreshCancel
	case verdict == routing.GiveUp, code == onion.DepositTimeout:
		// After δ, another try would only tie up the payee's money again.
		return false
	case verdict == routing.Wait:
		f.notBefore = s.env.Now.Add(min(firstPause<<f.waits, longestPause))
		f.waits++
		return f.waits <= maxWaits
	case len(f.Options.Path) != 0:
		return false
	}
	f.retries++
	return f.retries <= maxRetries
}
