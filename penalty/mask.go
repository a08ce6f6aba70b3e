package penalty

import (
	"math/rand/v2"
	"time"
)

// The number of hops (k) that a mask pretends lie before the sender.
const (
	MinMaskHops = 4
	MaxMaskHops = 8

	slackUnit = 1 << 32
	padUnit   = 1 << 16
)

// Mask is the rule that gives a sender's ψ once the route's first expiry is
// known. The zero Mask is ψ = 0.
type Mask struct {
	// Fixed is ψ itself, used when Hops is zero.
	Fixed MSat
	// Hops is k.
	Hops uint8
	// Slack moves ψ toward its value for k+1, in 2^-32 of the gap, so that
	// the first hop cannot recognise the formula.
	Slack uint32
	// Pad hides the distance to the payee where rent is paid. Its halves say how
	// much to add to the grace and to the last attempt fee.
	Pad uint32
	// Scatter gives a pretended deposit and stake slacks of their own. With one for
	// all, the first hop could work it out from the total, and check it on the deposit.
	Scatter [2]uint32
}

// FixedMask is the mask of a user who chose ψ.
func FixedMask(psi MSat) Mask { return Mask{Fixed: psi} }

// DrawMask draws k, the slack and the pad.
func DrawMask(r *rand.Rand) Mask {
	hops, rest := MinMaskHops+r.IntN(MaxMaskHops-MinMaskHops+1), r.Uint64()
	return Mask{Hops: uint8(hops), Slack: uint32(rest >> 32), Pad: uint32(rest)}
}

// Scattered also draws Scatter, which only rent needs.
func (m Mask) Scattered(r *rand.Rand) Mask {
	m.Scatter = [2]uint32{r.Uint32(), r.Uint32()}
	return m
}

// Lightened is the mask to fall back to when m's deposits do not fit: the least
// k, and a sixteenth of the slack.
func (m Mask) Lightened() Mask {
	return Mask{Hops: MinMaskHops, Slack: m.Slack >> 4, Pad: m.Pad, Scatter: [2]uint32{m.Scatter[0] >> 4, m.Scatter[1] >> 4}}
}

// Psi gives ψ for a payment of amount whose first leg lasts t0 blocks, on a
// network whose hops are delta blocks apart.
func (m Mask) Psi(amount MSat, t0, delta Blocks) MSat {
	if m.Hops == 0 {
		return m.Fixed
	}
	return partWay(leastPsi(amount, uint64(m.Hops), t0, delta), leastPsi(amount, uint64(m.Hops)+1, t0, delta), m.Slack)
}

func partWay(least, most MSat, slack uint32) MSat {
	return least.Plus(mulDivCeil(most.Minus(least), uint64(slack), slackUnit))
}

// padding pretends that up to MaxMaskHops more channels follow the last. fee is
// in 1/padUnit of that channel's price.
func (m Mask) padding() (grace time.Duration, fee uint64) {
	grace = MaxMaskHops * GraceStep * time.Duration(m.Pad/padUnit) / padUnit
	return grace.Truncate(time.Millisecond), MaxMaskHops * uint64(m.Pad%padUnit)
}

// leastPsi is the least ψ with ψ·T0 ≥ α·((k+1)·T0 + Δ·k(k+1)/2).
func leastPsi(amount MSat, k uint64, t0, delta Blocks) MSat {
	t := uint64(max(t0, 1))
	return mulDivCeil(amount, (k+1)*t+uint64(delta)*k*(k+1)/2, t)
}
