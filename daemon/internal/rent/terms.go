package rent

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// A sender can invent every number, and gains from a large total. So each node
// checks for itself.

// stakeFor is the rent of a lease until its expiry, with some blocks more or less.
func stakeFor(rho penalty.Rho, l *channel.Lease, height penalty.Height, more, less penalty.Blocks) penalty.MSat {
	return rho.Rent(l.Terms.Total, height.Plus(less).Until(l.Asked.Expiry.Plus(more)).Duration())
}

// Acceptable is what every payee asks of a lease before it will owe rent on it.
// It needs no onion, so it holds from the moment at which the lease arrives.
func Acceptable(rho penalty.Rho, l *channel.Lease, height penalty.Height) bool {
	terms := l.Terms
	return terms.Grace >= penalty.MinGrace && terms.Grace <= penalty.MaxGrace &&
		terms.Stake >= stakeFor(rho, l, height, 0, penalty.Tolerance) &&
		l.Asked.Deposit >= penalty.MinDepositStep.Plus(terms.Stake.Times(2)) &&
		terms.Fee >= rho.Rent(terms.Total.Over(penalty.Leverage+1), terms.Grace)
}

// PaysLastNode reports whether a lease's fee also covers what it takes of its own channel.
func PaysLastNode(rho penalty.Rho, l *channel.Lease, rules *channel.Rules) bool {
	return l.Terms.Fee >= rho.Rent(rules.LeastWeight(&l.Asked, l.Terms.Stake), l.Terms.Grace)
}

// HandDown is the grace that a forwarder gives out of what is left of its own. It
// reports false if that is too little.
func HandDown(left time.Duration) (time.Duration, bool) {
	grace := (left - penalty.GraceStep).Truncate(time.Millisecond)
	return grace, grace >= penalty.MinGrace
}

// Forward is a lease that a forwarder holds, and the one that it is asked to grant.
type Forward struct {
	In, Out channel.Lease
	// Scarcity and FeePPM are the outgoing channel's.
	Scarcity penalty.Scarcity
	FeePPM   uint32
	Height   penalty.Height
}

func (f *Forward) base() penalty.MSat { return f.Out.Asked.Deposit.Minus(f.Out.Terms.Stake.Times(2)) }

// Insured reports whether the outgoing deposit would leave the forwarder whole after a timeout.
func (f *Forward) Insured(t penalty.Tariff) bool {
	in, out := &f.In.Asked, &f.Out.Asked
	return f.base() >= max(t.Gamma.ForwardDeposit(in.Deposit, out.Amount, f.Height.Until(out.Expiry)), in.Deposit.Plus(penalty.MinDepositStep))
}

// Priced reports whether the outgoing lease pays for all that it takes. Its stake
// must not be too large either, since no weight on this channel pays for that.
// The next node must find it acceptable, or the two would count its rent differently.
func (f *Forward) Priced(t penalty.Tariff) bool {
	in, out := f.In.Terms, f.Out.Terms
	weight := out.Total.Minus(in.Total)
	return weight >= f.Scarcity.Weight(f.Out.Asked.Amount, f.base(), in) &&
		out.Stake >= in.Stake && out.Stake <= max(in.Stake, stakeFor(t.Rho, &f.Out, f.Height, penalty.Tolerance, 0)) &&
		in.Fee >= t.IncomingFee(out, weight, f.FeePPM) && Acceptable(t.Rho, &f.Out, f.Height)
}
