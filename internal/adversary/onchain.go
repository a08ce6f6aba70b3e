package adversary

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Bid is how a spend is priced.
type Bid uint8

// The adversary's ways to price a spend.
const (
	// Outbid beats the market and any rival.
	Outbid Bid = iota
	// Idle pays the least that relays.
	Idle
	// Pin pays a large fee for a large transaction, at a rate that is not mined.
	Pin
)

// Greed says when and how the adversary takes what it can.
type Greed struct {
	// After is how many blocks past a contract's expiry it shows a secret. It may be negative.
	After int
	// Snipe also shows one as soon as the peer's claim is in the mempool.
	Snipe bool
	// Spares leaves alone the contracts below this, to keep the peer busy with them.
	Spares penalty.Sat
	// Cancels prefers r and s to x.
	Cancels bool
	// Bid prices the first spend of an output. Whatever it has left waiting, it
	// gets mined once Until blocks have passed since the expiry.
	Bid   Bid
	Until int
}

// purse is each of its coins, with which it can always outbid.
const purse penalty.Sat = 100_000_000

var ballast = world.NewIdentity("ballast").Script

// closing is the commitment that spends the funding output.
type closing struct {
	txid chainhash.Hash
	*channel.Commitment
}

// Commitments counts those that the seat could publish, and how many of them,
// the newest, it has not revoked.
func (s *Seat) Commitments() (all, unrevoked int) {
	for _, h := range s.held {
		if h.spec.Number >= s.revoked {
			unrevoked++
		}
	}
	return len(s.held), unrevoked
}

// Publish offers the commitment that is back before the newest that it holds.
func (s *Seat) Publish(back int, bid Bid) {
	s.publish(s.held[len(s.held)-1-back], bid)
}

// PublishLatest offers the commitment with the highest number.
func (s *Seat) PublishLatest() {
	s.publish(slices.MaxFunc(s.held, func(a, b holding) int { return cmp.Compare(a.spec.Number, b.spec.Number) }), Idle)
}

func (s *Seat) publish(h holding, bid Bid) {
	c := s.build(h.spec, &h.sigs)
	fresh, err := s.world.Chain.Publish(c.Tx, s.Self.Name)
	s.logf("publishes commitment %d as %.8s, with %d revoked, refusal: %v", h.spec.Number, c.Txid, s.revoked, err)
	if fresh {
		s.Published = append(s.Published, h.spec.Number)
	}
	if fresh && bid != Idle {
		s.bump(c, bid)
	}
}

// Closed is the spend of the funding output, confirmed or not, or nil.
func (s *Seat) Closed() *world.Entry { return s.world.Chain.Spender(s.Funding()) }

func (s *Seat) build(spec channel.Spec, sigs *channel.Signatures) *channel.Commitment {
	c, err := s.machine.Builder().Build(spec)
	if err == nil && sigs != nil {
		err = c.Complete(*sigs)
	}
	s.world.Require(err == nil, "the adversary's commitment: %v", err)
	return c
}

func (s *Seat) bump(c *channel.Commitment, bid Bid) {
	for _, out := range c.Outputs {
		if spend, ok := c.Spend(out, channel.Secrets{}); ok && out.Type == channel.OutputAnchor {
			s.spend(out, spend, bid, s.world.Chain.Lookup(c.Txid).Vsize())
		}
	}
}

// read finds what a spend of the funding output is. It gives nil for a cooperative close.
func (s *Seat) read(e *world.Entry) *channel.Commitment {
	if s.closing != nil && s.closing.txid == e.Txid {
		return s.closing.Commitment
	}
	s.closing = &closing{txid: e.Txid}
	number, _ := s.machine.Rules.Params.CommitmentNumber(e.Tx)
	for _, h := range s.held {
		if h.spec.Number == number && e.By == s.Self.Name {
			if c := s.build(h.spec, &h.sigs); c.Txid == e.Txid {
				s.closing.Commitment = c
			}
		}
	}
	for _, spec := range s.signed {
		if spec.Number != number || s.closing.Commitment != nil {
			continue
		}
		if c := s.build(spec, nil); c.Txid == e.Txid {
			if s.closing.Commitment = c; s.Revokes(e) {
				secret, _ := s.justice.Secret(number)
				s.closing.Commitment, _ = s.machine.Builder().Breach(e.Tx, secret, spec.Contracts)
			}
		}
	}
	return s.closing.Commitment
}

// Prey reads every secret that the mempool and the last block show, and spends
// what its Greed says. It reports whether anything is still in dispute.
func (a *Adversary) Prey() (disputed bool) {
	chain := a.world.Chain
	for _, e := range slices.Concat(chain.Blocks[chain.Height()].Entries, chain.Pool) {
		for _, in := range e.Tx.TxIn {
			for _, item := range in.Witness {
				a.learn(item)
			}
		}
	}
	for _, s := range a.Seats {
		e := s.Closed()
		if e == nil || s.read(e) == nil {
			continue
		}
		if _, waiting := chain.Unspent(s.Funding()); waiting {
			disputed = true
			continue
		}
		for _, out := range s.read(e).Outputs {
			disputed = s.prey(out) || disputed
		}
	}
	return disputed
}

func (s *Seat) prey(out *channel.Output) (disputed bool) {
	chain, c := s.world.Chain, s.closing.Commitment
	rival := chain.Spender(out.Outpoint)
	confirmed, unspent := chain.Unspent(out.Outpoint)
	if !unspent {
		index := slices.IndexFunc(rival.Tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint == out.Outpoint })
		next := c.Taken(out, rival.Tx, rival.Txid, index).SecondStage
		return next != nil && s.prey(next)
	}
	// What is its own beyond dispute can stay where it is.
	cheated := s.Closed().By == s.Self.Name && s.revokedOwn(s.Closed())
	delayed := out.Type == channel.OutputToLocal || out.Type == channel.OutputSecondStage || out.Type == channel.OutputBurn && !cheated
	if out.Type != channel.OutputContract && (!delayed || !cheated && !s.Revokes(s.Closed())) {
		return false
	}
	known, g := s.known(out.Contract.Hashes), s.Greed
	if g.Cancels && known.Cancel != nil && known.Refund != nil && out.Contract.Kind == channel.KindCancellation {
		known.Preimage = nil
	}
	spend, ok := c.Spend(out, known)
	if !ok || out.TxOut.Value < int64(g.Spares) || spend.LockTime > uint32(chain.Height()) || confirmed.Plus(penalty.Blocks(spend.Delay)) > chain.Height()+1 {
		return true
	}
	late, own := int(chain.Height())-int(out.Contract.Expiry), rival != nil && rival.By == s.Self.Name
	secret := spend.Path == channel.PathPreimage || spend.Path == channel.PathCancel
	switch {
	case secret && late < g.After && (rival == nil || !g.Snipe):
	case !secret || late >= g.Until:
		if !own || int64(rival.Fee) < chain.Floor*rival.Vsize() {
			s.spend(out, spend, Outbid, 0)
		}
	case !own:
		s.spend(out, spend, g.Bid, 0)
	}
	return true
}

func (s *Seat) revokedOwn(e *world.Entry) bool {
	number, _ := s.machine.Rules.Params.CommitmentNumber(e.Tx)
	return number < s.revoked
}

// spend takes one output, along with a parent of some virtual bytes.
func (s *Seat) spend(out *channel.Output, spend *channel.Spend, bid Bid, parent int64) {
	chain, wallet := s.world.Chain, s.Self.Wallet
	coin, ok := wallet.LeaseFeeCoin(purse/2, true)
	if !ok {
		return
	}
	wallet.Release([]wire.OutPoint{coin.Outpoint})
	tx := &wire.MsgTx{Version: 2, LockTime: spend.LockTime, TxIn: []*wire.TxIn{
		{PreviousOutPoint: out.Outpoint, Sequence: spend.Sequence}, {PreviousOutPoint: coin.Outpoint, Sequence: coins.Sequence},
	}}
	funds := coin.Output.Value + out.TxOut.Value
	if spend.Paired != nil {
		tx.AddTxOut(spend.Paired)
		funds -= spend.Paired.Value
	}
	change := wire.NewTxOut(0, s.Self.Script)
	tx.AddTxOut(change)
	rate := int64(1)
	switch bid {
	case Outbid:
		rate = chain.Floor + 1
	case Pin:
		rate = max(chain.Floor/2, 1)
		for range 100 {
			tx.AddTxOut(wire.NewTxOut(int64(coins.DustLimit), ballast))
			funds -= int64(coins.DustLimit)
		}
	}
	size := int64(tx.SerializeSizeStripped()) + (spend.WitnessSize()+115)/4
	fee := rate * (size + parent)
	if rival := chain.Spender(out.Outpoint); rival != nil {
		fee = max(fee, int64(chain.FeesFrom(rival))+size, (int64(rival.Fee)/rival.Vsize()+1)*size)
	}
	change.Value = funds - fee

	prevOuts := txscript.NewMultiPrevOutFetcher(map[wire.OutPoint]*wire.TxOut{out.Outpoint: &out.TxOut, coin.Outpoint: &coin.Output})
	var err error
	if tx.TxIn[0].Witness, err = spend.Witness(tx, 0, txscript.NewTxSigHashes(tx, prevOuts)); err == nil {
		tx.TxIn[1].Witness, err = wallet.SignInput(tx, 1, prevOuts)
	}
	if err == nil {
		_, err = chain.Publish(tx, s.Self.Name)
	}
	s.logf("spends output %d of %.8s by path %d for %d sat as %.8s, refusal: %v", out.Outpoint.Index, out.Outpoint.Hash, spend.Path, fee, tx.TxHash(), err)
}
