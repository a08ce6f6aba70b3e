package routing

import (
	"fmt"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// outlook is what a search for advice assumes of other nodes' balances.
type outlook uint8

const (
	// hopeful takes the balances that payments have shown, and else the capacity.
	hopeful outlook = iota + 1
	// cautious also gives no side more than cautiousShare, so that a figure holds
	// on a channel that is about evenly balanced, with its reserve and fee.
	cautious

	cautiousShare = 45 // percent
)

// liquidity gives the largest payment that an edge can carry, and the largest
// deposit beside a payment of amount.
func (v *view) liquidity(e *edge, amount penalty.MSat) (payment, deposit penalty.MSat) {
	payment, deposit = v.stated(e, amount)
	if !v.session.spent() && v.req.outlook == 0 {
		return payment, deposit
	}
	return v.learned(e, amount, payment, deposit)
}

// learned lowers an edge's liquidity to what the session and the outlook allow.
func (v *view) learned(e *edge, amount, payment, deposit penalty.MSat) (_, _ penalty.MSat) {
	if v.session.spent() {
		if c, ok := v.session.ceilings[e.id]; ok {
			payment, deposit = min(payment, c.payment), min(deposit, c.deposit, v.req.multipleOf(amount, c.multiple))
		}
	}
	if v.req.outlook == 0 || v.own(e) {
		return payment, deposit
	}
	payment, deposit = v.remembered(e, payment, deposit)
	if side := e.capacity / 100 * cautiousShare; v.req.outlook == cautious {
		return min(payment, side), min(deposit, side)
	}
	return payment, deposit
}

// stated is liquidity by the graph and the request alone.
func (v *view) stated(e *edge, amount penalty.MSat) (payment, deposit penalty.MSat) {
	if !v.own(e) {
		return e.most, v.req.depositRoom(e.capacity, amount)
	}
	switch c := v.local(e); {
	case c == nil:
		return 0, 0
	case e.payer == v.source:
		return c.Send, min(c.PeerDeposit, v.req.multipleOf(amount, c.DepositMultiple))
	default:
		return min(c.Receive, e.most), min(c.OwnDeposit, v.req.multipleOf(amount, c.DepositMultiple))
	}
}

// remembered lowers an edge's liquidity to the balances that payments have shown.
func (v *view) remembered(e *edge, payment, deposit penalty.MSat) (_, _ penalty.MSat) {
	known := v.memory.recall(e.id, v.req.Now)
	if known == nil {
		return payment, deposit
	}
	payer, payee := v.id(e.payer), v.id(e.payee)
	return min(payment, known.balance(payer, payee, v.req.Now)), min(deposit, known.balance(payee, payer, v.req.Now))
}

// check gives the first reason why a priced path cannot be used.
func (v *view) check(path []*edge, route *Route) error {
	for i, e := range path {
		hop := &route.Hops[i]
		p := v.passage(e, hop)
		short := p.lacks(hop)
		if !v.req.tooSmall(e, hop.Amount) && hop.Amount <= e.most && short.total() == 0 {
			continue
		}
		name, payer, payee := v.graph.describeHop(route, i)
		if v.req.tooSmall(e, hop.Amount) {
			err := failf(NoPath, "%s carries no payment below %s: %s", name, sats(e.least), underMinimum(payer, e.least))
			err.Hop, err.least = i, e.least
			return err
		}
		reason, gap := v.gap(e, hop, &p, payer, payee)
		if hop.Amount <= min(e.most, p.payment) {
			gap.why += v.req.blameRent()
		}
		return v.graph.misfit(route, i, reason, gap)
	}
	if deposit, most := route.Last().Deposit, v.req.lastDeposit(v.limits(path[len(path)-1])); deposit > most {
		err := failf(DepositLimit, "the payee would have to deposit %s, and %s", sats(deposit), overLastDeposit(most)+v.req.blameRent())
		err.Needed, err.ofSize = deposit, true
		return err
	}
	return v.checkLimits(route)
}

// gap says what keeps a hop out of an edge's passage.
func (v *view) gap(e *edge, hop *Hop, p *passage, payer, payee string) (Reason, gap) {
	switch {
	case hop.Amount > e.most && e.most < e.capacity:
		return PaymentLiquidity, gap{missing: hop.Amount - e.most, why: overMaximum(payer, e.most)}
	case hop.Amount > e.most:
		return PaymentLiquidity, gap{missing: hop.Amount - e.most, why: "the channel's whole capacity is " + sats(e.capacity)}
	}
	reason, g := p.gap(hop, payer, payee)
	switch {
	case v.own(e) || !g.ofBalance:
		return reason, g
	case reason == DepositLiquidity && hop.Deposit > p.deposit && p.deposit < e.capacity.Minus(hop.Amount):
		return reason, gap{missing: hop.Deposit - p.deposit, why: overShare(p.deposit, 0)}
	}
	with := "the payment"
	if reason == PaymentLiquidity {
		with = "its stake and attempt fee"
	} else if hop.leased() {
		with += " and the stakes"
	}
	return reason, gap{missing: g.missing, why: fmt.Sprintf("with %s it exceeds the channel's whole capacity of %s by %s", with, sats(e.capacity), sats(g.missing))}
}

// gap says what keeps a hop out. Once the payer has the amount, it names a cap
// before a balance, since no money would lift that.
func (p *passage) gap(hop *Hop, payer, payee string) (Reason, gap) {
	short, over, f := p.lacks(hop), hop.overMultiple(p.multiple, p.limits), p.payee
	forward, backward := hop.needs()
	switch {
	case short.burn != 0 && hop.Amount <= p.payment:
		return BurnCap, gap{missing: short.burn, why: overBurnCap(p.limits.MaxBurn, short.burn, hop.Lease.Stake)}
	case short.payment != 0:
		g := lacks(payer, p.payer, forward, p.payment)
		g.why += besides(hop, PaymentLiquidity)
		return PaymentLiquidity, g
	case over != 0:
		return DepositLiquidity, gap{missing: over, why: overMultiple(uint64(p.multiple), hop)}
	case f.DepositCap != 0 && hop.Deposit.Plus(f.Deposits) > f.DepositCap:
		return DepositLiquidity, gap{missing: hop.Deposit.Plus(f.Deposits) - f.DepositCap, why: overShare(f.DepositCap, f.Deposits)}
	}
	g := lacks(payee, f, backward, backward-short.deposit)
	g.why += besides(hop, DepositLiquidity)
	return DepositLiquidity, g
}

// lacks gives what a side of one of our channels must gain to lock need.
func lacks(name string, f channel.Funds, need, room penalty.MSat) gap {
	g := gap{missing: need.Minus(room).Plus(f.Arrears()), ofBalance: true}
	g.why = fmt.Sprintf("%s is missing %s", name, sats(g.missing))
	if f.Reserve == 0 {
		return g
	}
	g.why += fmt.Sprintf(", since it has %s and must keep a reserve of %s", sats(f.Balance), sats(f.Reserve))
	if f.Fee != 0 {
		g.why += fmt.Sprintf(" and %s for the commitment fee", sats(f.Fee))
	}
	if promised := f.Balance.Minus(f.Kept()).Minus(room); promised != 0 {
		g.why += fmt.Sprintf(", and payments under way need %s", sats(promised))
	}
	return g
}

func (v *view) checkLimits(route *Route) error {
	req, deposit, t0 := v.req, route.Last().Deposit, route.locktime()
	var err *Error
	switch {
	case deposit > req.zetaCap():
		err = failf(DepositLimit, "the payee would have to deposit %s, and nodes accept at most %s for this amount (gpd --zetacap): "+
			"it takes a shorter route, shorter locktimes or lower fees", sats(deposit), sats(req.zetaCap()))
		err.Needed = deposit
	case deposit > req.depositCap():
		err = failf(DepositLimit, "the payee would have to deposit %s, and nodes accept at most %d times the amount (gpd --depositmultiple)", sats(deposit), req.DepositMultiple)
		err.Needed, err.ofSize = deposit, true
	case req.DepositLimit != nil && deposit > *req.DepositLimit:
		err = failf(DepositLimit, "the payee would have to deposit %s, above the deposit limit of %s", sats(deposit), sats(*req.DepositLimit))
		err.Needed = deposit
	case req.tooDear(route.Fee(), route.AttemptFee()):
		fees := sats(route.Fee())
		if route.AttemptFee() != 0 && !req.AttemptFeeApart {
			fees += " and an attempt fee of " + sats(route.AttemptFee())
		}
		err = failf(FeeLimit, "the route needs a fee of %s, above the fee limit of %s", fees, sats(*req.FeeLimit))
		err.Needed = route.Fee().Plus(route.AttemptFee())
	case exceeds(route.AttemptFee(), req.AttemptFeeLimit):
		err = failf(FeeLimit, "the route needs an attempt fee of %s, which is lost if the attempt fails, and without --fee_limit a payment risks at most %s that way: %s",
			sats(route.AttemptFee()), sats(*req.AttemptFeeLimit), v.graph.heaviest(route)+req.blameRent())
		err.Needed = route.Fee().Plus(route.AttemptFee())
	case req.tooLong(t0):
		err = failf(ExpiryLimit, "the route would lock funds for %d blocks, above the limit of %d", t0, req.ExpiryLimit)
	default:
		return nil
	}
	return err
}
