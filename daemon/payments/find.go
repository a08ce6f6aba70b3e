package payments

import (
	"cmp"
	"errors"
	"math"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	maxDiagnoses = 8

	noChain = "this node cannot reach its btcd or is still catching up with the chain, and starts no payment until then"
)

// LightestMask is the most to which any sender falls back when deposits do not fit.
func LightestMask() penalty.Mask {
	return penalty.Mask{Slack: math.MaxUint32, Pad: math.MaxUint32}.Lightened()
}

// Route finds the route that an order would try first, and locks nothing. The
// order's Request may name only a payee, an amount and a final expiry.
func (s *Sender) Route(o Order) (*routing.Route, error) {
	route, _, err := s.Preview(o)
	return route, err
}

// Preview is Route, with a note if the router's memory bears on the route.
func (s *Sender) Preview(o Order) (route *routing.Route, note string, err error) {
	amount, err := s.check(&o)
	if err != nil {
		return nil, "", err
	}
	if !s.env.Synced {
		return nil, "", step.Refuse(step.Unavailable, noChain)
	}
	f := &flight{Payment: Payment{Amount: amount}, Options: o.Options, request: o.Request, session: s.cfg.Router.NewSession(), mask: s.mask(o.Options)}
	req := s.request(f, s.sw.Outlets().Free)
	// A search knows nothing of dust or of a commitment's fee, so ask the first channel.
	for refusal := error(nil); ; {
		if route, err = s.find(f, req); err != nil {
			return nil, "", cmp.Or(refusal, s.diagnose(f, req), err)
		}
		failure := s.sw.Refusal(route.Hops[0])
		if failure == nil {
			return route, s.influence(f, req, route), nil
		}
		if refusal = step.Refuse(step.Conflict, "%s", s.cfg.Router.Explain(route, -1, failure)); len(o.Options.Path) != 0 {
			return nil, "", refusal
		}
		req.IgnoreChannels = append(req.IgnoreChannels, route.Hops[0].Channel)
	}
}

func (s *Sender) request(f *flight, local []routing.LocalChannel) routing.Request {
	amount, o := f.Payment.Amount, &f.Options
	req := routing.Request{
		Source: s.cfg.Self, Target: f.request.Payee, Amount: amount, Height: s.env.Height, Now: s.env.Now,
		FinalExpiry: f.request.FinalExpiry, Gamma: s.cfg.Gamma, Rent: s.cfg.Rent, Mask: f.mask,
		DepositMultiple: s.cfg.Limits.DepositMultiple, DepositShare: s.cfg.Limits.DepositShare,
		Local: local, Hints: f.request.Hints, HintLimits: f.request.HintLimits,
		DepositLimit: o.DepositLimit, ExpiryLimit: o.ExpiryLimit,
		Outgoing: o.Outgoing, OrOutgoing: o.OrOutgoing, LastHop: o.LastHop, IgnorePairs: o.IgnorePairs, IgnoreMemory: o.IgnoreMemory,
	}
	req.Upfront, req.Zeta = s.cfg.Upfront, s.cfg.Zeta
	s.budget(f).limit(&req, f.Payment.AttemptFees)
	return req
}

func (s *Sender) find(f *flight, req routing.Request) (*routing.Route, error) {
	lighter := f.mask.Hops != 0 && (s.cfg.Gamma != 0 || s.cfg.Rent != nil)
	if lighter && f.crowded {
		req.Mask, lighter = f.mask.Lightened(), false
	}
	req.Unexplained = lighter
	route, err := f.search(req)
	// Whether a payment can be made should not depend on the draw, so fall back
	// to the lightest mask that the protocol allows.
	cause, _ := errors.AsType[*routing.Error](err)
	if cause != nil && cause.Reason != routing.UnknownNode && lighter {
		req.Mask, req.Unexplained = f.mask.Lightened(), false
		route, err = f.search(req)
	}
	return route, err
}

func (f *flight) search(req routing.Request) (*routing.Route, error) {
	if len(f.Options.Path) != 0 {
		return f.session.Build(req, f.Options.Path)
	}
	return f.session.Find(req)
}

// diagnose says why find fails, in figures that hold for any draw of the mask.
func (s *Sender) diagnose(f *flight, req routing.Request) error {
	if req.Unusable = s.sw.Unusable(); req.Mask.Hops != 0 {
		req.Mask = LightestMask()
	}
	return f.session.Diagnose(req, f.Options.Path)
}

// whyNoRoute is diagnose for the first few payments that fail together. Its many
// searches hold up the core, so the rest get the cause that one search finds.
func (s *Sender) whyNoRoute(f *flight, req routing.Request) error {
	if f.Payment.AttemptFees != 0 {
		if _, err := s.find(f, req); err == nil {
			return nil
		}
		// Advice is for a new payment, which has its whole budget.
		b := s.budget(f)
		b.limit(&req, 0)
		if next, err := s.find(f, req); err == nil {
			return b.usedUp(&f.Payment, next)
		}
	}
	if s.diagnosed < maxDiagnoses && !f.terse {
		s.diagnosed++
		return s.diagnose(f, req)
	}
	_, err := s.find(f, req)
	return err
}

// Unreceivable says why no sender could pay this node amount now. It is empty if one could.
func (s *Sender) Unreceivable(amount penalty.MSat, final penalty.Blocks) string {
	return s.cfg.Router.Unreceivable(routing.Request{
		Amount: amount, FinalExpiry: final, Gamma: s.cfg.Gamma, Rent: s.cfg.Rent, Local: s.sw.Outlets().Free, Unusable: s.sw.Unusable(),
	})
}
