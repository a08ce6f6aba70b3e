package world

import (
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/penalty"
)

// The audit has its own arithmetic, so that a mistake in the core's cannot pass for the rule.

const dustMsat = 354_000

// rent is ⌈ρ · weight · d⌉.
func (t *tenure) rent(weight int64, d time.Duration) int64 {
	const per = 1_000_000_000 * int64(time.Minute/time.Millisecond)
	product := big.NewInt(weight)
	product.Mul(product, big.NewInt(int64(t.host.Config.Channels.Rent.Rho)*max((d+time.Millisecond-1).Milliseconds(), 0)))
	return product.Div(product.Add(product, big.NewInt(per-1)), big.NewInt(per)).Int64()
}

// rentOn is what some time on a lease costs.
func (t *tenure) rentOn(s *stay, d time.Duration) int64 {
	return min(int64(s.Terms.Stake), t.rent(int64(s.Terms.Total), d))
}

// ending is how the blocks have ended a tenure.
type ending struct {
	*Entry
	// state is the one that was confirmed, and last numbers the last one that counts.
	state   channel.State
	last    uint64
	revoked bool
}

// ending is nil until a close is in a block.
func (t *tenure) ending() *ending {
	w := t.host.World
	e := &ending{Entry: w.Chain.spenders[t.rules.Params.Funding]}
	if e.Entry == nil || t.host.Restored {
		return nil
	}
	number, forced := t.rules.Params.CommitmentNumber(e.Tx)
	if !forced {
		number = t.agreed
	}
	state, seen := t.states[number]
	w.Require(seen, "%s's channel closed in state %d, which it never stored", t.host.Name, number)
	e.state, e.last, e.revoked = state, max(number, t.agreed), number < t.agreed
	return e
}

// trimmedBurn is the whole satoshis of a burn that had no output, and so went to a miner.
func (e *ending) trimmedBurn() int64 {
	if _, burn := burning(&e.state, 0); burn < dustMsat {
		return burn - burn%1000
	}
	return 0
}

// moved is what rent has moved on a tenure, by the kinds of the ledger.
func (t *tenure) moved(e *ending) map[ledger.Kind]int64 {
	moved := map[ledger.Kind]int64{}
	for _, round := range t.rounds {
		if round.Next.Number > e.last {
			break
		}
		before := t.states[round.Next.Number-1]
		for _, u := range round.Updates {
			byLeader, byFollower, amount := ledger.AttemptFeePaid, ledger.AttemptFeeReceived, penalty.MSat(0)
			switch u.Kind {
			case channel.UpdateLease, channel.UpdateOffer:
				amount = u.Lease.Fee
			case channel.UpdateAccept:
				byLeader, byFollower, amount = ledger.RentReceived, ledger.RentPaid, before.Lease(u.Lock.ID).Rent
			case channel.UpdateConcede:
				byLeader, byFollower, amount = ledger.RentPaid, ledger.RentReceived, u.Disputed
			}
			if round.Leader == t.side {
				moved[byLeader] += int64(amount)
			} else {
				moved[byFollower] += int64(amount)
			}
		}
	}
	if !e.revoked {
		moved[ledger.Burned], _ = burning(&e.state, t.side)
	}
	return moved
}

// accountRent adds what the states say of a host's closed channels. The blocks
// alone would take a trimmed burn for a fee that the opener paid.
func (h *Host) accountRent(a *Account) {
	a.moved = map[ledger.Kind]int64{}
	for _, t := range h.tenures {
		e := t.ending()
		if e == nil {
			continue
		}
		for kind, amount := range t.moved(e) {
			a.moved[kind] += amount
		}
		if t.side == channel.Opener && !e.revoked {
			a.fees, a.trimmed = a.fees-e.trimmedBurn(), a.trimmed+e.trimmedBurn()
		}
	}
}

// Rent is the part of Gain that attempt fees, rent and burned stakes have moved.
func (a *Account) Rent() int64 {
	m := a.moved
	return m[ledger.AttemptFeeReceived] + m[ledger.RentReceived] - m[ledger.AttemptFeePaid] - m[ledger.RentPaid] - m[ledger.Burned]
}

// auditRentBooks holds a host's ledger to the states that it signed, to the msat.
func (w *World) auditRentBooks(h *Host, a *Account) {
	for _, kind := range []ledger.Kind{ledger.AttemptFeePaid, ledger.AttemptFeeReceived, ledger.RentPaid, ledger.RentReceived, ledger.Burned} {
		w.Require(h.total(kind) == a.moved[kind], "%s's ledger has %d msat of kind %v, and its channels %d", h.Name, h.total(kind), kind, a.moved[kind])
	}
}

// justiceSize, in vB, is a claim of one output with nothing else to share it.
const justiceSize = 150

// auditBurns finds the burn output that each confirmed state calls for, and lists
// those that stay unspent. Justice must take one from a revoked commitment, unless
// its fee would take half.
func (w *World) auditBurns() (burned []*Entry) {
	for _, h := range w.Hosts {
		for _, t := range h.tenures {
			e := t.ending()
			if e == nil || slices.Contains(burned, e.Entry) {
				continue
			}
			_, burn := burning(&e.state, t.side)
			w.Require(e.Tx.LockTime != 0 || burn == 0, "%s signed a cooperative close with %d msat in the burn output", h.Name, burn)
			if burn < dustMsat {
				continue
			}
			var left, taken bool
			for i, out := range e.Tx.TxOut {
				if by := w.Chain.spenders[e.Point(i)]; out.Value == burn/1000 && txscript.IsPayToWitnessScriptHash(out.PkScript) {
					left, taken = left || by == nil, taken || by != nil && by.By == h.Name
				}
			}
			petty := burn < 2*justiceSize*Msat(max(h.Links.FeeRate().Fee(4), 1))
			w.Require(e.revoked && taken || left && (!e.revoked || petty),
				"the close %.8s, revoked %t, should burn %d msat; left %t, taken by %s %t", e.Txid, e.revoked, burn, left, h.Name, taken)
			if !taken || !e.revoked {
				burned = append(burned, e.Entry)
			}
		}
	}
	return burned
}

// auditDisputes checks that honest neighbours dispute no more than their outages
// explain, less the payer's allowance.
func (w *World) auditDisputes(t *tenure) {
	var disputed, gap int64
	for _, s := range t.stays {
		if s.pays {
			disputed += int64(s.disputed)
		}
		gap += t.rentOn(s, s.hitch)
	}
	allowed := max(gap-int64(t.host.Config.Channels.Rent.Allowance), 0)
	w.Require(disputed <= allowed, "%s disputed %d msat with honest %s, and their outages explain %d", t.host.Name, disputed, t.peer.Name, allowed)
}
