package world

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
)

// Account is what the chain says of one host, in msat.
type Account struct {
	// wallet is what its coins have grown by.
	wallet int64
	// fees went to miners. anchors is what it paid for anchors, less those it swept.
	fees, anchors int64
	// closed counts its channels, and Forced those that a commitment closed.
	closed, Forced int64
	// moved is what the states say that rent has moved, and trimmed the burns that went to
	// miners from the channels that it opened.
	moved   map[ledger.Kind]int64
	trimmed int64
}

// Gain is what payments and penalties have moved.
func (a *Account) Gain() int64 { return a.wallet + a.fees + a.anchors }

// Msat converts satoshis.
func Msat[T ~int64](sat T) int64 { return 1000 * int64(sat) }

func (w *World) owner(out *wire.TxOut) *Host {
	return w.find(func(h *Host) bool { return bytes.Equal(h.Script, out.PkScript) })
}

const anchorSat = 330

func isAnchor(out *wire.TxOut) bool { return out.Value == anchorSat && len(out.PkScript) == 34 }

// Accounts reads the blocks, and the states that the world has seen. It asks no node anything.
func (w *World) Accounts() map[*Host]*Account {
	accounts := map[*Host]*Account{}
	for _, h := range w.Everyone() {
		accounts[h] = new(Account)
	}
	for _, e := range w.Chain.Confirmed() {
		if e.By != "" && !e.Withdrawal() && !w.gift(e) {
			w.account(accounts, e)
		}
	}
	for _, h := range w.Hosts {
		h.accountRent(accounts[h])
	}
	return accounts
}

// gift reports whether an outsider only moves its own coins. No ledger has that.
func (w *World) gift(e *Entry) bool {
	by := w.byName(e.By)
	return by.outsider != nil && !slices.ContainsFunc(e.spent, func(out *wire.TxOut) bool { return w.owner(out) != by }) &&
		!slices.ContainsFunc(e.Tx.TxOut, func(out *wire.TxOut) bool { return w.owner(out) == nil })
}

func (w *World) account(accounts map[*Host]*Account, e *Entry) {
	moved := map[*Host]int64{}
	payer := accounts[w.byName(e.By)]
	for _, out := range e.spent {
		if moved[w.owner(out)] -= Msat(out.Value); isAnchor(out) {
			payer.anchors -= Msat(out.Value)
		}
	}
	if c, closes := w.channels[e.Tx.TxIn[0].PreviousOutPoint]; closes {
		payer = accounts[w.byName(c.ends[channel.Opener])]
		for _, end := range c.ends {
			if accounts[w.byName(end)].closed++; e.Tx.LockTime != 0 {
				accounts[w.byName(end)].Forced++
			}
		}
	}
	var opened *funded
	for i, out := range e.Tx.TxOut {
		if moved[w.owner(out)] += Msat(out.Value); isAnchor(out) {
			payer.anchors += Msat(out.Value)
		}
		if c, opens := w.channels[e.Point(i)]; opens {
			opened = &c
		}
	}
	for _, h := range w.Everyone() {
		if accounts[h].wallet += moved[h]; opened != nil && slices.Contains(opened.ends[:], h.Name) {
			accounts[h].fees += -moved[h] - int64(opened.put[slices.Index(opened.ends[:], h.Name)])
		}
	}
	if opened == nil {
		payer.fees += Msat(e.Fee)
	}
}
