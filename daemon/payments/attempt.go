package payments

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// A payment with no route waits this long for a peer that is offline, or
	// for the stakes of leases that are about to end.
	offlineGrace = 3 * time.Second

	// After a failure that will pass, the pause doubles from firstPause to
	// longestPause. maxWaits of them last about eight seconds.
	firstPause   = 25 * time.Millisecond
	longestPause = time.Second
	maxWaits     = 12
	// Each attempt may lock deposits along its route, so their number is bounded too.
	maxRetries = 50

	// A full channel is tried again after busyPause. Where each try costs an attempt
	// fee, that doubles up to longestBusyPause.
	busyPause        = 4 * firstPause
	longestBusyPause = 32 * busyPause
)

// Waiting reports whether some payment needs an attempt.
func (s *Sender) Waiting() bool { return len(s.queue) != 0 }

// NextLaunch is the first moment at which a waiting payment may get an attempt,
// or zero if none waits. It has passed if one waits for a slot or for the chain.
func (s *Sender) NextLaunch() (next time.Time) {
	for _, f := range s.queue {
		if at := later(f.notBefore, f.since); next.IsZero() || at.Before(next) {
			next = at
		}
	}
	return next
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// Launch starts an attempt for each queued payment that can have one now.
// Payments that find every slot taken stay queued until their timeout.
func (s *Sender) Launch() {
	queue, blocked := s.queue, false
	s.queue, s.diagnosed = nil, 0
	for _, f := range queue {
		switch {
		case s.env.Now.UnixMilli() > f.DeadlineMS:
			s.end(f, Failed, "timed out: "+s.whyLate(f))
		case !s.env.Synced || blocked && !f.limited() || s.env.Now.Before(f.notBefore):
			s.queue = append(s.queue, f)
		default:
			outlets := s.sw.Outlets()
			blocked = len(outlets.Free) == 0 && outlets.Full != 0
			s.launch(f, outlets)
		}
	}
}

// whyLate says what a payment was still waiting for at its timeout.
func (s *Sender) whyLate(f *flight) string {
	if !s.env.Synced {
		return noChain
	}
	if err := s.whyNoRoute(f, s.request(f, s.sw.Outlets().Free)); err != nil {
		return err.Error()
	}
	if len(f.Payment.Attempts) == 0 {
		return "no channel had a free slot"
	}
	return s.withInfluence(f, f.Payment.Attempts[len(f.Payment.Attempts)-1].Failure)
}

func (s *Sender) launch(f *flight, outlets forwarding.Outlets) {
	req := s.request(f, outlets.Free)
	route, err := s.find(f, req)
	if f.limited() {
		f.Tries++
	}
	switch {
	case err == nil:
		s.attempt(f, route)
	case f.spent():
		s.giveUp(f, req, err)
	case outlets.Full != 0 || (outlets.Offline != 0 || awaitsStakes(err, outlets)) && s.env.Now.Sub(f.since) < offlineGrace:
		f.notBefore = s.env.Now.Add(firstPause)
		if f.limited() {
			f.notBefore = s.env.Now.Add(busyPause)
		} else if len(outlets.Free) == 0 {
			f.notBefore = s.env.Now
		}
		s.queue = append(s.queue, f)
	default:
		s.giveUp(f, req, err)
	}
}

// giveUp ends a payment for which a search has just failed.
func (s *Sender) giveUp(f *flight, req routing.Request, err error) {
	if !f.terse {
		err = cmp.Or(s.whyNoRoute(f, req), err)
	}
	s.end(f, Failed, err.Error())
}

// awaitsStakes reports whether other leases may be what fills our own channel's
// burn cap. Their stakes stay there for up to a second after they end.
func awaitsStakes(err error, outlets forwarding.Outlets) bool {
	cause, ok := errors.AsType[*routing.Error](err)
	return ok && cause.Reason == routing.BurnCap && cause.Hop == 0 &&
		slices.ContainsFunc(outlets.Free, func(c routing.LocalChannel) bool { return c.Funds.Staked != 0 })
}

func (s *Sender) attempt(f *flight, route *routing.Route) {
	p, key := &f.Payment, s.env.Secret()
	var packet []byte
	session, err := s.sessionOf(key, route)
	if err == nil {
		packet, err = session.Build(s.hops(f, route), p.Hash, f.Cancel)
	}
	if err != nil {
		s.end(f, Failed, err.Error())
		return
	}
	f.SessionKey, f.onion = &key, session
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
			Next: hop.Channel, Amount: hop.Amount, Deposit: hop.Deposit, Expiry: hop.Expiry, Lease: hop.Lease,
		}}
	}
	last := route.Last()
	hops[len(hops)-1] = onion.Hop{Node: last.Node, Payload: onion.Payload{
		Amount: last.Amount, Deposit: last.Deposit, Expiry: last.Expiry, Lease: last.Lease, PaymentSecret: f.request.PaymentSecret,
		Phi: s.cfg.Gamma.Phi(last.Deposit, penalty.Leg{Amount: last.Amount, Blocks: route.Height.Until(last.Expiry)}),
	}}
	for i := range hops {
		hops[i].Upgradable = f.request.Accountable && s.cfg.Protocol.Accountable()
	}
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
	p.AttemptFees += r.AttemptFee
	switch {
	case r.Preimage != nil:
		p.Preimage, p.Fee = r.Preimage, route.Fee()
		s.succeeded(route)
		s.end(f, Succeeded, "")
	case r.Griefed:
		p.Compensation = r.Compensation
		const held = "a node on the route held the payment and showed no secret"
		p.Attempts[len(p.Attempts)-1].Failure = held
		s.griefed(route)
		s.end(f, Griefed, held)
	case r.Failure != nil:
		s.failed(f, -1, r.Failure)
	default:
		hop, failure := s.decrypt(f, key, r.Reason)
		s.failed(f, hop, failure)
	}
}

func (s *Sender) sessionOf(key [32]byte, route *routing.Route) (*onion.Session, error) {
	nodes := make([]channel.NodeID, len(route.Hops))
	for i, hop := range route.Hops {
		nodes[i] = hop.Node
	}
	if s.cfg.MockOnions {
		return onion.NewMockSession(key, nodes)
	}
	return onion.NewSession(key, nodes)
}

// decrypt gives no failure if the error cannot be read.
func (s *Sender) decrypt(f *flight, key [32]byte, reason []byte) (hop int, failure *onion.Failure) {
	if f.onion == nil { // after a restart
		var err error
		if f.onion, err = s.sessionOf(key, f.Payment.Route()); err != nil {
			return -1, nil
		}
	}
	hop, failure, _ = f.onion.Decrypt(reason)
	return hop, failure
}

// failed learns from an attempt, and queues the next one or gives up.
func (s *Sender) failed(f *flight, hop int, failure *onion.Failure) {
	p, route := &f.Payment, f.Payment.Route()
	reason := s.cfg.Router.Explain(route, hop, failure)
	p.Attempts[len(p.Attempts)-1].Failure = reason
	verdict := f.session.Learn(s.env.Now, route, hop, failure)
	switch {
	case !f.spent() && s.retry(f, hop, failure, verdict):
		p.Phase = forwarding.Routing
		s.queue = append(s.queue, f)
		s.save(f)
		s.notify(f)
	case verdict == routing.GiveUp:
		s.end(f, Failed, reason)
	default:
		s.end(f, Failed, s.withInfluence(f, reason))
	}
}

func (s *Sender) retry(f *flight, hop int, failure *onion.Failure, verdict routing.Verdict) bool {
	var code onion.Code
	route := f.Payment.Route()
	if failure != nil {
		code, f.crowded = failure.Code, f.crowded || failure.Code == onion.StakeTooLarge
		if len(failure.Update) != 0 && hop >= 0 {
			if update, ok := s.cfg.Reprice(route.Hops[hop].Node, failure.Update); ok {
				f.session.Reprice(update)
			}
		}
	}
	switch {
	case code == onion.ChannelBusy && s.cfg.Protocol.AttemptFees() && hop >= 0:
		f.notBefore = s.env.Now.Add(min(busyPause<<min(f.busy, maxWaits), longestBusyPause))
		f.busy++
	case code == onion.ChannelBusy:
		f.notBefore = s.env.Now.Add(busyPause)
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
	case len(f.Options.Path) != 0 && (failure == nil || failure.Missing == 0 && len(failure.Update) == 0):
		// The same path is worth a new look only with a lighter mask or a new policy.
		return false
	}
	f.retries++
	return f.retries <= maxRetries
}
