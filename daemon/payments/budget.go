package payments

import (
	"cmp"
	"fmt"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	minFeeLimit     penalty.MSat = 1_000_000
	feeLimitPercent penalty.MSat = 5

	// A forwarder can keep an attempt fee by rejecting, and raise it by stating small
	// limits. So unless the user sets a fee limit, a payment risks only this much
	// that way. It is for the default ρ, and grows with a higher one.
	minAttemptFeeLimit penalty.MSat = 20_000
	attemptFeeLimitPPM uint32       = 100
	// Upfront fees grow with routing fees, so their bound allows this many attempts
	// over the dearest route that the payment could take.
	dearestAttempts = 3
)

// budget is what a payment may cost, over all its attempts.
type budget struct {
	fees penalty.MSat
	// attemptFees is nil if only fees bounds them. If apart, they are no part of fees.
	attemptFees *penalty.MSat
	apart       bool
}

func (s *Sender) budget(f *flight) budget {
	value, o := f.Payment.Amount, &f.Options
	b := budget{fees: *cmp.Or(o.FeeLimit, new(max(minFeeLimit, value/100*feeLimitPercent))), apart: o.QuotedFee}
	if rho := s.cfg.Rent; rho != nil && (o.FeeLimit == nil || o.QuotedFee) {
		usual := max(minAttemptFeeLimit, penalty.Fee(value, 0, attemptFeeLimitPPM))
		b.attemptFees = new(usual.Times(uint64(max(*rho, penalty.DefaultRho))).Over(uint64(penalty.DefaultRho)))
	}
	if s.cfg.Upfront != 0 && (o.FeeLimit == nil || o.QuotedFee) {
		b.attemptFees = new(max(minAttemptFeeLimit, s.cfg.Upfront.Of(b.fees).Times(dearestAttempts)))
	}
	return b
}

// limit holds a request to what is left once spent has gone in attempt fees.
func (b budget) limit(req *routing.Request, spent penalty.MSat) {
	req.FeeLimit, req.AttemptFeeApart = &b.fees, b.apart
	if !b.apart {
		req.FeeLimit = new(b.fees.Minus(spent))
	}
	if b.attemptFees != nil {
		req.AttemptFeeLimit = new(b.attemptFees.Minus(spent))
	}
}

// usedUp says that a payment's attempts have left too little to try next.
func (b budget) usedUp(p *Payment, next *routing.Route) error {
	limit := fmt.Sprintf("the fee limit of %s sat", amount.Sats(b.fees))
	cost := next.Fee().Plus(next.AttemptFee())
	if b.attemptFees != nil && p.AttemptFees.Plus(next.AttemptFee()) > *b.attemptFees {
		limit, cost = fmt.Sprintf("the %s sat that a payment risks on them without --fee_limit", amount.Sats(*b.attemptFees)), next.AttemptFee()
	}
	return fmt.Errorf("failed attempts have cost %s sat in attempt fees, and another at %s sat would exceed %s; the last one ended so: %s",
		amount.Sats(p.AttemptFees), amount.Sats(cost), limit, p.Attempts[len(p.Attempts)-1].Failure)
}
