package link

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// A channel opens in four messages:
//
//	opener                      acceptor
//	Open            ------->    keys and coins
//	                <-------    Accept: keys, coins, and the opener's commitment signed
//	stores the channel
//	FundingSigned   ------->    the acceptor's commitment and the opener's coins signed
//	                            stores the channel
//	                <-------    Funded: the acceptor's coins signed
//
// Each side builds the funding transaction itself, and signs its coins only
// once it holds a commitment that gives them back.

const (
	// An acceptor pays for its own coins at the opener's rate, up to this many
	// times its own.
	maxFeeMultiple = 5

	// The opener pays for the funding output and the transaction's frame.
	sharedWeight = coins.OverheadWeight + 4*43
)

// OpenRequest is a channel that the user wants.
type OpenRequest struct {
	Peer channel.NodeID
	// Local and Remote are what each side puts in. Push is the part of Local
	// that is given to the peer.
	Local, Remote, Push penalty.Sat
	Private             bool
	// FeeRate is the funding transaction's. Zero is the node's rate.
	FeeRate channel.FeeRate
}

// opening is a channel that is being agreed.
type opening struct {
	id      channel.ID
	peer    channel.NodeID
	started time.Time
	terms   *peerv1.Open
	salt    [32]byte
	coins   *coins.Funding
	party   *peerv1.Party
	// link is set once both sides' keys and coins are known.
	link *Link
	// prevOuts are the coins of both sides.
	prevOuts map[wire.OutPoint]*wire.TxOut
	// done is set at the opener.
	done func(wire.OutPoint, error)
}

// Open asks a connected peer for a channel. Unless it fails at once, done is
// called when the funding transaction is signed or the opening has failed.
func (s *Set) Open(r OpenRequest, done func(wire.OutPoint, error)) error {
	if r.Push < 0 || r.Push > r.Local {
		return step.Refuse(step.Invalid, "cannot push %d sat out of %d sat", r.Push, r.Local)
	}
	if r.FeeRate == 0 {
		r.FeeRate = s.feeRate
	}
	terms := &peerv1.Open{
		OpenerSat: int64(r.Local), AcceptorSat: int64(r.Remote), PushMsat: uint64(r.Push.MSat()), Private: r.Private,
		CommitmentFeeRate: uint32(s.commitmentFeeRate()), FundingFeeRate: uint32(max(r.FeeRate, channel.MinFeeRate)),
	}
	if err := checkTerms(terms); err != nil {
		return step.Refuse(step.Invalid, "%v", err)
	}
	if !s.connected[r.Peer] {
		return step.Refuse(step.Conflict, "node %s is not connected: connect to it first", r.Peer)
	}
	if err := s.requireSynced(); err != nil {
		return err
	}
	o := &opening{id: s.env.Secret(), peer: r.Peer, terms: terms, done: done}
	if err := s.begin(o, r.Local, sharedWeight); err != nil {
		return step.Refuse(step.Conflict, "%v", s.BlameContracts(err))
	}
	terms.Party = o.party
	s.send(o.peer, o.id, &message{Body: &peerv1.ChannelMessage_Open{Open: terms}})
	return nil
}

// begin sets our keys and coins aside for an opening.
func (s *Set) begin(o *opening, amount penalty.Sat, weight int64) (err error) {
	o.coins = new(coins.Funding)
	if amount > 0 {
		o.coins, err = s.fund(amount, channel.FeeRate(o.terms.GetFundingFeeRate()), weight)
	} else {
		err = s.holdsReserve(s.reserveWith(1))
	}
	if err != nil {
		return err
	}
	s.purse.known = false
	o.started, o.salt = s.env.Now, s.env.Secret()
	o.party = s.encodeParty(s.keyring(o.salt), o.coins, s.limits(o.terms))
	s.openings = append(s.openings, o)
	return nil
}

// holdsReserve guards a side that puts nothing in: without coins of its own it
// could not pay for a claim.
func (s *Set) holdsReserve(reserve penalty.Sat) error {
	balance, err := s.wallet.Balance()
	if have := balance.Confirmed + balance.Unconfirmed; err == nil && have < reserve {
		err = shortOfReserve{&coins.InsufficientError{Reserve: reserve, Available: have}}
	}
	return err
}

// shortOfReserve is the shortfall of a wallet that has nothing to pay.
type shortOfReserve struct{ *coins.InsufficientError }

func (e shortOfReserve) Unwrap() error { return e.InsufficientError }
func (e shortOfReserve) Error() string {
	return fmt.Sprintf("the wallet holds %d sat, and must keep %d sat to close channels", e.Available, e.Reserve)
}

// receiveOpening handles a message about a channel that is not stored yet, and
// reports whether it was one.
func (s *Set) receiveOpening(peer channel.NodeID, id channel.ID, m *message) bool {
	if terms := m.GetOpen(); terms != nil {
		if err := s.accept(peer, id, terms); err != nil {
			s.failOpening(peer, id, err)
		}
		return true
	}
	i := slices.IndexFunc(s.openings, func(o *opening) bool { return o.is(peer, id) })
	if i < 0 {
		return false
	}
	var err error
	switch o := s.openings[i]; {
	case m.GetError() != nil:
		s.dropOpenings("the peer refused: "+peerText(m.GetError()), func(other *opening) bool { return other == o })
	case m.GetAccept() != nil && o.done != nil && o.link == nil:
		err = s.accepted(o, m.GetAccept())
	case m.GetFundingSigned() != nil && o.done == nil:
		err = s.fundingSigned(o, m.GetFundingSigned())
	default:
		err = errors.New("a message out of order")
	}
	if err != nil {
		s.failOpening(peer, id, err)
	}
	return true
}

func (o *opening) is(peer channel.NodeID, id channel.ID) bool {
	return o.peer == peer && (o.id == id || o.link != nil && o.link.id == id)
}

func (s *Set) failOpening(peer channel.NodeID, id channel.ID, err error) {
	s.send(peer, id, errorMessage(err.Error(), false))
	s.dropOpenings(err.Error(), func(o *opening) bool { return o.is(peer, id) })
}

func (s *Set) dropOpenings(reason string, match func(*opening) bool) {
	s.openings = slices.DeleteFunc(s.openings, func(o *opening) bool {
		if !match(o) {
			return false
		}
		s.env.Log.Info("channel not opened", "peer", o.peer.String(), "reason", reason)
		s.wallet.Release(o.coins.Outpoints())
		if o.done != nil {
			s.env.After(func() { o.done(wire.OutPoint{}, step.Refuse(step.Conflict, "%s", reason)) })
		}
		return true
	})
}

func (s *Set) accept(peer channel.NodeID, id channel.ID, terms *peerv1.Open) error {
	for _, err := range []error{checkTerms(terms), s.requireSynced(), s.roomForUnfunded(peer, id)} {
		if err != nil {
			return err
		}
	}
	asked := penalty.Sat(terms.GetAcceptorSat())
	if asked > s.cfg.MaxContribution {
		return fmt.Errorf("it puts at most %d sat into a channel (--maxcontribution), and was asked for %d sat", s.cfg.MaxContribution, asked)
	}
	if most := maxFeeMultiple * s.commitmentFeeRate(); asked != 0 && channel.FeeRate(terms.GetFundingFeeRate()) > most {
		return fmt.Errorf("it pays at most %d sat/vB for its coins in a funding transaction: give a --sat_per_vbyte up to that", fees.PerVByte(most))
	}
	if asked != 0 {
		if err := s.roomToContribute(peer); err != nil {
			return err
		}
	}
	o := &opening{id: id, peer: peer, terms: terms}
	if err := s.begin(o, asked, 0); err != nil {
		if s.keptForContracts(err) != nil {
			// Figures would tell the peer what is in flight on other channels.
			return errors.New("on its side, the wallet has too little beyond what it must keep to claim its live contracts")
		}
		return fmt.Errorf("on its side, %w", err)
	}
	if err := s.assemble(o, channel.Acceptor, terms.GetParty()); err != nil {
		return err
	}
	sig, err := o.link.signFirstCommitment()
	if err == nil {
		s.send(peer, id, &message{Body: &peerv1.ChannelMessage_Accept{Accept: &peerv1.Accept{Party: o.party, Signature: sig}}})
	}
	return err
}

func (s *Set) accepted(o *opening, m *peerv1.Accept) error {
	if err := s.assemble(o, channel.Opener, m.GetParty()); err != nil {
		return err
	}
	if err := s.adopt(o, m.GetSignature()); err != nil {
		return err
	}
	o.link.opened = o.done
	o.link.sendFundingSigned()
	return nil
}

func (s *Set) fundingSigned(o *opening, m *peerv1.FundingSigned) error {
	l := o.link
	if err := l.rec.Funding.addWitnesses(m.GetWitnesses()); err != nil {
		return err
	}
	if err := verifyTheirInputs(&l.rec.Funding, o.prevOuts); err != nil {
		return err
	}
	if err := s.adopt(o, m.GetSignature()); err != nil {
		return err
	}
	l.sendFunded()
	l.complete()
	return nil
}

// adopt makes an opening a stored channel, given the peer's signature on our
// first commitment. Only then are our coins signed.
func (s *Set) adopt(o *opening, signature []byte) error {
	l, d := o.link, o.link.decoder()
	c := &l.rec.Channel
	if c.Signatures.Commitment = d.sig(signature); d.err != nil {
		return d.err
	}
	if err := l.machine.Builder().Verify(l.machine.OurSpec(&c.Agreed), c.Signatures); err != nil {
		return fmt.Errorf("the signature on the first commitment is refused: %w", err)
	}
	if s.byID[l.id] != nil {
		return errors.New("the channel exists already")
	}
	if err := s.signOurInputs(&l.rec.Funding, o.prevOuts); err != nil {
		return err
	}
	s.openings = slices.DeleteFunc(s.openings, func(other *opening) bool { return other == o })
	s.add(l)
	if l.unfunded() {
		s.trimUnfunded(l.rec.Peer)
	}
	l.current = true
	l.save()
	return nil
}
