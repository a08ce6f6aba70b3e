package forwarding

import "github.com/htlc-gp/gpd/onion"

// upfrontFlow is HTLC with the unconditional fee of lightning/bolts PR 1052. An offer
// brings the fees of all forwarders from there on, in its leg's Lease.Fee.
type upfrontFlow struct{ htlcFlow }

// checkForward also keeps the node from paying out more than it got.
func (f upfrontFlow) checkForward(in, out *leg) onion.Code {
	own := f.cfg.Upfront.Of(out.link.Policy().Fee(out.Lock.Amount))
	if in.Lease.Fee < out.Lease.Fee.Plus(own) {
		return onion.UpfrontFeeInsufficient
	}
	return 0
}

func (upfrontFlow) checkFinal(in *leg, hop *onion.Peeled) *onion.Failure {
	if in.Lease.Fee < hop.Lease.Fee {
		return &onion.Failure{Code: onion.UpfrontFeeInsufficient}
	}
	return nil
}

func (upfrontFlow) admits(out *leg) error {
	c := out.link.Channel()
	return c.Rules.AdmitsOffer(c.Newest(), out.Lock, out.Lease.Fee)
}
