package forwarding

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// Duties implements link.Duties.
func (s *Switch) Duties(l *link.Link) (duties []link.Duty) {
	for _, g := range s.legs[l.ID()] {
		if g.circuit.committed() {
			duties = append(duties, s.duty(g.circuit, g))
		}
	}
	return duties
}

// committed reports whether the node has locked or accepted anything for the
// attempt. A proposal is free to its sender, so it holds no coins.
func (c *circuit) committed() bool {
	switch {
	case c.Role == Stray:
		return false
	case c.Role == Sender || c.In.Stage == ended:
		return c.Offered
	case c.Role == Forwarder && c.Out.Lock.Hashes.Refund == channel.RefundHash{}:
		// In a one-round protocol nothing of ours is at stake until the offer.
		return c.Offered
	}
	return c.In.locked()
}

func (s *Switch) duty(c *circuit, g *leg) link.Duty {
	d := link.Duty{Link: g.link, Lock: g.Lock}
	if g == c.Out && c.In.live() {
		d.Upstream = c.In.Lock.Deposit
		if c.Release == Hold {
			d.Due = c.In.Lock.Expiry - min(penalty.Height(lastCall+s.cfg.Depth), c.In.Lock.Expiry)
		}
	}
	return d
}

// enforceable checks that the wallet could claim an attempt's contracts beside
// all others. The node must not have committed to it yet.
func (s *Switch) enforceable(c *circuit) *onion.Failure {
	var more []link.Duty
	for _, g := range c.legs() {
		more = append(more, s.duty(c, g))
	}
	missing := s.links.Uncovered(more...)
	switch {
	case missing == 0:
		return nil
	case c.Role != Sender:
		s.refusals++
		s.warnThin(missing)
		return &onion.Failure{Code: onion.WalletTooThin}
	case slices.ContainsFunc(s.circuits, func(other *circuit) bool { return other.Role != Sender && other.committed() }):
		return &onion.Failure{Code: onion.WalletTooThin, Missing: missing.MSat()}
	}
	// A sender that claims late loses at most its compensation.
	return nil
}

// WalletRefusals counts, since the start, other nodes' attempts that the wallet
// could not have enforced.
func (s *Switch) WalletRefusals() uint64 { return s.refusals }

// warnThin logs once a minute, since a peer can ask again and again.
func (s *Switch) warnThin(missing penalty.Sat) {
	if s.env.Now.Sub(s.warned) >= time.Minute {
		s.warned = s.env.Now
		s.env.Log.Warn("refusing payments: the wallet could not pay to claim them on chain; add coins, or lower --reservefeerate",
			"missing_sat", missing, "reserve_sat", s.links.Reserve())
	}
}
