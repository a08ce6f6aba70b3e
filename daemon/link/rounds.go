package link

import (
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// receive handles a message from the channel's own peer. A protocol violation
// ends the channel.
func (l *Link) receive(m *message) {
	var err error
	switch body := m.GetBody().(type) {
	case *peerv1.ChannelMessage_Error:
		l.peerFailed(body.Error)
	case *peerv1.ChannelMessage_FundingSigned:
		l.sendFunded()
	case *peerv1.ChannelMessage_Funded:
		l.funded(body.Funded)
	case *peerv1.ChannelMessage_Resume:
		err = l.peerResumed(body.Resume)
	default:
		// Whatever was under way when the channel stopped is dropped.
		if l.Active() {
			err = l.receiveActive(m)
		}
	}
	if err != nil {
		l.provoked(err.Error())
	}
}

func (l *Link) receiveActive(m *message) error {
	ours, theirs := l.local(), l.local().Other()
	switch body := m.GetBody().(type) {
	case *peerv1.ChannelMessage_Commit:
		return l.follow(body.Commit)
	case *peerv1.ChannelMessage_Countersign:
		return l.countersigned(body.Countersign)
	case *peerv1.ChannelMessage_Revoke:
		return l.revoked(body.Revoke)
	case *peerv1.ChannelMessage_TurnRequest:
		l.machine.TurnAsked()
		l.set.pending = true
	case *peerv1.ChannelMessage_TurnYield:
		l.set.pending = true
		return l.machine.TurnYielded()
	case *peerv1.ChannelMessage_Propose:
		return l.proposed(body.Propose)
	case *peerv1.ChannelMessage_Reject:
		id := channel.LockID{Payer: ours, N: body.Reject.GetId()}
		l.set.traffic.Rejected(l, id, blob(body.Reject.GetReason(), onion.ReasonSize), body.Reject.GetBusy())
	case *peerv1.ChannelMessage_Abort:
		l.set.traffic.Aborted(l, channel.LockID{Payer: theirs, N: body.Abort.GetId()})
	case *peerv1.ChannelMessage_Shutdown:
		return l.peerShutdown(body.Shutdown.GetScript())
	case *peerv1.ChannelMessage_CloseSigned:
		return l.closeSigned(body.CloseSigned)
	}
	return nil
}

func (l *Link) decoder() *decoder { return &decoder{from: l.local().Other()} }

func (l *Link) proposed(p *peerv1.Propose) error {
	d := l.decoder()
	lock := d.lock(p.GetTerms(), d.from)
	if !l.rec.Channel.Rules.Protocol.Proposals() {
		d.fail("%s has no proposals", l.rec.Channel.Rules.Protocol)
	}
	if d.err == nil {
		l.set.traffic.Proposed(l, lock, p.GetOnion())
	}
	return d.err
}

func (l *Link) follow(c *peerv1.Commit) error {
	d := l.decoder()
	commit := d.commit(c)
	if l.rec.Closing.Fee != 0 {
		d.fail("the peer changes a channel whose close is signed")
	}
	if d.err != nil {
		return d.err
	}
	answer, err := l.machine.Follow(commit)
	if err != nil {
		return err
	}
	l.progressed()
	l.send(countersignMessage(answer))
	l.startMeters()
	for _, u := range l.rec.Channel.Round.Updates {
		if u.Kind.Releases() {
			l.set.traffic.Learned(l, u.Lock.ID, u.Secrets)
		} else if u.Kind == channel.UpdateReject {
			// Nothing was locked, so the attempt need not wait for the round.
			l.set.traffic.Rejected(l, u.Lock.ID, u.Blob, false)
		}
	}
	return nil
}

func (l *Link) countersigned(c *peerv1.Countersign) error {
	d := l.decoder()
	answer := d.countersign(c)
	if d.err != nil {
		return d.err
	}
	revoke, round, err := l.machine.Countersigned(answer)
	if err != nil {
		return err
	}
	l.send(revokeMessage(revoke))
	l.finish(round)
	return nil
}

func (l *Link) revoked(r *peerv1.Revoke) error {
	d := l.decoder()
	revoke := d.revoke(r)
	if d.err != nil {
		return d.err
	}
	round, err := l.machine.PeerRevoked(revoke)
	if err != nil {
		return err
	}
	l.finish(round)
	return nil
}

func (l *Link) progressed() {
	l.conn.since = l.env.Now
	l.save()
}

// finish acts on a round that has become irrevocable.
func (l *Link) finish(round *channel.Round) {
	l.progressed()
	l.current, l.awake = true, l.awake || l.backlog
	l.env.Out.Events = slices.Grow(l.env.Out.Events, len(round.Updates))
	l.bookRent(round, chainhash.Hash{})
	for i := range round.Updates {
		switch u := &round.Updates[i]; u.Kind {
		case channel.UpdateDeposit, channel.UpdatePay, channel.UpdateOffer:
			l.locked(u)
		case channel.UpdateSettle, channel.UpdateCancel, channel.UpdateForfeit:
			l.billed(u)
			l.rememberLock(&u.Lock, round.Next.Number-1)
			l.end(releasedBy(u))
		case channel.UpdateLease:
			l.leased(u)
		case channel.UpdateReject:
			l.billed(u)
		case channel.UpdateAccept:
			l.accepted(u)
		case channel.UpdateWaive, channel.UpdateConcede:
			l.gaveWay(u)
		}
	}
	l.awake = l.awake || l.rentDue()
}

func (l *Link) lead() error {
	if l.closeDue() {
		return l.signClose()
	}
	if !l.awake && !l.feeDue() {
		return nil
	}
	draft := l.machine.Draft()
	if l.feeDue() {
		if err := draft.Apply(channel.Update{Kind: channel.UpdateFee, FeeRate: l.set.commitmentFeeRate()}); err != nil {
			return err
		}
	}
	due := !draft.Empty() || l.rentDue()
	allowed, err := l.draftBills(draft)
	if err != nil {
		return err
	}
	bills := draft.Len()
	l.backlog = l.set.traffic.Fill(l, draft)
	if err := l.draftRejects(draft); err != nil {
		return err
	}
	if l.awake = false; !due && draft.Len() == bills || !l.Active() {
		return nil
	}
	commit, err := l.machine.Lead(draft)
	if err != nil {
		return err
	}
	l.rec.Rent.Allowance.Given += allowed
	l.rec.Rent.Giving = [2]penalty.MSat{}
	l.startMeters()
	l.progressed()
	l.send(commitMessage(commit))
	return nil
}

func (l *Link) feeDue() bool {
	c, rate := &l.rec.Channel, l.set.commitmentFeeRate()
	return c.Local == channel.Opener && c.Agreed.FeeRate != rate && !l.shuttingDown() &&
		c.Rules.CheckFeeRate(&c.Agreed, rate) == nil && !burdens(&c.Agreed, rate)
}

// resume starts the channel on the present connection, once it is open.
func (l *Link) resume() {
	if !l.set.connected[l.rec.Peer] {
		return
	}
	if !l.rec.Funding.Opened {
		l.sendFundingSigned()
		return
	}
	if l.conn.resumeSent {
		return
	}
	l.conn.resumeSent, l.conn.since = true, l.env.Now
	if l.rec.Closing.StateLost {
		l.sendStateLost()
		return
	}
	// Even a closing channel says where it stands: the peer's database may be old.
	l.send(resumeMessage(l.machine.Resume()))
	if !l.OffChain() {
		l.send(errorMessage("the channel is closed", false))
	} else if err := l.start(); err != nil {
		l.provoked(err.Error())
	}
}

func (l *Link) peerResumed(r *peerv1.Resume) error {
	d := l.decoder()
	if l.conn.peerResume = d.resume(r); d.err != nil {
		return d.err
	}
	if l.machine.Outdated(l.conn.peerResume) {
		l.stateLost(channel.ErrStateLost.Error())
		return nil
	}
	return l.start()
}

// start runs the state machine once both sides have said where they stand.
func (l *Link) start() error {
	if !l.conn.resumeSent || l.conn.peerResume == nil || l.conn.failed != "" || !l.OffChain() {
		return nil
	}
	resend, err := l.machine.PeerResumed(l.conn.peerResume)
	switch {
	case errors.Is(err, channel.ErrStateLost):
		l.stateLost(channel.ErrStateLost.Error())
		return nil
	case err != nil:
		return err
	case resend.Commit != nil:
		l.send(commitMessage(resend.Commit))
	case resend.Countersign != nil:
		l.send(countersignMessage(resend.Countersign))
	case resend.Revoke != nil:
		l.send(revokeMessage(resend.Revoke))
	}
	l.conn.since, l.set.pending = l.env.Now, true
	l.awake = l.awake || l.rentDue()
	l.sendShutdown()
	l.set.traffic.Changed(l)
	return nil
}

// stop ends rounds on this connection, or for good if the channel has left OffChain.
func (l *Link) stop() {
	l.machine.Disconnect()
	l.set.traffic.Changed(l)
}

func (l *Link) disconnected() {
	l.conn = connection{}
	l.answerClose()
	l.stop()
}
