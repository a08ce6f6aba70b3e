package ui

import (
	"slices"

	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// tenancy is what htlc-gp-rent adds to a channel.
type tenancy struct {
	Leases   []lease   `json:"leases,omitempty"`
	Disputes []dispute `json:"disputes,omitempty"`
	// Burn is the burn output: what a forced close would destroy, or has.
	Burn uint64 `json:"burn_msat,omitempty"`
}

// lease is one until its bill is accepted.
type lease struct {
	Payer       string `json:"payer"`
	PaymentHash string `json:"payment_hash"`
	Expiry      uint32 `json:"expiry"`
	Stake       uint64 `json:"stake_msat"`
	// Rent is what has accrued, by the clock of the end that reported it.
	Rent   uint64 `json:"rent_msat"`
	Billed bool   `json:"billed,omitempty"`
}

type dispute struct {
	Payer  string `json:"payer"`
	Amount uint64 `json:"amount_msat"`
}

func (c *channelState) readTenancy(m *controlv1.Channel) {
	c.Burn = m.GetBurnMsat()
	for i, l := range slices.Concat(m.GetLeases(), m.GetBills()) {
		c.Leases = append(c.Leases, lease{
			Payer: c.payer(l.GetDirection()), PaymentHash: l.GetPaymentHash(), Expiry: l.GetExpiry(),
			Stake: l.GetStakeMsat(), Rent: l.GetRentMsat(), Billed: i >= len(m.GetLeases()),
		})
	}
	for _, d := range m.GetDisputes() {
		c.Disputes = append(c.Disputes, dispute{c.payer(d.GetDirection()), d.GetAmountMsat()})
	}
}

// accruing reports whether the node's figures change although it does nothing.
func (r *report) accruing() bool {
	leased := func(c *controlv1.Channel) bool { return len(c.GetLeases()) != 0 }
	return slices.ContainsFunc(r.open, leased) ||
		slices.ContainsFunc(r.pending.GetClosing(), func(p *controlv1.PendingChannel) bool { return leased(p.GetChannel()) })
}
