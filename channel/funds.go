package channel

import "github.com/htlc-gp/gpd/penalty"

// Funds are the figures behind one side's Room.
type Funds struct {
	// Of Balance, the side may lock neither Reserve nor Fee, which the opener
	// holds back for the commitment.
	Balance, Reserve, Fee penalty.MSat
	// Deposits are those that it has placed, which may total DepositCap.
	Deposits, DepositCap penalty.MSat
	// Staked is what it has in the burn output.
	Staked penalty.MSat
}

// Funds explains Room.
func (r *Rules) Funds(s *State, side Side) Funds {
	u, rich := r.usage(s), *s
	rich.Balances[side] = penalty.MaxMSat
	kept := penalty.MaxMSat - r.spendable(&rich, side, u.outputs+r.nextOutputs(s))
	return Funds{
		Balance: s.Balances[side], Reserve: r.Reserve(), Fee: kept - r.Reserve(),
		Deposits: u.deposits[side], DepositCap: r.depositCap(), Staked: s.Staked()[side],
	}
}

// Kept is the part of a balance that cannot be locked.
func (f Funds) Kept() penalty.MSat { return f.Reserve + f.Fee }

// Arrears is what the side must gain before it can lock anything. A Shortfall
// leaves it out.
func (f Funds) Arrears() penalty.MSat { return f.Kept().Minus(f.Balance) }
