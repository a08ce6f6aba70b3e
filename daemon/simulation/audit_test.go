package simulation

import (
	"bytes"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	anchorSat = 330
	// rounding is the most that whole satoshis cost a node in one close, in msat:
	// one for its balance and one for each contract.
	rounding = 1000 * (2 + 2*maxLocks)
)

// finish ends every payment, closes every channel, and audits the result.
func (w *world) finish() map[*host]*account {
	w.resolve()
	w.closeAll()
	return w.audit()
}

func (w *world) anyHost(match func(*host) bool) bool { return slices.ContainsFunc(w.hosts, match) }

// resolve ends all faults, and goes on until no payment or lock is left.
func (w *world) resolve() {
	w.logf("---- healing")
	w.tamper, w.chain.censored = nil, nil
	for _, h := range w.hosts {
		h.fuse = nil
		if h.start(); h.Misbehaviour() != misbehave.Off {
			h.misbehave(misbehave.Off)
		}
	}
	w.heal()
	w.outlast(func(h *host) bool { return h.Switch.Attempts() != 0 || h.Payments.Count(payments.InFlight) != 0 })
}

// outlast lets time and blocks pass until no host is busy.
func (w *world) outlast(busy func(*host) bool) {
	for rounds := 0; w.anyHost(busy); rounds++ {
		if rounds == 300 {
			h := w.hosts[slices.IndexFunc(w.hosts, busy)]
			require.FailNow(w.t, "stuck", "%s still has %d circuits, %d payments and %d channels",
				h.name, h.Switch.Attempts(), h.Payments.Count(payments.InFlight), len(h.Links.All()))
		}
		drops := w.drops
		w.wait(depositTimeout + time.Second)
		require.True(w.t, w.drops == drops || w.anyHost(func(h *host) bool { return h.restored }), "a peer that answers was dropped")
		w.heal()
		w.extend(w.leeway())
		w.react()
	}
}

// leeway is how many blocks can pass before some host must act.
func (w *world) leeway() int {
	if len(w.chain.pool) != 0 {
		return 2
	}
	blocks := toSelfDelay / 2
	for _, h := range w.hosts {
		if !h.running() {
			return 1
		}
		for _, l := range h.Links.All() {
			for _, state := range l.Channel().Live() {
				for _, lock := range state.Locks {
					if h.Switch.Attempts() != 0 {
						blocks = min(blocks, int(w.chain.height().Until(lock.Expiry))-13)
					}
				}
			}
		}
	}
	return max(blocks, 1)
}

func (w *world) closeAll() {
	w.logf("---- closing")
	w.outlast(func(h *host) bool {
		for _, l := range slices.Clone(h.Links.All()) {
			// A peer with an old store may never have heard of the channel.
			if orphan := w.byID(l.Peer()).restored && l.OffChain() && !l.Active(); orphan || l.Phase() == link.Open && l.Active() {
				require.NoError(w.t, h.close(l, orphan))
				w.drain()
			}
		}
		// A funding transaction that was given up stays watched.
		return slices.ContainsFunc(h.Links.All(), func(l *link.Link) bool { return l.Phase() != link.Closed || l.ShortID() != 0 })
	})
}

// account is what the chain says of one host, in msat.
type account struct {
	// wallet is what its coins have grown by.
	wallet int64
	// fees went to miners. anchors is what it paid for anchors, less those it swept.
	fees, anchors int64
	// closed counts its channels, and forced those that a commitment closed.
	closed, forced int64
}

// gain is what payments and penalties have moved.
func (a *account) gain() int64 { return a.wallet + a.fees + a.anchors }

func msat[T ~int64](sat T) int64 { return 1000 * int64(sat) }

func (w *world) owner(out *wire.TxOut) *host {
	if i := slices.IndexFunc(w.hosts, func(h *host) bool { return bytes.Equal(h.script, out.PkScript) }); i >= 0 {
		return w.hosts[i]
	}
	return nil
}

func (w *world) byName(name string) *host {
	return w.hosts[slices.IndexFunc(w.hosts, func(h *host) bool { return h.name == name })]
}

func isAnchor(out *wire.TxOut) bool { return out.Value == anchorSat && len(out.PkScript) == 34 }

// accounts reads the blocks. It asks no node anything.
func (w *world) accounts() map[*host]*account {
	accounts := map[*host]*account{}
	for _, h := range w.hosts {
		accounts[h] = new(account)
	}
	for _, e := range w.chain.confirmed() {
		if e.by != "" {
			w.account(accounts, e)
		}
	}
	return accounts
}

func (w *world) account(accounts map[*host]*account, e *entry) {
	moved := map[*host]int64{}
	payer := accounts[w.byName(e.by)]
	for _, out := range e.spent {
		if moved[w.owner(out)] -= msat(out.Value); isAnchor(out) {
			payer.anchors -= msat(out.Value)
		}
	}
	if c, closes := w.channels[e.tx.TxIn[0].PreviousOutPoint]; closes {
		payer = accounts[w.byName(c.ends[channel.Opener])]
		for _, end := range c.ends {
			if accounts[w.byName(end)].closed++; e.tx.LockTime != 0 {
				accounts[w.byName(end)].forced++
			}
		}
	}
	var opened *funded
	for i, out := range e.tx.TxOut {
		if moved[w.owner(out)] += msat(out.Value); isAnchor(out) {
			payer.anchors += msat(out.Value)
		}
		if c, opens := w.channels[e.point(i)]; opens {
			opened = &c
		}
	}
	for _, h := range w.hosts {
		if accounts[h].wallet += moved[h]; opened != nil && slices.Contains(opened.ends[:], h.name) {
			accounts[h].fees += -moved[h] - msat(stake)
		}
	}
	if opened == nil {
		payer.fees += msat(e.fee)
	}
}

// audit checks a world whose channels are all closed.
func (w *world) audit() map[*host]*account {
	accounts := w.accounts()
	w.auditCoins(accounts)
	owed := w.auditBills()
	peaceful := !w.anyHost(func(h *host) bool { return h.rogue || accounts[h].forced != 0 })
	for _, h := range w.hosts {
		a := accounts[h]
		w.logf("%s gained %d msat, and was owed %d; chain fees %d", h.name, a.gain(), owed[h].least, a.fees)
		if peaceful {
			require.InDelta(w.t, owed[h].least+owed[h].routing, a.gain(), float64(a.closed*1000), "%s has not exactly what its payments moved", h.name)
		}
		if !h.rogue {
			allowed := a.closed*rounding + a.forced*msat(maxDust) + h.reverseGriefed()
			require.GreaterOrEqual(w.t, a.gain(), owed[h].least-allowed, "honest %s lost money", h.name)
		}
		if !h.restored {
			w.auditStore(h)
			w.auditLedger(h, a)
		}
	}
	return accounts
}

// auditCoins checks that every satoshi is in a wallet, with a miner, or in an
// anchor that was not worth sweeping.
func (w *world) auditCoins(accounts map[*host]*account) {
	require.Empty(w.t, w.chain.pool, "a transaction never confirmed")
	var total int64
	for _, h := range w.hosts {
		total += accounts[h].gain()
	}
	// An old store has no record of its newer contracts, which then stay where they are.
	forgetful := w.anyHost(func(h *host) bool { return h.restored })
	for _, e := range w.chain.confirmed() {
		for i, out := range e.tx.TxOut {
			if _, unspent := w.chain.utxos[e.point(i)]; unspent && w.owner(out) == nil && !isAnchor(out) {
				_, funding := w.channels[e.point(i)]
				require.True(w.t, forgetful && !funding, "output %d of %.8s, with %d sat, was never swept", i, e.txid, out.Value)
				total += msat(out.Value)
			}
		}
	}
	require.Zero(w.t, total, "money is not conserved")
}

// due is what a host's invoices and payments say that it should have gained.
type due struct{ least, routing int64 }

func (w *world) auditBills() map[*host]*due {
	owed := map[*host]*due{}
	for _, h := range w.hosts {
		owed[h] = new(due)
	}
	for _, b := range w.bills {
		if inv := b.stored(); inv != nil && !b.payee.restored {
			require.True(w.t, inv.Attempt == nil && inv.State != invoices.Accepted, "invoice %.8s is stuck", b.Hash)
			owed[b.payee].least += int64(inv.Paid)
		}
		paid := 0
		for _, h := range w.hosts {
			if p, _ := h.Payments.Get(b.Hash); p != nil && p.Status == payments.Succeeded {
				paid++
				w.auditSuccess(h, b, p, owed)
			} else if p != nil {
				owed[h].least += int64(p.Compensation)
			}
		}
		// Once x is public, any hop that holds a second payment can take it.
		require.False(w.t, paid > 1 && !b.payee.restored && !w.shown(b.preimage), "invoice %.8s was paid twice", b.Hash)
	}
	return owed
}

func (w *world) auditSuccess(sender *host, b *bill, p *payments.Payment, owed map[*host]*due) {
	require.Equal(w.t, &b.preimage, p.Preimage, "payment %.8s succeeded without its preimage", b.Hash)
	require.True(w.t, b.payee.restored || b.is(invoices.Settled), "payment %.8s succeeded, and its invoice is not settled", b.Hash)
	hops := p.Route().Hops
	owed[sender].least -= int64(p.Amount)
	for _, hop := range hops[:len(hops)-1] {
		owed[sender].least -= int64(baseFee)
		owed[w.byID(hop.Node)].routing += int64(baseFee)
	}
}

// shown reports whether a confirmed witness holds a secret.
func (w *world) shown(secret [32]byte) bool {
	return find(w.chain.confirmed(), func(e *entry) bool { return e.shows(secret) }) != nil
}

func (e *entry) shows(secret [32]byte) bool {
	return slices.ContainsFunc(e.tx.TxIn, func(in *wire.TxIn) bool {
		return slices.ContainsFunc(in.Witness, func(item []byte) bool { return bytes.Equal(item, secret[:]) })
	})
}

// reverseGriefed totals the deposits lost to htlc1's known flaw: a payee cannot
// cancel on chain.
func (h *host) reverseGriefed() (lost int64) {
	for _, e := range h.events {
		if h.world.protocol == channel.HTLC1 && e.Kind == step.TimedOut && !e.Outgoing {
			lost += int64(e.Lock.Deposit)
		}
	}
	return lost
}

func (w *world) auditStore(h *host) {
	for _, table := range []step.Table{step.Circuits, step.InFlight, step.PastLocks} {
		require.NoError(w.t, h.disk.Scan(table.Key(), store.PrefixEnd(table.Key()), false, func(key, _ []byte) bool {
			require.FailNow(w.t, "stuck", "%s still stores record %q", h.name, key)
			return false
		}))
	}
}

// auditLedger compares a host's own books with the chain. They have no entry for anchors.
func (w *world) auditLedger(h *host, a *account) {
	total := func(kinds ...ledger.Kind) (sum int64) {
		for _, kind := range kinds {
			sum += int64(h.Ledger.Total(kind))
		}
		return sum
	}
	booked := total(ledger.RoutingFee, ledger.PaymentReceived, ledger.Compensation, ledger.Justice) -
		total(ledger.PaymentFee, ledger.PaymentSent, ledger.Penalty, ledger.DustLoss, ledger.ChainFee)
	require.InDelta(w.t, a.wallet+a.anchors, booked, float64(a.closed*rounding), "%s's ledger is not what moved", h.name)
	require.InDelta(w.t, a.fees, total(ledger.ChainFee), float64(a.forced*msat(maxDust)), "%s's ledger has other chain fees than the blocks", h.name)
}

// requireNoClose checks that no channel has begun to close.
func (w *world) requireNoClose() {
	for _, h := range w.hosts {
		if e := slices.IndexFunc(h.events, func(e step.Event) bool { return e.Kind == step.ChannelClosing }); e >= 0 {
			require.FailNow(w.t, "a channel closed", "%s: %s", h.name, h.events[e].Detail)
		}
	}
}

// balance is what a host owns in its channels, locks left out.
func (h *host) balance() (sum penalty.MSat) {
	for _, l := range h.Links.All() {
		sum += l.Channel().Agreed.Balances[l.Channel().Local]
	}
	return sum
}
