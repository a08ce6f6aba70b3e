package channel

import (
	"fmt"

	"github.com/htlc-gp/gpd/penalty"
)

const (
	// MaxLocks keeps a commitment, at two outputs a lock, within the standard weight.
	MaxLocks = 240

	// DustLimit is the smallest output that every standard script relays at.
	DustLimit = penalty.DustLimit

	// MinFeeRate is the least that relays.
	MinFeeRate FeeRate = 253
	// MaxFeeRate is 100 sat/vB. Above it, anchors pay for a commitment.
	MaxFeeRate FeeRate = 25_000

	// A commitment's fee and anchors may take this much of the channel.
	maxCostPercent = 10
	reservePercent = 1
	// The opener spends only down to what this many times the fee would need.
	feeSpike = 2
)

// Limits bound what a commitment may hold. Both sides enforce the same ones.
type Limits struct {
	MaxLocks uint32 `cbor:"1,keyasint"`
	// MaxDust caps the total of contracts too small to have an output.
	MaxDust penalty.MSat `cbor:"2,keyasint"`
	// DepositMultiple caps a deposit as a multiple of its payment, or of its weight if it is leased.
	DepositMultiple uint32 `cbor:"3,keyasint"`
	// DepositShare caps one side's deposits, in percent of the capacity.
	DepositShare uint32 `cbor:"4,keyasint"`
	// MaxBurn caps what one side has in the burn output.
	MaxBurn penalty.MSat `cbor:"5,keyasint,omitempty"`
}

// Stricter takes the lower of each limit.
func (l Limits) Stricter(m Limits) Limits {
	return Limits{
		MaxLocks:        min(l.MaxLocks, m.MaxLocks, MaxLocks),
		MaxDust:         min(l.MaxDust, m.MaxDust),
		DepositMultiple: min(l.DepositMultiple, m.DepositMultiple),
		DepositShare:    min(l.DepositShare, m.DepositShare, 100),
		MaxBurn:         min(l.MaxBurn, m.MaxBurn),
	}
}

// Limit names what a Shortfall ran into.
type Limit uint8

// The limits that an otherwise valid update can exceed.
const (
	LimitPayment Limit = iota
	LimitDeposit
	LimitFee
	LimitFeeShare
	LimitLocks
	LimitDust
	LimitDepositMultiple
	LimitDepositShare
	LimitBurn
)

var limitText = [...]string{
	LimitPayment:         "the payer's balance is too low for the payment",
	LimitDeposit:         "the payee's balance is too low for the deposit",
	LimitFee:             "the opener's balance is too low for the commitment fee",
	LimitFeeShare:        "the commitment fee is over its share of the channel",
	LimitLocks:           "the channel holds as many contracts as it may",
	LimitDust:            "contracts below the dust limit are over their cap",
	LimitDepositMultiple: "the deposit is over its cap as a multiple of the amount",
	LimitDepositShare:    "deposits are over their share of the channel",
	LimitBurn:            "stakes and disputes are over the burn cap",
}

// Shortfall says that a channel has no room for an update.
type Shortfall struct {
	Limit   Limit
	Missing penalty.MSat
}

func (s *Shortfall) Error() string {
	if s.Missing == 0 {
		return limitText[s.Limit]
	}
	return fmt.Sprintf("%s, by %d msat", limitText[s.Limit], s.Missing)
}

func within(limit Limit, need, have penalty.MSat) error {
	if need > have {
		return &Shortfall{Limit: limit, Missing: need - have}
	}
	return nil
}

// Rules decide which states are valid. Both sides run the same ones on every
// update, so an honest side never signs what the other refuses.
type Rules struct {
	Params   Params   `cbor:"1,keyasint"`
	Protocol Protocol `cbor:"2,keyasint"`
	Limits   Limits   `cbor:"3,keyasint"`
}

// Reserve is what a side may not spend, so that it always has something to lose.
func (r *Rules) Reserve() penalty.MSat {
	return max(r.Params.Capacity*reservePercent/100, r.Params.DustLimit).MSat()
}

// usage counts a payment from the moment its deposit is placed, so that round
// two never fails for want of an output.
type usage struct {
	outputs  int
	dust     penalty.MSat
	deposits [2]penalty.MSat
}

func (r *Rules) usage(s *State) (u usage) {
	r.count(&u, s.Locks...)
	if !r.Params.Trimmed(s.Burn()) {
		u.outputs++
	}
	return u
}

// count sees the contracts that Protocol.Contracts would make. It makes none,
// since each update counts all locks.
func (r *Rules) count(u *usage, locks ...Lock) {
	contract := func(amount penalty.MSat) {
		if r.Params.Trimmed(amount) {
			u.dust += amount
		} else {
			u.outputs++
		}
	}
	apart := r.Protocol.TwoRounds()
	for i := range locks {
		l := &locks[i]
		if u.deposits[l.ID.Payer.Other()] += l.Deposit; apart {
			contract(l.Deposit)
			contract(l.Amount)
		} else {
			contract(l.Amount + l.Deposit)
		}
	}
}

// spendable is what side can still lock. The opener holds back enough for a
// fee spike and for one more lock from its peer. It also keeps the highest fee
// that it ever signed: justice cannot take what a revoked commitment gives to a
// miner, so that must come out of what is still the opener's.
func (r *Rules) spendable(s *State, side Side, outputs int) penalty.MSat {
	keep := r.Reserve()
	if side == Opener {
		keep += max(CommitmentCost(s.FeeRate*feeSpike, outputs+2), s.PeakCost).MSat()
	}
	return s.Balances[side].Minus(keep)
}

func (r *Rules) depositCap() penalty.MSat {
	return r.Params.Capacity.MSat() / 100 * penalty.MSat(r.Limits.DepositShare)
}

// nextOutputs is the most outputs that one more attempt adds. Its stakes may bring the burn output.
func (r *Rules) nextOutputs(s *State) int {
	if r.Protocol.Leases() && r.Params.Trimmed(s.Burn()) {
		return 3
	}
	return 2
}

// Room is the largest payment and the largest deposit that side could lock next.
func (r *Rules) Room(s *State, side Side) (payment, deposit penalty.MSat) {
	u := r.usage(s)
	payment = r.spendable(s, side, u.outputs+r.nextOutputs(s))
	return payment, min(payment, r.depositCap().Minus(u.deposits[side]))
}

// Admits checks that s has room for l's deposit and its payment.
func (r *Rules) Admits(s *State, l Lock) error {
	return r.admits(s, l, true)
}

// AdmitsOffer is Admits for a lock whose payer also pays an upfront fee.
func (r *Rules) AdmitsOffer(s *State, l Lock, fee penalty.MSat) error {
	if fee == 0 {
		return r.admits(s, l, true)
	}
	if !r.Protocol.Upfront() {
		return violation("%s has no upfront fees", r.Protocol)
	}
	if err := r.wellFormed(l); err != nil {
		return err
	}
	poorer := *s
	poorer.Balances[l.ID.Payer] = s.Balances[l.ID.Payer].Minus(fee)
	return r.admits(&poorer, l, true)
}

func (r *Rules) admits(s *State, l Lock, withPayment bool) error {
	if err := r.wellFormed(l); err != nil {
		return err
	}
	if len(s.Locks) >= int(r.Limits.MaxLocks) {
		return &Shortfall{Limit: LimitLocks}
	}
	u := r.usage(s)
	r.count(&u, l)
	payer, payee := l.ID.Payer, l.ID.Payer.Other()
	var payment penalty.MSat
	size := l.Amount
	if lease := s.Lease(l.ID); lease != nil {
		size = r.LeastWeight(&l, lease.Terms.Stake)
	}
	if withPayment {
		payment = l.Amount
	}
	for _, err := range []error{
		within(LimitPayment, payment, r.spendable(s, payer, u.outputs)),
		within(LimitDeposit, l.Deposit, r.spendable(s, payee, u.outputs)),
		within(LimitDepositMultiple, l.Deposit, size.Times(uint64(r.Limits.DepositMultiple))),
		within(LimitDepositShare, u.deposits[payee], r.depositCap()),
		within(LimitDust, u.dust, r.Limits.MaxDust),
	} {
		if err != nil {
			return err
		}
	}
	return r.affordsFee(s, s.FeeRate, u.outputs)
}

func (r *Rules) affordsFee(s *State, rate FeeRate, outputs int) error {
	cost := CommitmentCost(rate, outputs)
	if err := within(LimitFee, cost.MSat()+r.Reserve(), s.Balances[Opener]); err != nil {
		return err
	}
	return within(LimitFeeShare, cost.MSat(), (r.Params.Capacity * maxCostPercent / 100).MSat())
}

// CheckFeeRate checks that s could be signed at rate.
func (r *Rules) CheckFeeRate(s *State, rate FeeRate) error {
	if rate < MinFeeRate || rate > MaxFeeRate {
		return violation("fee rate %d sat/kw is outside %d to %d", rate, MinFeeRate, MaxFeeRate)
	}
	return r.affordsFee(s, rate, r.usage(s).outputs)
}
