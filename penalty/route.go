package penalty

import "errors"

// The protocol's defaults and limits.
const (
	DefaultExpiryDelta Blocks = 40 // Δ
	DefaultFinalExpiry Blocks = 40
	DefaultBaseFee     MSat   = 1000
	DefaultFeePPM      uint32 = 1

	// DefaultDepositMultiple caps a deposit as a multiple of the amount.
	DefaultDepositMultiple uint32 = 250

	MaxExpiry Blocks = 2016

	// MaxHops is the longest route, in channels.
	MaxHops = 20

	// Tolerance is how far two honest nodes' heights may differ.
	Tolerance Blocks = 2
)

// ErrOverflow reports a deposit larger than all the bitcoin there is.
var ErrOverflow = errors.New("deposit exceeds 21 million bitcoin")

// Leg is one channel of a route.
type Leg struct {
	Amount MSat   // α
	Blocks Blocks // T: the expiry less the sender's height
}

// Deposits gives, for each leg, what its payee places with its payer (tgp).
// psi is the sender's mask.
func (g Gamma) Deposits(legs []Leg, psi MSat) ([]MSat, error) {
	deposits := make([]MSat, len(legs))
	var total MSat
	for i, leg := range legs {
		if i == 0 {
			leg.Amount = leg.Amount.Plus(psi)
		}
		total = total.Plus(g.Compensation(leg.Amount, leg.Blocks))
		if total > MaxMSat {
			return nil, ErrOverflow
		}
		deposits[i] = total
	}
	return deposits, nil
}

// Outcome gives what each node of a route gains, in msat, when the node at
// position griefer lets its deposit time out. The sender is position 0, and
// griefer runs from 1 to len(deposits).
func Outcome(deposits []MSat, griefer int) []int64 {
	gains := make([]int64, len(deposits)+1)
	for i, deposit := range deposits[:griefer] {
		gains[i] += int64(deposit)
		gains[i+1] -= int64(deposit)
	}
	return gains
}

// ForwardDeposit is the least deposit that a forwarder accepts from downstream,
// given the one that it places upstream and the blocks left at its own height.
func (g Gamma) ForwardDeposit(upstream, amount MSat, left Blocks) MSat {
	return upstream.Plus(g.Compensation(amount, left-min(left, Tolerance)))
}

// Phi is the blinded path length (φ) in thousandths: how many times the last
// leg's own compensation the payee's deposit is.
type Phi uint64

const phiUnit = 1000

// Phi is the value that the sender tells the payee, rounded up.
func (g Gamma) Phi(deposit MSat, last Leg) Phi {
	own := g.Compensation(last.Amount, last.Blocks)
	if own == 0 {
		return 0
	}
	return Phi(mulDivCeil(deposit, phiUnit, uint64(own)))
}

// PhiCovers reports whether phi explains the deposit that a payee is asked for.
// last counts blocks from the payee's own height.
func (g Gamma) PhiCovers(phi Phi, deposit MSat, last Leg) bool {
	blocks := Blocks(Height(last.Blocks).Plus(Tolerance))
	return deposit <= mulDivCeil(g.Compensation(last.Amount, blocks), uint64(phi), phiUnit)
}
