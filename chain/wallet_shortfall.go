package chain

import (
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// explainedError is a shortfall in other words.
type explainedError struct {
	*coins.InsufficientError
	text string
}

func (e explainedError) Error() string { return e.text }
func (e explainedError) Unwrap() error { return e.InsufficientError }

// explainShortfall names the coins that the wallet has but could not use, as the
// cause if they would have been enough. The caller holds w.mu.
func (w *Wallet) explainShortfall(v walletView, o order, short *coins.InsufficientError) error {
	utxos, err := v.unspent()
	if err != nil {
		return err
	}
	held := []struct {
		is   func(utxo) bool
		what string
	}{
		{func(u utxo) bool { return w.leased[u.outpoint] != unleased }, "are set aside for an opening or a sweep that is under way: try again after it"},
		{o.worthless, fmt.Sprintf("are in coins that cost more to spend at %d sat/vB than they hold: give a lower --sat_per_vbyte", fees.PerVByte(o.rate))},
		{func(u utxo) bool { return u.standing == immature }, fmt.Sprintf("are newly mined, and need %d confirmations", network.CoinbaseMaturity)},
		{func(u utxo) bool { return u.standing == pending }, "are unconfirmed and await a block: mine one, as with gpnet mine 1"},
	}
	sums := make([]penalty.Sat, len(held))
	for i, kind := range held {
		before := total(utxos)
		utxos = slices.DeleteFunc(utxos, kind.is)
		sums[i] = before - total(utxos)
	}
	most := slices.Max(sums)
	cause := fmt.Sprintf("%d sat %s", most, held[slices.Index(sums, most)].what)
	switch {
	case most == 0:
		return short
	case most < short.Missing():
		return explainedError{short, fmt.Sprintf("%v; another %s", short, cause)}
	case short.Available == 0:
		return explainedError{short, "the wallet can spend nothing now, since " + cause}
	}
	return explainedError{short, fmt.Sprintf("the wallet can spend only %d sat now, since %s", short.Available, cause)}
}

// checkFee refuses a fee out of all proportion to what it moves.
func (o order) checkFee(s selection) error {
	moved := total(s.inputs) - s.change - s.fee
	if s.fee <= fees.Most(moved) {
		return nil
	}
	// The dust allows for change that is too small to keep.
	perVByte := order{rate: 250, extraWeight: o.extraWeight}.fee(len(s.inputs), true)
	return &fees.ExcessError{Rate: o.rate, Fee: s.fee, Amount: moved, Fits: uint64(max((fees.Most(moved)-coins.DustLimit)/perVByte, 1))}
}
