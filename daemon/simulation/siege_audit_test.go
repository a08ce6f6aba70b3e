package simulation

import (
	"cmp"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// auditRestored checks that no message alone has made a node publish a revoked
// commitment. One that was not told of its old store cannot know better if a
// deadline comes, or if the peer plays on from the old state.
func (s *siege) auditRestored(seat *adversary.Seat) {
	closing, h := seat.Closed(), seat.Peer
	if closing.By != h.Name || !seat.Revokes(closing) {
		return
	}
	s.Require(h.Restored, "%s published a revoked commitment", h.Name)
	var reason string
	for _, e := range h.Events {
		if e.Kind == step.ChannelClosing && e.Txid == closing.Txid {
			reason = cmp.Or(reason, e.Detail)
		}
	}
	// Once a reorg undoes a close, a node publishes its own commitment.
	undone := reason == "" && slices.ContainsFunc(seat.Published, func(n uint64) bool { return n <= s.known[seat.Funding()] })
	s.Require(!s.told && (seat.Rounds != 0 || undone || strings.Contains(reason, "expir")), "restored %s was talked into publishing a revoked commitment: %s", h.Name, reason)
}

// Virtual bytes, from the transactions' formats with room for a wallet's coins.
const (
	anchorSpendSize = 250
	claimSize       = 330
)

// notWorthClaiming is what the promise leaves out. A contract is in it if it is
// worth less than the market asks for its claim. So it is if all that is due by
// its deadline is worth less than it asks for the commitment.
func (s *siege) notWorthClaiming(h *world.Host) (excused penalty.MSat) {
	price := func(vsize int64) penalty.MSat { return penalty.Sat(s.ceiling * vsize).MSat() }
	ended := slices.DeleteFunc(slices.Clone(h.Events), func(e step.Event) bool { return e.Lock.Amount == 0 || e.Txid == chainhash.Hash{} })
	for _, e := range ended {
		var others penalty.MSat
		for _, other := range ended {
			if other.Channel == e.Channel && other.Lock.ID != e.Lock.ID && deadlineOf(other) <= deadlineOf(e) && other.Outgoing {
				others += other.Lock.Deposit
			}
		}
		closing := s.Chain.Spender(e.Channel).Vsize() + anchorSpendSize
		for _, value := range []penalty.MSat{e.Lock.Amount, e.Lock.Deposit} {
			if value < price(claimSize+s.withdrawn) || value+others < price(closing+s.withdrawn) {
				excused += value
			}
		}
	}
	return excused
}

// deadlineOf orders locks: a payee must claim before the expiry, and a payer after it.
func deadlineOf(e step.Event) penalty.Height {
	if e.Outgoing {
		return e.Lock.Expiry + 12
	}
	return e.Lock.Expiry
}

// auditFees checks that a node has not burned its coins. Where miners take
// anything and no block has paid much, nobody can make it pay much. Elsewhere a rising bid may overshoot.
func (s *siege) auditFees(h *world.Host) {
	most := int64(4 * highestMarket)
	dear := world.Find(s.Chain.Confirmed(), func(e *world.Entry) bool { return e.By != h.Name && int64(e.Fee) > 20*e.Vsize() })
	// A deposit that the node has given up makes it close no sooner, so its commitment may be due at once.
	hurried := h.Config.Channels.Protocol.Leases() && slices.ContainsFunc(h.Events, func(e step.Event) bool {
		return e.Kind == step.TimedOut && !e.Outgoing && s.Chain.Spender(e.Channel).By == h.Name
	})
	if s.ceiling == 0 && !s.upset && dear == nil && !hurried {
		most = 20
	}
	var fees, vsize int64
	for _, e := range s.Chain.Confirmed() {
		// A commitment's locktime is no height. The opener sets its fee.
		if commitment := e.Tx.LockTime != 0 && !e.Timeout(); commitment || e.By == h.Name {
			if vsize += e.Vsize(); !commitment {
				fees += int64(e.Fee)
			}
		}
	}
	s.Require(h.Rogue || fees <= most*vsize, "%s paid %d sat for %d vB", h.Name, fees, vsize)
}
