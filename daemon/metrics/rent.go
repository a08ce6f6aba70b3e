package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
)

var (
	leaseCount   = describe("gpd_leases", "Leases that their payees have not given up.", "direction")
	billCount    = describe("gpd_bills", "Bills that their payers have not accepted.", "direction")
	rentAccrued  = describe("gpd_rent_accrued_msat", "Rent so far on leases and bills, which this node owes (incoming) and is owed (outgoing).", "direction")
	rentDisputed = describe("gpd_disputed_msat", "Rent in dispute, which peers claim (incoming) and this node claims (outgoing).", "direction")
	staked       = describe("gpd_staked_msat", "What forced closes would burn of this node's money (local) and of its peers' (remote).", "side")

	rentTotals = map[ledger.Kind]*prometheus.Desc{
		ledger.AttemptFeePaid:     describe("gpd_attempt_fees_paid_msat_total", "Attempt fees paid with leases, forwarded ones too."),
		ledger.AttemptFeeReceived: describe("gpd_attempt_fees_received_msat_total", "Attempt fees that came with leases."),
		ledger.RentPaid:           describe("gpd_rent_paid_msat_total", "Rent that this node paid or conceded."),
		ledger.RentReceived:       describe("gpd_rent_received_msat_total", "Rent that this node was paid."),
		ledger.Burned:             describe("gpd_burned_msat_total", "This node's stakes that forced closes destroyed."),
	}
)

// tenancy sums one direction of all channels.
type tenancy struct{ leases, bills, accrued, disputed uint64 }

// readRent leaves out the channels that are on chain, where no rent is paid.
func (s *samples) readRent(n *node.Node) {
	for kind, desc := range rentTotals {
		s.counter(desc, uint64(n.Ledger.Total(kind)))
	}
	var local, remote uint64
	sums := map[bool]*tenancy{false: {}, true: {}}
	for _, l := range n.Links.All() {
		if !l.OffChain() {
			continue
		}
		c := l.Status()
		stakes := c.State.Staked()
		local, remote = local+uint64(stakes[c.Local]), remote+uint64(stakes[c.Local.Other()])
		sums[true].disputed += uint64(c.State.Disputes[c.Local])
		sums[false].disputed += uint64(c.State.Disputes[c.Local.Other()])
		for i := range c.Leases {
			sums[c.Leases[i].Outgoing].add(&c.Leases[i])
		}
	}
	s.gauge(staked, local, "local")
	s.gauge(staked, remote, "remote")
	for outgoing, sum := range sums {
		s.gauge(leaseCount, sum.leases, direction(outgoing))
		s.gauge(billCount, sum.bills, direction(outgoing))
		s.gauge(rentAccrued, sum.accrued, direction(outgoing))
		s.gauge(rentDisputed, sum.disputed, direction(outgoing))
	}
}

func (t *tenancy) add(lease *link.Tenancy) {
	if t.accrued += uint64(lease.Due); lease.Billed {
		t.bills++
	} else {
		t.leases++
	}
}
