package forwarding

import "github.com/htlc-gp/gpd/onion"

// zetaFlow is HTLC-GP with a cap on deposits. No node sees how long a route is, but
// each hop adds to the deposit, so the cap stops a sender that ignores the hop limit.
type zetaFlow struct{ depositFlow }

func (f zetaFlow) overCap(g *leg) bool { return g.Lock.Deposit > f.cfg.Zeta.MaxDeposit(g.Lock.Amount) }

func (f zetaFlow) checkForward(in, out *leg) onion.Code {
	if f.overCap(out) {
		return onion.DepositOverCap
	}
	return f.depositFlow.checkForward(in, out)
}

func (f zetaFlow) checkFinal(in *leg, hop *onion.Peeled) *onion.Failure {
	if f.overCap(in) {
		return &onion.Failure{Code: onion.DepositOverCap}
	}
	return f.depositFlow.checkFinal(in, hop)
}
