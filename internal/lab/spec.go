// Package lab plays attacks against defences. This package says what a run is,
// and plays one on any Engine. Its subpackages are the experiment file, the
// attacks, the two engines, the sweep and the report.
package lab

import (
	"time"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// Defaults of a Spec.
const (
	DefaultBlockInterval = 10 * time.Minute
	DefaultAttempts      = 5
	// DefaultHistory is the window over which reputation counts.
	DefaultHistory = 24 * 7 * 24 * time.Hour
	// LeastBudget pays for an attacker's two smallest channels.
	LeastBudget penalty.Sat = 200_000
)

// Spec is one run, with every default filled in but the attack's.
type Spec struct {
	// Topology is the honest network, set to the defence. Mining never counts as time in it.
	Topology *topology.Topology
	// Network names where the topology came from, and Defence the defence with the settings that the file gave it.
	Network string
	Defence Choice

	// Dir is where programs run.
	Dir string

	Traffic Traffic
	Attack  Attack
	Seed    uint64

	// Duration is measured. Warmup comes before it, and has only honest traffic.
	Duration, Warmup time.Duration
	// History is how long reputation takes the warm-up to have lasted.
	History time.Duration
	// Delay is that of each message between peers.
	BlockInterval, Delay time.Duration
}

// Choice is a kind of defence or attack, with the settings that the file gave it, as they were typed.
type Choice struct {
	Kind     string
	Settings map[string]string
}

// Program is the user's own interceptor, as a command for the shell, or empty.
// A defence's runs at each honest node, and an attack's at each of the attacker's.
func (c Choice) Program() string { return c.Settings["program"] }

// Traffic is the honest payments.
type Traffic struct {
	PerHour  float64
	Min, Max penalty.MSat
	// Uniform spreads the amounts evenly. Otherwise their logarithms are.
	Uniform bool
	// Payers and Payees are every honest node if empty. A name that is repeated is drawn more often.
	Payers, Payees []string
	// Attempts is how often a payment is tried.
	Attempts uint32
	// Psi fixes the senders' mask. Nil draws one, as a daemon does.
	Psi *penalty.MSat
}

// NoAttack is the kind of a run in peace.
const NoAttack = "none"

// Attack is what the file says of one. The attack chooses what is zero.
type Attack struct {
	Choice
	// Victim is the node that forwards most in peace if empty.
	Victim string
	// Targets are the neighbours whose channels with the victim are attacked.
	Targets []string
	// Budget is all that the attacker puts into channels.
	Budget penalty.Sat
	// Hold is how long each of its payments is held, and Amount how large each is.
	Hold   time.Duration
	Amount penalty.MSat
	// Exits is the number of its channels with the victim.
	Exits int
	// Fast chooses the fast slot jam.
	Fast bool
}

// AttackKinds lists the attacks in the order of the docs.
var AttackKinds = []string{
	"timeout", "late-release", "slot-jam", "liquidity-jam", "deposit-freeze", "proposal-flood", "competitor",
	"sink", "buy-reputation", "grace-recycle", "bill-nothing", "close-late",
}
