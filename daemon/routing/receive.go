package routing

import "github.com/htlc-gp/gpd/penalty"

// Unreceivable says why none of req's local channels could bring its amount in,
// even straight from the peer and with no mask. It is empty if one could.
func (r *Router) Unreceivable(req Request) string {
	hop := Hop{Amount: req.Amount, Deposit: req.Gamma.Compensation(req.Amount, req.FinalExpiry)}
	fits := func(c *LocalChannel) bool {
		return hop.Amount <= c.Receive && hop.Deposit <= min(c.OwnDeposit, req.multipleOf(hop.Amount, c.DepositMultiple))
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
		gap := lacks(g.name(c.Peer), c.PeerFunds, hop.Amount, c.Receive)
		if hop.Amount <= c.Receive {
			gap = c.depositGap("this node", c.Funds, hop, c.OwnDeposit)
			gap.why = "the deposit would be at least " + sats(hop.Deposit) + ", and " + gap.why
		}
		if gap.missing < least {
			text, least = "on channel "+c.ID.String()+", "+gap.why, gap.missing
		}
	}
	return text
}
