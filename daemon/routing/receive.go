package routing

import "github.com/htlc-gp/gpd/penalty"

// Unreceivable says why none of req's local channels could bring its amount in,
// even straight from the peer and with no mask. It is empty if one could.
func (r *Router) Unreceivable(req Request) string {
	fits := func(c *LocalChannel) bool {
		p, hop := c.passage(true), req.direct(c)
		return !req.barred(c.Scarcity, req.Amount) && p.lacks(&hop).total() == 0
	}
	for i := range req.Local {
		if fits(&req.Local[i]) {
			return ""
		}
	}
	g := r.graph
	g.mu.RLock()
	defer g.mu.RUnlock()
	for i := range req.Unusable {
		if c := &req.Unusable[i]; fits(&c.LocalChannel) && c.Why != Closing {
			return g.describeUnusable(c)
		}
	}
	text, least := "it has no channel", penalty.Overflow
	if len(req.Unusable) != 0 {
		text = g.describeUnusable(&req.Unusable[0])
	}
	for _, c := range req.Local {
		if gap := req.whyNotInward(&c, g.name(c.Peer)); gap.missing < least {
			text, least = "on channel "+c.ID.String()+", "+gap.why, gap.missing
		}
	}
	return text
}

// direct is the lightest hop that brings the amount in over c.
func (r *Request) direct(c *LocalChannel) Hop {
	hop := Hop{Amount: r.Amount, Deposit: r.Gamma.Compensation(r.Amount, r.FinalExpiry)}
	if r.Rent == nil {
		return hop
	}
	leg := penalty.LeasedLeg{Leg: penalty.Leg{Amount: r.Amount, Blocks: r.FinalExpiry}, Scarcity: c.Scarcity}
	terms, err := r.tariff().Price([]penalty.LeasedLeg{leg}, penalty.Mask{})
	if err != nil {
		return hop.With(r.tariff().Next(penalty.Terms{}, leg))
	}
	return hop.With(terms[0])
}

func (r *Request) whyNotInward(c *LocalChannel, peer string) gap {
	if r.barred(c.Scarcity, r.Amount) {
		return gap{missing: penalty.DustLimit.MSat().Minus(r.Amount), why: whyBarred("this node", c.Scarcity).text}
	}
	p, hop := c.passage(true), r.direct(c)
	reason, g := p.gap(&hop, peer, "this node")
	switch reason {
	case DepositLiquidity:
		g.why = "the deposit would be at least " + sats(hop.Deposit) + ", and " + g.why + r.blameRent()
	case BurnCap:
		g.why = "the stake would be at least " + sats(hop.Lease.Stake) + ", " + g.why + r.blameRent()
	}
	g.missing = min(g.missing, penalty.MaxMSat)
	return g
}
