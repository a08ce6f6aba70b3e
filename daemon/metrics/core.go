package metrics

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/htlc-gp/gpd/daemon/driver"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}

var (
	paymentsEnded    = describe("gpd_payments_total", "Own payments that have ended.", "status")
	paymentsInFlight = describe("gpd_payments_in_flight", "Own payments that have not ended.")
	depositsLocked   = describe("gpd_deposits_locked_msat", "Deposits that this node has placed (incoming) and holds (outgoing).", "direction")
	paymentsLocked   = describe("gpd_payments_locked_msat", "Payments that are locked.", "direction")
	channelCount     = describe("gpd_channels", "Channels that are not closed.", "state")
	blockHeight      = describe("gpd_block_height", "The last block that the node has acted on.")

	signaturesMade     = describe("gpd_signatures_made_total", "Signatures made for channels, invoices, gossip and peers.")
	signaturesVerified = describe("gpd_signatures_verified_total", "Signatures checked for the same.")

	walletReserve  = describe("gpd_wallet_reserve_sat", "What the wallet keeps for forced closes.")
	walletCover    = describe("gpd_wallet_contracts_sat", "What the wallet has reserved for live contracts, has available for new ones, and is missing.", "state")
	walletRefusals = describe("gpd_wallet_refusals_total", "Attempts to pay this node or through it that the wallet could not have claimed.")

	ledgerTotals = map[ledger.Kind]*prometheus.Desc{
		ledger.Penalty:      describe("gpd_penalty_paid_msat_total", "Deposits that this node lost."),
		ledger.Compensation: describe("gpd_compensation_received_msat_total", "Deposits that this node took."),
		ledger.RoutingFee:   describe("gpd_routing_fees_msat_total", "Fees earned by forwarding."),
		ledger.ChainFee:     describe("gpd_chain_fees_msat_total", "Fees paid to miners."),
		ledger.AnchorPaid:   describe("gpd_anchors_paid_msat_total", "Anchors of forced closes that this node paid for as the opener."),
		ledger.AnchorSwept:  describe("gpd_anchors_swept_msat_total", "Anchors that this node spent."),
	}
	statuses = map[payments.Status]string{payments.Succeeded: "succeeded", payments.Failed: "failed", payments.Griefed: "griefed"}
)

// core reads the node's state when it is scraped, and costs nothing in between.
type core struct{ driver *driver.Driver }

// Describe leaves the collector unchecked, which spares a second list of its metrics.
func (core) Describe(chan<- *prometheus.Desc) {}

func (c core) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	var s samples
	err := c.driver.Do(ctx, func(n *node.Node) error {
		s.read(n)
		return nil
	})
	if err != nil {
		s = samples{prometheus.NewInvalidMetric(blockHeight, err)}
	}
	for _, sample := range s {
		out <- sample
	}
}

type samples []prometheus.Metric

func (s *samples) gauge(desc *prometheus.Desc, value uint64, labels ...string) {
	*s = append(*s, prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...))
}

func (s *samples) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	*s = append(*s, prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...))
}

func (s *samples) read(n *node.Node) {
	s.gauge(blockHeight, uint64(n.Height()))
	s.gauge(paymentsInFlight, n.Payments.Count(payments.InFlight))
	for status, name := range statuses {
		s.counter(paymentsEnded, n.Payments.Count(status), name)
	}
	for kind, desc := range ledgerTotals {
		s.counter(desc, uint64(n.Ledger.Total(kind)))
	}
	made, verified := curve.Signatures()
	s.counter(signaturesMade, made)
	s.counter(signaturesVerified, verified)
	s.readChannels(n.Links.All())
	s.readWallet(n.Links)
	s.counter(walletRefusals, n.Switch.WalletRefusals())
	if n.Rent() != nil {
		s.readRent(n)
	}
}

func (s *samples) readWallet(links *link.Set) {
	s.gauge(walletReserve, uint64(links.Reserve()))
	if links.ReserveFeeRate() != 0 {
		cover := links.Cover()
		s.gauge(walletCover, uint64(cover.Contracts), "reserved")
		s.gauge(walletCover, uint64(cover.Spare), "available")
		s.gauge(walletCover, uint64(cover.Missing), "missing")
	}
}

func (s *samples) readChannels(links []*link.Link) {
	states := map[string]uint64{"opening": 0, "active": 0, "inactive": 0, "closing": 0}
	deposits, paid := map[bool]penalty.MSat{}, map[bool]penalty.MSat{}
	for _, l := range links {
		switch phase := l.Phase(); {
		case phase == link.Opening:
			states["opening"]++
		case phase == link.Open && l.Usable():
			states["active"]++
		case phase == link.Open:
			states["inactive"]++
		case phase != link.Closed:
			states["closing"]++
		}
		for _, lock := range l.Unresolved() {
			outgoing := lock.ID.Payer == l.Channel().Local
			if deposits[outgoing] += lock.Deposit; lock.Paid {
				paid[outgoing] += lock.Amount
			}
		}
	}
	for state, count := range states {
		s.gauge(channelCount, count, state)
	}
	for _, outgoing := range []bool{false, true} {
		s.gauge(depositsLocked, uint64(deposits[outgoing]), direction(outgoing))
		s.gauge(paymentsLocked, uint64(paid[outgoing]), direction(outgoing))
	}
}
