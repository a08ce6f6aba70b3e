package penalty

import "math/rand/v2"

// The number of hops (k) that a mask pretends lie before the sender.
const (
	MinMaskHops = 4
	MaxMaskHops = 8

	slackUnit = 1 << 32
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
}

// FixedMask is the mask of a user who chose ψ.
func FixedMask(psi MSat) Mask { return Mask{Fixed: psi} }

// DrawMask draws k and the slack.
func DrawMask(r *rand.Rand) Mask {
	return Mask{Hops: uint8(MinMaskHops + r.IntN(MaxMaskHops-MinMaskHops+1)), Slack: r.Uint32()}
}

// Lightened is the mask to fall back to when m's deposits do not fit: the least
// k, and a sixteenth of the slack.
func (m Mask) Lightened() Mask { return Mask{Hops: MinMaskHops, Slack: m.Slack >> 4} }

// Psi gives ψ for a payment of amount whose first leg lasts t0 blocks, on a
// network whose hops are delta blocks apart.
func (m Mask) Psi(amount MSat, t0, delta Blocks) MSat {
	if m.Hops == 0 {
		return m.Fixed
	}
	least := leastPsi(amount, uint64(m.Hops), t0, delta)
	gap := leastPsi(amount, uint64(m.Hops)+1, t0, delta).Minus(least)
	return least.Plus(mulDivCeil(gap, uint64(m.Slack), slackUnit))
}

// leastPsi is the least ψ with ψ·T0 ≥ α·((k+1)·T0 + Δ·k(k+1)/2).
func leastPsi(amount MSat, k uint64, t0, delta Blocks) MSat {
	t := uint64(max(t0, 1))
	return mulDivCeil(amount, (k+1)*t+uint64(delta)*k*(k+1)/2, t)
}
