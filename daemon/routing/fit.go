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
		hop := route.Hops[i]
		payment, deposit := v.stated(e, hop.Amount)
		switch {
		case v.req.tooSmall(e, hop.Amount):
			name, payer, _ := v.graph.describeHop(route, i)
			err := failf(NoPath, "%s carries no payment below %s: %s", name, sats(e.least), underMinimum(payer, e.least))
			err.Hop, err.least = i, e.least
			return err
		case hop.Amount > payment:
			_, payer, _ := v.graph.describeHop(route, i)
			return v.graph.misfit(route, i, PaymentLiquidity, v.paymentGap(e, hop.Amount, payer))
		case hop.Deposit > deposit:
			return v.graph.misfit(route, i, DepositLiquidity, v.depositGap(e, hop, v.graph.name(hop.Node)))
		}
	}
	return v.checkLimits(route)
}

func (v *view) paymentGap(e *edge, amount penalty.MSat, payer string) gap {
	switch {
	case amount > e.most && e.most < e.capacity:
		return gap{missing: amount - e.most, why: overMaximum(payer, e.most)}
	case amount > e.most:
		return gap{missing: amount - e.most, why: "the channel's whole capacity is " + sats(e.capacity)}
	case e.payer == v.source:
		return lacks(payer, v.local(e).Funds, amount, v.local(e).Send)
	}
	return lacks(payer, v.local(e).PeerFunds, amount, v.local(e).Receive)
}

func (v *view) depositGap(e *edge, hop Hop, payee string) gap {
	_, room := v.stated(e, hop.Amount)
	switch c, missing := v.local(e), hop.Deposit-room; {
	case !v.own(e) && room < e.capacity.Minus(hop.Amount):
		return gap{missing: missing, why: overShare(room, 0)}
	case !v.own(e):
		return gap{missing: missing, why: fmt.Sprintf("with the payment it exceeds the channel's whole capacity of %s by %s", sats(e.capacity), sats(missing))}
	case e.payer == v.source:
		return c.depositGap(payee, c.PeerFunds, hop, c.PeerDeposit)
	default:
		return c.depositGap(payee, c.Funds, hop, c.OwnDeposit)
	}
}

// depositGap names a cap before a balance, since no money would lift that.
func (c *LocalChannel) depositGap(payee string, f channel.Funds, hop Hop, room penalty.MSat) gap {
	most := hop.Amount.Times(uint64(c.DepositMultiple))
	switch {
	case c.DepositMultiple != 0 && hop.Deposit > most:
		return gap{missing: hop.Deposit - most, why: overMultiple(uint64(c.DepositMultiple))}
	case f.DepositCap != 0 && hop.Deposit.Plus(f.Deposits) > f.DepositCap:
		return gap{missing: hop.Deposit.Plus(f.Deposits) - f.DepositCap, why: overShare(f.DepositCap, f.Deposits)}
	}
	return lacks(payee, f, hop.Deposit, room)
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
	case deposit > req.depositCap():
		err = failf(DepositLimit, "the payee would have to deposit %s, and nodes accept at most %d times the amount (gpd --depositmultiple)", sats(deposit), req.DepositMultiple)
		err.Needed, err.ofSize = deposit, true
	case req.DepositLimit != nil && deposit > *req.DepositLimit:
		err = failf(DepositLimit, "the payee would have to deposit %s, above the deposit limit of %s", sats(deposit), sats(*req.DepositLimit))
		err.Needed = deposit
	case req.FeeLimit != nil && route.Fee() > *req.FeeLimit:
		err = failf(FeeLimit, "the route needs a fee of %s, above the fee limit of %s", sats(route.Fee()), sats(*req.FeeLimit))
		err.Needed = route.Fee()
	case req.tooLong(t0):
		err = failf(ExpiryLimit, "the route would lock funds for %d blocks, above the limit of %d", t0, req.ExpiryLimit)
	default:
		return nil
	}
	return err
}
