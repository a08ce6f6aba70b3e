package forwarding

import "github.com/htlc-gp/gpd/channel"

// htlcFlow is the baseline: one update offers the payment, and failing it is free.
type htlcFlow struct{ baseFlow }

func (htlcFlow) open(*circuit)          {}
func (htlcFlow) abort(*leg)             {}
func (htlcFlow) unsettled(*leg) Release { return Cancel }
func (htlcFlow) cancelsOnChain() bool   { return false }

func (f htlcFlow) next(out *leg) channel.UpdateKind {
	if out.Stage == proposed && f.mayPay(out) {
		return channel.UpdateOffer
	}
	return 0
}

// htlc1Flow adds the payee's deposit to that offer. Only a timeout passes it on.
type htlc1Flow struct{ htlcFlow }

func (htlc1Flow) unsettled(out *leg) Release {
	if out.Stage == ended && !out.Lapsed {
		return Cancel
	}
	return Forfeit
}
