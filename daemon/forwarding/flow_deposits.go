package forwarding

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
)

// depositFlow is HTLC-GP. A proposal that locks nothing goes to the payee, deposits
// come back, and the payment follows them. Only r cancels a deposit.
type depositFlow struct{ baseFlow }

func (depositFlow) unsettled(*leg) Release { return Forfeit }
func (depositFlow) cancelsOnChain() bool   { return true }

func (depositFlow) open(c *circuit) {
	c.Out.link.Propose(c.Out.Lock, c.Packet)
	c.Packet = nil
}

// next pays only against this channel's deposit.
func (f depositFlow) next(out *leg) channel.UpdateKind {
	if out.Stage == deposited && f.mayPay(out) {
		return channel.UpdatePay
	}
	return 0
}

func (depositFlow) abort(out *leg) {
	if (out.at(proposed) || out.at(deposited)) && !out.told && out.link.Active() {
		out.told = true
		out.link.Abort(out.Lock.ID)
		if out.Stage == deposited {
			out.link.Emit(step.Aborted, out.Lock)
		}
	}
}
