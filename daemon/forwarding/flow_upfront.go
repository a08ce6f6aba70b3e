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
	// The amount holds all later routing fees, so their share is within this. More would
	// move the node's money downstream at less than its routing fee.
	if out.Lease.Fee > f.cfg.Upfront.Of(out.Lock.Amount) {
		return onion.UpfrontFeeExcessive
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
