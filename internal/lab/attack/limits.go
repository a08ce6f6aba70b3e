package attack

import (
	"math"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/penalty"
)

// limits are what an attacker knows of the victim's settings. The figures are docs/defences.md's.
type limits struct {
	slots int
	// Reputation gives one direction half the slots, in three buckets. A pair of
	// channels has assigned of the general ones, and 1/share of the money.
	general, congestion, protected, assigned int
	share                                    penalty.Sat
	// riskPerBlock is how many times its fee a payment counts against reputation, for each block to its expiry.
	riskPerBlock float64
}

// proposalsPerPeer is the most that a node takes.
const proposalsPerPeer = 500

func limitsOf(cfg *config.Config) limits {
	l, r := limits{slots: int(cfg.Channels.MaxLocks)}, cfg.Reputation
	half := max(l.slots/2, 1)
	l.general = max(half*int(r.General)/100, 1)
	l.congestion = min(half*int(r.Congestion)/100, half-l.general)
	l.protected, l.assigned = half-l.general-l.congestion, min(max(l.general/20, 5), l.general)
	// A quarter is added for fees.
	l.share = penalty.Sat(125 * l.general / (l.assigned * max(int(r.General), 1)))
	l.riskPerBlock = float64(penalty.Blocks(1).Duration()) / float64(r.Period)
	return l
}

// reputationExits is enough for one each in the congestion bucket, and for their
// random general slots to leave a twentieth of one free, on average.
func (l limits) reputationExits() int {
	missed := 1 - float64(l.assigned)/float64(l.general)
	return max(int(math.Ceil(math.Log(20*float64(l.general))/-math.Log(missed))), l.congestion+1)
}

// reputationEntries carry all of a target's slots, and one refusal, in the neighbour's general buckets.
func (l limits) reputationEntries() int { return (l.general+l.congestion+l.protected)/l.assigned + 1 }
