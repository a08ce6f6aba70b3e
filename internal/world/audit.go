package world

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
)

// Audit checks a world whose channels are all closed.
func (w *World) Audit() map[*Host]*Account {
	accounts := w.Accounts()
	w.auditCoins(accounts)
	owed := w.auditBills()
	peaceful := len(w.Outsiders) == 0 && !w.AnyHost(func(h *Host) bool { return h.Rogue || accounts[h].Forced != 0 })
	for _, h := range w.Hosts {
		a := accounts[h]
		owed[h].least += owed[h].invoiced + a.Rent()
		w.Logf("%s gained %d msat, and was owed %d; chain fees %d", h.Name, a.Gain(), owed[h].least, a.fees)
		if peaceful {
			w.requireNear(owed[h].least+owed[h].routing, a.Gain(), a.closed*1000, h.Name+" has not exactly what its payments moved")
		}
		if !h.Rogue {
			allowed := a.closed*h.rounding() + a.Forced*h.maxDust() + h.ReverseGriefed() + int64(h.Excused)
			lost := owed[h].least - a.Gain()
			w.Require(lost <= allowed, "honest %s lost %d msat, and may lose %d", h.Name, lost, allowed)
		}
		if !h.Restored {
			w.auditStore(h)
			w.auditLedger(h, a)
			w.auditRentBooks(h, a)
		}
	}
	w.auditPromises(accounts, owed)
	return accounts
}

// rounding is the most that whole satoshis cost a host in one close, in msat: one
// for its balance and one for each contract.
func (h *Host) rounding() int64 { return 1000 * (2 + 2*int64(h.Config.Channels.Limits.MaxLocks)) }
func (h *Host) maxDust() int64  { return int64(h.Config.Channels.Limits.MaxDust) }

func (w *World) requireNear(want, got, by int64, complaint string) {
	w.Require(want-by <= got && got <= want+by, "%s: %d msat instead of %d", complaint, got, want)
}

// auditCoins checks that every satoshi is in a wallet, with a miner, burned, or in
// an anchor that was not worth sweeping.
func (w *World) auditCoins(accounts map[*Host]*Account) {
	w.Require(len(w.Chain.Pool) == 0, "a transaction never confirmed")
	var total int64
	for _, h := range w.Everyone() {
		total += accounts[h].Gain() + accounts[h].trimmed
	}
	// An old store has no record of its newer contracts, which then stay where they
	// are. An outsider need not sweep.
	forgetful := len(w.Outsiders) != 0 || w.AnyHost(func(h *Host) bool { return h.Restored })
	burned := w.auditBurns()
	for _, e := range w.Chain.Confirmed() {
		burns := slices.Contains(burned, e)
		for i, out := range e.Tx.TxOut {
			if _, unspent := w.Chain.utxos[e.Point(i)]; unspent && w.owner(out) == nil && !isAnchor(out) && !e.Withdrawal() {
				_, funding := w.channels[e.Point(i)]
				w.Require(forgetful && !funding || burns, "output %d of %.8s, with %d sat, was never swept", i, e.Txid, out.Value)
				total, burns = total+Msat(out.Value), false
			}
		}
	}
	w.Require(total == 0, "money is not conserved")
}

// due is what a host's invoices and payments say that it should have gained.
// invoiced is the part of least that was paid, and so no compensation.
type due struct{ least, invoiced, routing int64 }

func (w *World) auditBills() map[*Host]*due {
	owed := map[*Host]*due{}
	for _, h := range w.Everyone() {
		owed[h] = new(due)
	}
	for _, b := range w.Bills {
		if inv := b.Stored(); inv != nil && !b.Payee.Restored {
			w.Require(inv.Attempt == nil && inv.State != invoices.Accepted, "invoice %.8s is stuck", b.Hash)
			owed[b.Payee].invoiced += int64(inv.Paid)
		}
		paid := 0
		for _, h := range w.Hosts {
			if p, _ := h.Payments.Get(b.Hash); p != nil && p.Status == payments.Succeeded {
				paid++
				w.auditSuccess(h, b, p, owed)
			} else if p != nil {
				owed[h].least += int64(p.Compensation)
			}
		}
		// Once x is public, any hop that holds a second payment can take it.
		w.Require(paid <= 1 || b.Payee.forgets() || w.Shown(b.Preimage), "invoice %.8s was paid twice", b.Hash)
	}
	return owed
}

func (w *World) auditSuccess(sender *Host, b *Bill, p *payments.Payment, owed map[*Host]*due) {
	w.Require(p.Preimage != nil && *p.Preimage == b.Preimage, "payment %.8s succeeded without its preimage", b.Hash)
	w.Require(b.Payee.forgets() || b.Is(invoices.Settled), "payment %.8s succeeded, and its invoice is not settled", b.Hash)
	hops := p.Route().Hops
	owed[sender].invoiced -= int64(p.Amount)
	for i, hop := range hops[:len(hops)-1] {
		forwarder := w.byID(hop.Node)
		fee := int64(forwarder.Config.Channels.Policy.Fee(hops[i+1].Amount))
		owed[sender].invoiced -= fee
		owed[forwarder].routing += fee
	}
}

// forgets reports whether the host's invoices may not say what it was paid.
func (h *Host) forgets() bool { return h.Restored || h.outsider != nil }

// Shown reports whether a confirmed witness holds a secret.
func (w *World) Shown(secret [32]byte) bool {
	return Find(w.Chain.Confirmed(), func(e *Entry) bool { return e.shows(secret) }) != nil
}

func (e *Entry) shows(secret [32]byte) bool {
	return slices.ContainsFunc(e.Tx.TxIn, func(in *wire.TxIn) bool {
		return slices.ContainsFunc(in.Witness, func(item []byte) bool { return bytes.Equal(item, secret[:]) })
	})
}

// ReverseGriefed totals the deposits lost to htlc1's known flaw: a payee cannot
// cancel on chain.
func (h *Host) ReverseGriefed() (lost int64) {
	for _, e := range h.Events {
		if h.Config.Channels.Protocol == channel.HTLC1 && e.Kind == step.TimedOut && !e.Outgoing {
			lost += int64(e.Lock.Deposit)
		}
	}
	return lost
}

func (w *World) auditStore(h *Host) {
	for _, table := range []step.Table{step.Circuits, step.InFlight, step.PastLocks} {
		w.must(h.Disk.Scan(table.Key(), store.PrefixEnd(table.Key()), false, func(key, _ []byte) bool {
			w.Require(false, "stuck: %s still stores record %q", h.Name, key)
			return false
		}))
	}
}

// auditLedger compares a host's own books with the chain.
func (w *World) auditLedger(h *Host, a *Account) {
	booked := h.total(ledger.RoutingFee, ledger.PaymentReceived, ledger.Compensation, ledger.Justice, ledger.AnchorSwept, ledger.AttemptFeeReceived, ledger.RentReceived) -
		h.total(ledger.PaymentFee, ledger.PaymentSent, ledger.Penalty, ledger.DustLoss, ledger.ChainFee, ledger.AnchorPaid, ledger.AttemptFeePaid, ledger.RentPaid, ledger.Burned)
	w.requireNear(a.wallet, booked, a.closed*h.rounding(), h.Name+"'s ledger is not what moved")
	w.requireNear(a.fees, h.total(ledger.ChainFee), a.Forced*h.maxDust(), h.Name+"'s ledger has other chain fees than the blocks")
}

// total sums some kinds of the host's ledger.
func (h *Host) total(kinds ...ledger.Kind) (sum int64) {
	for _, kind := range kinds {
		sum += int64(h.Ledger.Total(kind))
	}
	return sum
}

// RequireNoClose checks that no channel has begun to close.
func (w *World) RequireNoClose() {
	for _, h := range w.Hosts {
		if e := slices.IndexFunc(h.Events, func(e step.Event) bool { return e.Kind == step.ChannelClosing }); e >= 0 {
			w.Require(false, "%s closed a channel: %s", h.Name, h.Events[e].Detail)
		}
	}
}
