package forwarding

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/reputation"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/onion"
)

// reputationFlow adds the accountable signal and the buckets of lightning/bolts PR 1280
// to upfront fees. standings.go keeps the accounts that it decides by.
type reputationFlow struct{ upfrontFlow }

// checkFinal keeps a sender from staking the payee's reputation on an invoice that may be held.
func (f reputationFlow) checkFinal(in *leg, hop *onion.Peeled) *onion.Failure {
	if in.Accountable {
		if inv, err := f.invoices.Get(in.Lock.Hashes.Payment); err != nil || !inv.Accountable || !hop.Upgradable {
			return &onion.Failure{Code: onion.IncorrectPaymentDetails}
		}
	}
	return f.upfrontFlow.checkFinal(in, hop)
}

// admits keeps our offers to their direction's slots.
func (f reputationFlow) admits(out *leg) error {
	if directionFull(out.link, f.legs[out.Channel]) {
		return &channel.Shortfall{Limit: channel.LimitLocks}
	}
	return f.upfrontFlow.admits(out)
}

// taken counts the other direction's slots too, once ours has none.
func (f reputationFlow) taken(l *link.Link, legs []*leg) int {
	if directionFull(l, legs) {
		return int(l.Channel().Rules.Limits.MaxLocks)
	}
	return f.upfrontFlow.taken(l, legs)
}

func directionFull(l *link.Link, legs []*leg) bool {
	var ours uint32
	for _, g := range legs {
		if g == g.circuit.Out {
			ours++
		}
	}
	return ours >= reputation.Slots(l.Channel().Rules.Limits.MaxLocks)
}

func (f reputationFlow) allot(c *circuit, out *leg, hop *onion.Peeled) *onion.Failure {
	in := c.In
	if in.Accountable && !hop.Upgradable {
		return &onion.Failure{Code: onion.InvalidPayload}
	}
	ticket, reputable := reputation.Admit(f.standing(in.link), f.standing(out.link), reputation.Forward{
		Amount: in.Lock.Amount, Left: f.env.Height.Until(in.Lock.Expiry), Fee: out.link.Policy().Fee(out.Lock.Amount),
		Accountable: in.Accountable, Upgradable: hop.Upgradable,
	}, f.env.Now)
	switch {
	case ticket != nil:
		c.Ticket, out.Accountable = ticket, ticket.Accountable
		return nil
	case in.Accountable && !reputable:
		return &onion.Failure{Code: onion.NoReputation}
	}
	return &onion.Failure{Code: onion.BucketsFull}
}
