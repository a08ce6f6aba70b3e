package link

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	// After this long unconfirmed, a funding transaction stops holding our coins.
	fundingPatience penalty.Blocks = 144
	// After this long, an acceptor that put nothing in forgets the channel.
	fundingExpiry penalty.Blocks = 2016
)

func (l *Link) signFirstCommitment() ([]byte, error) {
	sigs, err := l.machine.Builder().Sign(l.machine.TheirSpec(&l.rec.Channel.Agreed))
	return sigs.Commitment[:], err
}

// sendFundingSigned is repeated on each connection until the acceptor answers.
func (l *Link) sendFundingSigned() {
	f := &l.rec.Funding
	if l.local() != channel.Opener || f.Complete || f.Abandoned != "" {
		return
	}
	sig, err := l.signFirstCommitment()
	if err != nil {
		l.abandon(err.Error())
		return
	}
	l.conn.since = l.env.Now
	l.send(&message{Body: &peerv1.ChannelMessage_FundingSigned{FundingSigned: &peerv1.FundingSigned{
		Signature: sig, Witnesses: f.ourWitnesses(),
	}}})
}

func (l *Link) sendFunded() {
	if l.local() == channel.Acceptor {
		l.send(&message{Body: &peerv1.ChannelMessage_Funded{Funded: &peerv1.Funded{Witnesses: l.rec.Funding.ourWitnesses()}}})
	}
}

func (l *Link) funded(m *peerv1.Funded) {
	if f := &l.rec.Funding; f.Complete || f.Abandoned != "" {
		return
	}
	if err := l.rec.Funding.addWitnesses(m.GetWitnesses()); err != nil {
		l.abandon(err.Error())
		return
	}
	l.complete()
}

func (l *Link) complete() {
	l.rec.Funding.Complete = true
	l.save()
	l.env.Publish(l.rec.Funding.Tx.MsgTx)
	l.answerOpen(nil)
}

func (l *Link) answerOpen(err error) {
	if done := l.opened; done != nil {
		l.opened = nil
		point := l.outpoint()
		l.env.After(func() { done(point, err) })
	}
}

func (l *Link) abandon(reason string) {
	f := &l.rec.Funding
	if f.Abandoned != "" || f.ShortID != 0 {
		return
	}
	f.Abandoned = reason
	l.save()
	l.set.wallet.Release(f.ourInputs())
	l.log.Info("channel not opened", "reason", reason)
	l.answerOpen(step.Refuse(step.Conflict, "%s", reason))
	l.emit(step.Event{Kind: step.ChannelClosed, Detail: reason})
}

// fundingInputSpent handles a confirmed transaction that spends an input of the
// funding transaction. Only that very transaction opens the channel, and we
// built it, so its script, amount and index are right.
func (l *Link) fundingInputSpent(tx *wire.MsgTx, position int) {
	f := &l.rec.Funding
	l.save()
	if tx.TxHash() != l.outpoint().Hash {
		f.Conflict = l.env.Height
		l.abandon("a coin of the funding transaction was spent elsewhere")
		return
	}
	f.ShortID = channel.NewShortID(uint32(l.env.Height), uint32(position), uint16(l.outpoint().Index))
	f.Tx, f.Complete, f.Abandoned = storedTx{tx.Copy()}, true, ""
	l.answerOpen(nil)
}

func (l *Link) fundingHeight() penalty.Height {
	height, _, _ := l.ShortID().Position()
	return penalty.Height(height)
}

// final reports whether the block at height is deep enough.
func (l *Link) final(height penalty.Height) bool {
	return height != 0 && height.Plus(l.set.cfg.Depth) <= l.env.Height+1
}

func (l *Link) deep() bool { return l.final(l.fundingHeight()) }

// fundingBlock moves the funding on after a block.
func (l *Link) fundingBlock() {
	f := &l.rec.Funding
	if !f.Opened && l.deep() {
		f.Opened = true
		l.save()
		l.book(ledger.Entry{Kind: ledger.ChainFee, Amount: f.Fee.MSat(), Txid: l.outpoint().Hash})
		l.log.Info("channel open", "short_id", l.ShortID().String())
		l.emit(step.Event{Kind: step.ChannelOpened, Txid: l.outpoint().Hash})
		l.resume()
	}
	if !f.Opened && f.Started.Until(l.env.Height) > fundingPatience {
		l.abandon("the funding transaction did not confirm")
	}
	if l.unfunded() && l.fundingDead() {
		l.set.forget(l)
	}
	l.announce()
}

// fundingDead reports whether the funding transaction can be forgotten.
func (l *Link) fundingDead() bool {
	f := &l.rec.Funding
	expired := len(f.Ours) == 0 && f.Started.Until(l.env.Height) > fundingExpiry
	return !f.Opened && f.ShortID == 0 && (expired || l.final(f.Conflict))
}

func (l *Link) fundingRewound() {
	f := &l.rec.Funding
	if f.Conflict > l.env.Height {
		f.Conflict = 0
		l.save()
	}
	if l.fundingHeight() > l.env.Height {
		f.ShortID = 0
		l.save()
		l.set.wallet.Lease(f.ourInputs())
	}
	l.announce()
	l.set.traffic.Changed(l)
}

// SetPolicy changes what the node asks for forwarding over the channel.
func (l *Link) SetPolicy(p routing.Policy) {
	p.Scarcity = penalty.Scarcity{} // it is the channel's own
	l.rec.Policy = p
	l.save()
	l.announce()
}

// announce brings the network's view of the channel up to date.
func (l *Link) announce() {
	var now Announcement
	if l.OffChain() && l.deep() {
		now = Announcement{
			ID: l.ShortID(), Params: l.params(), Local: l.local(), Keys: l.keys,
			Peer: l.rec.Peer, Private: l.rec.Private, Policy: l.Policy(),
		}
		now.Policy.Disabled = now.Policy.Disabled || l.shuttingDown()
	}
	before, announcer := l.announced, l.set.announcer
	if l.announced = now; now == before {
		return
	}
	if before.ID != 0 && before.ID != now.ID {
		l.env.After(func() { announcer.Withdraw(before.ID) })
	}
	if now.ID != 0 {
		l.env.After(func() { announcer.Announce(now) })
	}
}
