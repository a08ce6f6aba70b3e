package penalty

import "time"

// The constants of htlc-gp-rent.
const (
	// MinDepositStep is the least that a channel adds to the deposit. It pays for a claim on chain.
	MinDepositStep MSat = 1_000_000

	// LastGrace is the last channel's grace, and each channel before it has GraceStep more.
	LastGrace = 15 * time.Second
	GraceStep = 2 * time.Second
	// A node takes a lease only with a grace in this range.
	MinGrace = 5 * time.Second
	MaxGrace = 120 * time.Second

	// Leverage bounds what a minute of outage costs a node, as a multiple of what a minute earns it.
	Leverage = 16

	// DefaultBurnShare is the burn cap in parts per million of the capacity.
	DefaultBurnShare uint32 = 10_000

	// DustLimit is the smallest output that every standard script relays at.
	DustLimit Sat = 354
)

// Lease is what rent adds to an attempt's terms on one channel.
type Lease struct {
	// Total is the weight of this channel and all before it. Rent is paid on it.
	Total MSat `cbor:"1,keyasint,omitempty"`
	// Stake is the most rent that can fall due. The payer puts as much into the
	// burn output, and the payee twice that.
	Stake MSat `cbor:"2,keyasint,omitempty"`
	// Fee is the attempt fee, which the payer pays for good.
	Fee MSat `cbor:"3,keyasint,omitempty"`
	// Grace is the time that the fee has paid for.
	Grace time.Duration `cbor:"4,keyasint,omitempty"`
}

// Scarcity is the limits of a channel that an attempt can use up.
type Scarcity struct {
	Capacity MSat   `cbor:"1,keyasint,omitempty"`
	Slots    uint32 `cbor:"2,keyasint,omitempty"`
	MaxDust  MSat   `cbor:"3,keyasint,omitempty"`
	// MaxBurn is the most that one side may have in the burn output.
	MaxBurn MSat `cbor:"4,keyasint,omitempty"`
}

// Weight is the largest share that an attempt takes of any limit, as a part of
// the capacity. base is its deposit less twice its stake, and before its lease on
// the channel before.
func (s Scarcity) Weight(amount, base MSat, before Lease) MSat {
	weight := max(s.share(1, MSat(s.Slots)), amount.Plus(base), s.share(before.Stake.Times(2), s.MaxBurn), before.Total.Over(Leverage))
	if amount.Sat() < DustLimit {
		weight = max(weight, s.share(amount, s.MaxDust))
	}
	return weight
}

// share is the part of the capacity that used is of limit.
func (s Scarcity) share(used, limit MSat) MSat {
	switch {
	case used == 0:
		return 0
	case limit == 0:
		return Overflow
	}
	return mulDivCeil(used, uint64(s.Capacity), uint64(limit))
}

// LastDeposit is the most that a last node risks for a payment over this channel.
// The channel's own cap is a multiple of the weight, which grows with the deposit,
// and so would let any small invoice put half the channel at risk.
func (s Scarcity) LastDeposit(amount MSat, multiple uint32) MSat {
	return max(amount, MinDepositStep).Times(uint64(multiple)).Plus(s.MaxBurn)
}

// Tariff is a network's two rates.
type Tariff struct {
	Gamma Gamma
	Rho   Rho
}

// LeasedLeg is one channel of a route on which rent is paid.
type LeasedLeg struct {
	Leg
	Scarcity
	// FeePPM is the proportional routing fee of the channel's payer.
	FeePPM uint32
}

// Terms are what an attempt locks and pays on one channel.
type Terms struct {
	Deposit, Weight MSat
	Lease
}

// Next gives the terms of leg from those of the channel before, but for the fee
// and the grace, which depend on the channels after.
func (t Tariff) Next(before Terms, leg LeasedLeg) (next Terms) {
	base := before.Deposit.Plus(max(t.Gamma.Compensation(leg.Amount, leg.Blocks), MinDepositStep))
	next.Weight = leg.Weight(leg.Amount, base, before.Lease)
	next.Total = before.Total.Plus(next.Weight)
	next.Stake = max(before.Stake, t.Rho.Rent(next.Total, leg.Blocks.Duration()))
	next.Deposit = base.Plus(next.Stake.Times(2))
	return next
}

// IncomingFee is the attempt fee that a forwarder needs to grant a lease of this
// weight. An attempt fee moves money as a payment does, so the proportional
// routing fee applies to it too.
func (t Tariff) IncomingFee(out Lease, weight MSat, ppm uint32) MSat {
	return out.Fee.Plus(Fee(out.Fee, t.Rho.Rent(weight, out.Grace), ppm))
}

// Price gives the terms of each channel of a route.
func (t Tariff) Price(legs []LeasedLeg, mask Mask) ([]Terms, error) {
	if len(legs) == 0 {
		return nil, nil
	}
	return t.PriceFrom(t.Start(legs[0], mask), legs, mask, make([]Terms, len(legs)))
}

// PriceFrom is Price for a search, which has the route's Start, and room for the terms of its legs.
func (t Tariff) PriceFrom(before Terms, legs []LeasedLeg, mask Mask, terms []Terms) ([]Terms, error) {
	for i, leg := range legs {
		terms[i] = t.Next(before, leg)
		before = terms[i]
	}
	moreGrace, moreFee := mask.padding()
	last := len(terms) - 1
	terms[last].Grace = LastGrace + moreGrace
	price := t.Rho.Rent(terms[last].Weight, terms[last].Grace)
	terms[last].Fee = price.Plus(mulDiv(price, moreFee, padUnit, 0))
	for i := last - 1; i >= 0; i-- {
		out := terms[i+1]
		terms[i].Grace, terms[i].Fee = out.Grace+GraceStep, t.IncomingFee(out.Lease, out.Weight, legs[i+1].FeePPM)
	}
	if max(before.Deposit, terms[0].Fee) > MaxMSat || before.Total == Overflow {
		return nil, ErrOverflow
	}
	return terms, nil
}

// Start gives the terms that a mask pretends for the channel before the first.
// A drawn mask puts k channels like the first there, and a fixed ψ one of that weight.
func (t Tariff) Start(first LeasedLeg, mask Mask) (least Terms) {
	if mask.Hops == 0 {
		return Terms{Deposit: t.Gamma.Compensation(mask.Fixed, first.Blocks), Lease: Lease{Total: mask.Fixed}}
	}
	pretend := func(k Blocks) (terms Terms) {
		for leg := first; k > 0; k-- {
			leg.Blocks = first.Blocks + k*DefaultExpiryDelta
			terms = t.Next(terms, leg)
		}
		return terms
	}
	least, most := pretend(Blocks(mask.Hops)), pretend(Blocks(mask.Hops)+1)
	return Terms{
		Deposit: partWay(least.Deposit, most.Deposit, mask.Slack^mask.Scatter[0]),
		Lease:   Lease{Total: partWay(least.Total, most.Total, mask.Slack), Stake: partWay(least.Stake, most.Stake, mask.Slack^mask.Scatter[1])},
	}
}
