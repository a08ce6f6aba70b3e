package lab

import "time"

// Result is what a run measured, beside its twin: the run in peace with the same
// traffic. It holds no wall-clock value. Sums leave out the warm-up, and run until
// the last payment has ended and the last dispute is mined.
type Result struct {
	// ID names the run's directory, and PeaceID its twin's.
	ID      string `json:"id"`
	PeaceID string `json:"peace_id"`

	Topology        string            `json:"topology"`
	Defence         string            `json:"defence"`
	DefenceSettings map[string]string `json:"defence_settings,omitempty"`
	Attack          string            `json:"attack"`
	AttackSettings  map[string]string `json:"attack_settings,omitempty"`
	Seed            uint64            `json:"seed"`
	Victim          string            `json:"victim"`
	Seconds         float64           `json:"duration_s"`
	PerHour         float64           `json:"per_hour"`
	// Swept has the value of each other setting of the file that differs between runs.
	Swept map[string]string `json:"swept,omitempty"`

	// AttackerCost is what the attacker's wallets and channels have lost, leaving out
	// AttackerChainFees. A gain is negative.
	AttackerCost int64 `json:"attacker_cost_msat"`
	// AttackerChainFees went to miners and anchors, for opening its channels and for closes.
	AttackerChainFees int64 `json:"attacker_chain_fees_msat"`
	// AttackerCapital is what it put into channels.
	AttackerCapital int64 `json:"attacker_capital_msat"`
	// AttackerLocked and HonestLocked are what contracts and stakes held, on average over time.
	AttackerLocked   int64 `json:"attacker_locked_msat"`
	HonestLocked     int64 `json:"honest_locked_msat"`
	AttackerPayments int   `json:"attacker_payments"`

	// VictimRevenue is net: routing fees, attempt fees, rent and compensation, less what
	// it paid of those to forward, and what was burned. VictimRent is the part that is rent.
	VictimRevenue int64 `json:"victim_revenue_msat"`
	VictimRent    int64 `json:"victim_rent_msat"`
	PeaceRevenue  int64 `json:"peace_revenue_msat"`
	// VictimForwards and PeaceForwards count the honest payments that succeeded through the victim.
	VictimForwards int `json:"victim_forwards"`
	PeaceForwards  int `json:"peace_forwards"`
	// Jammed is the share of those that the attack took away.
	Jammed float64 `json:"jammed"`

	// HonestSuccess and PeaceSuccess are the shares of HonestPayments that succeeded.
	HonestPayments int     `json:"honest_payments"`
	HonestSuccess  float64 `json:"honest_success"`
	PeaceSuccess   float64 `json:"peace_success"`
	// PeaceFee is all that senders paid in peace, failed attempts too, for each payment that succeeded.
	// PeaceAttemptFee is the part of it that does not depend on success.
	PeaceFee        float64 `json:"peace_fee_msat"`
	PeaceAttemptFee float64 `json:"peace_attempt_fee_msat"`

	// HonestLoss sums the honest nodes whose revenue, counted as the victim's, is below zero.
	HonestLoss      int64 `json:"honest_loss_msat"`
	HonestChainFees int64 `json:"honest_chain_fees_msat"`
	// ClosedChannels counts all that closed, and ClosedHonestChannels those between honest nodes.
	ClosedChannels       int `json:"closed_channels"`
	ClosedHonestChannels int `json:"closed_honest_channels"`

	// Rho is the rent per minute, and zero without rent.
	Rho float64 `json:"rent,omitempty"`
}

// Point is a run at one moment. All but the two that are locked count from the
// end of the warm-up. The last point of a timeline comes after the run's duration,
// once everything has ended.
type Point struct {
	At time.Duration
	// Succeeded and Failed count the honest payments that have ended.
	Succeeded, Failed int
	VictimForwards    int
	// These are in msat, and as in Result. The attacker's cost comes from its ledgers.
	VictimRevenue, AttackerCost  int64
	AttackerLocked, HonestLocked int64
}

// Played is a finished run, as the report needs it.
type Played struct {
	Result
	// Timeline and Peace have their points at the same times, but for the last.
	Timeline, Peace []Point
}
