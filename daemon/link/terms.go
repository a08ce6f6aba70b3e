package link

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2/txsort"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	minCapacity       penalty.Sat = 20_000
	maxFundingFeeRate             = 4 * channel.MaxFeeRate
	maxFundingInputs              = 100
	maxWitnessSize                = 500
)

// checkTerms holds at both sides of an opening.
func checkTerms(t *peerv1.Open) error {
	opener, acceptor := penalty.Sat(t.GetOpenerSat()), penalty.Sat(t.GetAcceptorSat())
	rate := channel.FeeRate(t.GetFundingFeeRate())
	switch {
	case opener <= 0 || acceptor < 0:
		return errors.New("the opener's amount must be above zero, and the peer's not below")
	case opener.MSat().Plus(acceptor.MSat()) > penalty.MaxMSat:
		return errors.New("the channel would hold more than all the bitcoin there is")
	case opener+acceptor < minCapacity:
		return fmt.Errorf("a channel holds at least %d sat, not %d", minCapacity, opener+acceptor)
	case penalty.MSat(t.GetPushMsat()) > opener.MSat():
		return errors.New("the push is more than the opener puts in")
	case rate < channel.MinFeeRate || rate > maxFundingFeeRate:
		return fmt.Errorf("a funding transaction pays 1 to %d sat/vB, not %d: give a --sat_per_vbyte in that range", fees.PerVByte(maxFundingFeeRate), fees.PerVByte(rate))
	}
	rules := channel.Rules{Params: channel.Params{Capacity: opener + acceptor, DustLimit: channel.DustLimit}}
	first := firstState(t)
	err := rules.CheckFeeRate(&first, first.FeeRate)
	short, ok := errors.AsType[*channel.Shortfall](err)
	if !ok {
		return err
	}
	reserve, cost := rules.Reserve().Sat(), channel.CommitmentCost(first.FeeRate, 0)
	if short.Limit == channel.LimitFeeShare {
		return fmt.Errorf("the commitment fee is over its share of the channel: at the node's rate, commitments pay %d sat/vB and cost %d sat, "+
			"which is more than a tenth of %d sat; lower the rate with setfeerate, or put in more", fees.PerVByte(first.FeeRate), cost, opener+acceptor)
	}
	return fmt.Errorf("the opener would keep %d sat and must keep %d: a reserve of %d sat (1%% of the channel, and at least %d) "+
		"and %d sat for the commitment's fee and anchors at %d sat/vB", first.Balances[channel.Opener].Sat(), reserve+cost, reserve, channel.DustLimit, cost, fees.PerVByte(first.FeeRate))
}

func firstState(t *peerv1.Open) channel.State {
	push := penalty.MSat(t.GetPushMsat())
	return channel.State{
		Balances: [2]penalty.MSat{penalty.Sat(t.GetOpenerSat()).MSat() - push, penalty.Sat(t.GetAcceptorSat()).MSat() + push},
		FeeRate:  channel.FeeRate(t.GetCommitmentFeeRate()),
	}
}

// limits are those that this node asks of a channel.
func (s *Set) limits(terms *peerv1.Open) channel.Limits {
	limits, capacity := s.cfg.Limits, penalty.Sat(terms.GetOpenerSat()+terms.GetAcceptorSat())
	if !s.cfg.Protocol.Leases() {
		limits.MaxBurn = 0
	} else if limits.MaxBurn == 0 {
		limits.MaxBurn = penalty.Fee(capacity.MSat(), 0, cmp.Or(s.cfg.Rent.BurnShare, penalty.DefaultBurnShare))
	}
	return limits
}

func (s *Set) encodeParty(keys *channel.Keyring, funds *coins.Funding, limits channel.Limits) *peerv1.Party {
	b, first, second := keys.Basepoints(), keys.Point(0), keys.Point(1)
	p := &peerv1.Party{
		FundingKey: b.Funding[:], RevocationBasepoint: b.Revocation[:], PaymentBasepoint: b.Payment[:],
		DelayedBasepoint: b.Delayed[:], ContractBasepoint: b.Contract[:], RefundBasepoint: b.Refund[:],
		FirstPoint: first[:], SecondPoint: second[:], ToSelfDelay: uint32(s.cfg.PeerDelay),
		Limits: &peerv1.Limits{
			MaxLocks: limits.MaxLocks, MaxDustMsat: uint64(limits.MaxDust),
			DepositMultiple: limits.DepositMultiple, DepositShare: limits.DepositShare, MaxBurnMsat: uint64(limits.MaxBurn),
		},
	}
	for _, in := range funds.Inputs {
		raw, _ := storedTx{in.Prev}.MarshalBinary() // writes to memory
		p.Inputs = append(p.Inputs, &peerv1.FundingInput{PreviousTx: raw, Index: in.Index})
	}
	if funds.Change != nil {
		p.ChangeScript, p.ChangeSat = funds.Change.PkScript, funds.Change.Value
	}
	return p
}

// party is one side's checked part of an opening.
type party struct {
	basepoints channel.Basepoints
	points     [2]channel.PubKey
	peerDelay  uint16
	limits     channel.Limits
	coins      []coins.Coin
	change     *wire.TxOut
}

// decodeParty checks a side that promised to put amount in.
func decodeParty(m *peerv1.Party, amount penalty.Sat) (*party, error) {
	var d decoder
	limits := m.GetLimits()
	p := &party{
		basepoints: channel.Basepoints{
			Funding: d.key(m.GetFundingKey(), "the funding key"), Revocation: d.key(m.GetRevocationBasepoint(), "a basepoint"),
			Payment: d.key(m.GetPaymentBasepoint(), "a basepoint"), Delayed: d.key(m.GetDelayedBasepoint(), "a basepoint"),
			Contract: d.key(m.GetContractBasepoint(), "a basepoint"), Refund: d.key(m.GetRefundBasepoint(), "a basepoint"),
		},
		points:    [2]channel.PubKey{d.key(m.GetFirstPoint(), "the first point"), d.key(m.GetSecondPoint(), "the second point")},
		peerDelay: uint16(m.GetToSelfDelay()),
		limits: channel.Limits{
			MaxLocks: limits.GetMaxLocks(), MaxDust: penalty.MSat(limits.GetMaxDustMsat()),
			DepositMultiple: limits.GetDepositMultiple(), DepositShare: limits.GetDepositShare(), MaxBurn: penalty.MSat(limits.GetMaxBurnMsat()),
		},
	}
	switch {
	case d.err != nil:
		return nil, d.err
	case !p.points[0].Valid() || !p.points[1].Valid():
		return nil, errors.New("a per-commitment point is not on the curve")
	case m.GetToSelfDelay() == 0 || m.GetToSelfDelay() > uint32(penalty.MaxExpiry):
		return nil, fmt.Errorf("to_self_delay %d is outside 1 to %d", m.GetToSelfDelay(), penalty.MaxExpiry)
	case p.limits.MaxLocks == 0:
		return nil, errors.New("the channel could hold no contract")
	}
	if err := p.basepoints.Validate(); err != nil {
		return nil, err
	}
	return p, p.decodeCoins(m, amount)
}

func (p *party) decodeCoins(m *peerv1.Party, amount penalty.Sat) error {
	if len(m.GetInputs()) > maxFundingInputs {
		return fmt.Errorf("a side funds with at most %d coins, not %d", maxFundingInputs, len(m.GetInputs()))
	}
	var total penalty.MSat
	for _, in := range m.GetInputs() {
		var prev storedTx
		if err := prev.UnmarshalBinary(in.GetPreviousTx()); err != nil || uint64(in.GetIndex()) >= uint64(len(prev.TxOut)) {
			return errors.New("a funding input names no output")
		}
		out := prev.TxOut[in.GetIndex()]
		// With any other input the txid, which the commitments spend, could be changed.
		if !txscript.IsWitnessProgram(out.PkScript) {
			return errors.New("a funding input is not segwit")
		}
		p.coins = append(p.coins, coins.Coin{Outpoint: wire.OutPoint{Hash: prev.TxHash(), Index: in.GetIndex()}, Output: *out})
		total = total.Plus(penalty.Sat(out.Value).MSat())
	}
	change := penalty.Sat(m.GetChangeSat())
	if change != 0 {
		if change < coins.DustLimit || !channel.StandardCloseScript(m.GetChangeScript()) {
			return errors.New("the change output is not standard")
		}
		p.change = wire.NewTxOut(int64(change), m.GetChangeScript())
	}
	if total > penalty.MaxMSat || total < amount.MSat().Plus(change.MSat()) {
		return fmt.Errorf("the coins do not add up to the %d sat promised", amount)
	}
	return nil
}

// assemble builds the channel from both sides' parts.
func (s *Set) assemble(o *opening, local channel.Side, theirs *peerv1.Party) (err error) {
	var (
		messages [2]*peerv1.Party
		parties  [2]*party
	)
	messages[local], messages[local.Other()] = o.party, theirs
	amounts := [2]penalty.Sat{penalty.Sat(o.terms.GetOpenerSat()), penalty.Sat(o.terms.GetAcceptorSat())}
	params := channel.Params{Capacity: amounts[0] + amounts[1], DustLimit: channel.DustLimit}
	for side, m := range messages {
		if parties[side], err = decodeParty(m, amounts[side]); err != nil {
			return err
		}
		if s.cfg.Protocol.Leases() && parties[side].limits.MaxBurn == 0 {
			return errors.New("the channel could hold no lease, since its burn cap is zero")
		}
		params.Parties[side].Basepoints = parties[side].basepoints
		params.Parties[channel.Side(side).Other()].Delay = parties[side].peerDelay
	}
	// A transaction with the peer's coins in it may be made never to confirm, and our change with it.
	if len(parties[local].coins) != 0 && len(parties[local.Other()].coins) != 0 && s.Uncovered() != 0 {
		return errors.New("while payments are in flight, a wallet must keep its reserve in coins that a shared funding does not touch: wait for them to end, or add a coin")
	}
	output := channel.FundingOutput(parties[0].basepoints.Funding, parties[1].basepoints.Funding, params.Capacity)
	tx, index, err := o.fundingTx(parties, output)
	if err != nil {
		return err
	}
	params.Funding = wire.OutPoint{Hash: tx.TxHash(), Index: index}
	rec := &record{
		Channel: channel.Channel{
			Rules: channel.Rules{Params: params, Protocol: s.cfg.Protocol, Limits: parties[0].limits.Stricter(parties[1].limits)},
			Local: local, Agreed: firstState(o.terms), PeerPoints: parties[local.Other()].points,
		},
		Salt: o.salt, Peer: o.peer, Private: o.terms.GetPrivate(), Policy: s.cfg.Policy,
		Funding: funding{Tx: storedTx{tx}, Fee: o.coins.Fee, Started: s.env.Height},
	}
	ours := o.coins.Outpoints()
	for i, in := range tx.TxIn {
		if slices.Contains(ours, in.PreviousOutPoint) {
			rec.Funding.Ours = append(rec.Funding.Ours, i)
		}
	}
	o.link, err = s.newLink(rec)
	return err
}

// fundingTx is in BIP 69 order, so both sides build the same one.
func (o *opening) fundingTx(parties [2]*party, output *wire.TxOut) (tx *wire.MsgTx, index uint32, err error) {
	tx, o.prevOuts = wire.NewMsgTx(2), map[wire.OutPoint]*wire.TxOut{}
	tx.AddTxOut(output)
	for _, p := range parties {
		for _, coin := range p.coins {
			if o.prevOuts[coin.Outpoint] != nil {
				return nil, 0, errors.New("a coin is offered twice")
			}
			o.prevOuts[coin.Outpoint] = &coin.Output
			tx.AddTxIn(&wire.TxIn{PreviousOutPoint: coin.Outpoint, Sequence: coins.Sequence})
		}
		if p.change != nil {
			if bytes.Equal(p.change.PkScript, output.PkScript) {
				return nil, 0, errors.New("the change goes to the funding script")
			}
			tx.AddTxOut(p.change)
		}
	}
	txsort.InPlaceSort(tx)
	return tx, uint32(slices.Index(tx.TxOut, output)), nil
}

func (s *Set) signOurInputs(f *funding, prevOuts map[wire.OutPoint]*wire.TxOut) (err error) {
	for _, i := range f.Ours {
		if f.Tx.TxIn[i].Witness, err = s.wallet.SignInput(f.Tx.MsgTx, i, txscript.NewMultiPrevOutFetcher(prevOuts)); err != nil {
			return fmt.Errorf("the wallet could not sign: %w", err)
		}
	}
	return nil
}

func (f *funding) ourWitnesses() (witnesses []*peerv1.Witness) {
	for _, i := range f.Ours {
		witnesses = append(witnesses, &peerv1.Witness{Items: f.Tx.TxIn[i].Witness})
	}
	return witnesses
}

// addWitnesses fills in the peer's inputs, in order.
func (f *funding) addWitnesses(witnesses []*peerv1.Witness) error {
	oversized := func(w *peerv1.Witness) bool { return wire.TxWitness(w.GetItems()).SerializeSize() > maxWitnessSize }
	if len(witnesses) != len(f.Tx.TxIn)-len(f.Ours) || slices.ContainsFunc(witnesses, oversized) {
		return errors.New("the funding witnesses do not fit the inputs")
	}
	for i, in := range f.Tx.TxIn {
		if !slices.Contains(f.Ours, i) {
			in.Witness, witnesses = witnesses[0].GetItems(), witnesses[1:]
		}
	}
	return nil
}

func verifyTheirInputs(f *funding, prevOuts map[wire.OutPoint]*wire.TxOut) error {
	fetcher := txscript.NewMultiPrevOutFetcher(prevOuts)
	hashes := txscript.NewTxSigHashes(f.Tx.MsgTx, fetcher)
	for i, in := range f.Tx.TxIn {
		if slices.Contains(f.Ours, i) {
			continue
		}
		out := prevOuts[in.PreviousOutPoint]
		engine, err := txscript.NewEngine(out.PkScript, f.Tx.MsgTx, i, txscript.StandardVerifyFlags, nil, hashes, out.Value, fetcher)
		if err == nil {
			err = engine.Execute()
		}
		if err != nil {
			return fmt.Errorf("funding input %d is not signed: %w", i, err)
		}
	}
	return nil
}
