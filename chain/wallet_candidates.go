package chain

import (
	"math"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/fees"
)

// Candidates lists the coins that could pay for a claim.
func (w *Wallet) Candidates() (candidates []coins.Candidate, err error) {
	err = w.view(func(v walletView) error {
		utxos, err := v.unspent()
		if err != nil {
			return err
		}
		descents, err := v.descents()
		for _, u := range utxos {
			if held := w.leased[u.outpoint]; u.standing != immature && held != forFee {
				c := descents[u.outpoint.Hash]
				c.Coin, c.Leased = coins.Coin{Outpoint: u.outpoint, Output: *u.output()}, held == forFunding
				candidates = append(candidates, c)
			}
		}
		return err
	})
	return candidates, err
}

// descents gives the Weight and Foreign of each unconfirmed transaction's coins.
func (v walletView) descents() (map[chainhash.Hash]coins.Candidate, error) {
	unconfirmed, err := v.unconfirmed()
	descents := make(map[chainhash.Hash]coins.Candidate, len(unconfirmed))
	for _, tx := range unconfirmed {
		d := coins.Candidate{Weight: fees.Weight(tx), Foreign: !v.spendsOurs(tx)}
		// A sweep has inputs that are not the wallet's too, but it pays no change address.
		funding := slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool {
			path, ours, _ := v.pathOf(out.PkScript)
			return ours && path.Branch == changeBranch
		})
		for _, in := range tx.TxIn {
			parent := descents[in.PreviousOutPoint.Hash]
			_, ours := v.output(in.PreviousOutPoint)
			d.Weight, d.Foreign = min(d.Weight+parent.Weight, math.MaxInt32), d.Foreign || parent.Foreign || funding && !ours
		}
		descents[tx.TxHash()] = d
	}
	return descents, err
}

// LeaseCandidate leases a coin to pay for a sweep, even one that is set aside for
// a funding, and reports whether it could.
func (w *Wallet) LeaseCandidate(c coins.Candidate) (ok bool) {
	w.lookup(func(v walletView) error {
		// It may have been leased or spent since it was listed.
		utxos, err := v.unspent()
		held := w.leased[c.Outpoint]
		if (held == unleased || held == forFunding && c.Leased) && slices.ContainsFunc(utxos, func(u utxo) bool { return u.outpoint == c.Outpoint }) {
			w.leased[c.Outpoint], ok = forFee, true
		}
		return err
	})
	return ok
}
