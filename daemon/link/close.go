package link

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	maxPeerText    = 200
	maxCloseScript = 34
)

// CloseRequest is a close that the user asks for.
type CloseRequest struct {
	Force bool
	// Script receives our balance from a cooperative close. Nil means the wallet.
	Script []byte
	// FeeRate is that of a cooperative close. Zero means the node's.
	FeeRate channel.FeeRate
}

func (l *Link) checkCloseTerms(r CloseRequest) error {
	switch {
	case r.Script == nil && r.FeeRate == 0:
		return nil
	case r.Force:
		return step.Refuse(step.Invalid, "a forced close takes no address or fee rate: it pays the wallet, at a rate that follows its deadlines")
	case r.Script != nil && !channel.StandardCloseScript(r.Script):
		return step.Refuse(step.Invalid, "a close can pay only a P2WPKH, P2WSH or P2TR address")
	case r.FeeRate != 0 && l.local() != channel.Opener:
		return step.Refuse(step.Conflict, "the peer opened the channel, so it pays the closing fee and sets the rate")
	case l.shuttingDown():
		return step.Refuse(step.Conflict, "the close has begun, so its address and fee rate can no longer change")
	}
	return nil
}

// Close starts a close at the user's wish. done gets the closing transaction's
// id, or zero if a cooperative close has to wait.
func (l *Link) Close(r CloseRequest, done func(chainhash.Hash)) error {
	if err := l.checkCloseTerms(r); err != nil {
		return err
	}
	c := &l.rec.Closing
	switch {
	case c.StateLost:
		return step.Refuse(step.Conflict, "this node's database is old and its commitment is revoked: only the peer can close the channel")
	case c.Forced || len(c.Spends) != 0:
		return step.Refuse(step.Exists, "the channel is already closing on chain")
	case !l.rec.Funding.Opened:
		return step.Refuse(step.Conflict, "the channel is not open yet: its funding transaction needs %d confirmations", l.set.cfg.Depth)
	case r.Force:
		l.ForceClose("the user forced a close")
	case !l.Active() && l.conn.failed != "":
		return step.Refuse(step.Conflict, "the channel has stopped, and cannot close cooperatively: %s", l.conn.failed)
	case !l.Active():
		return step.Refuse(step.Unavailable, "the peer is offline: a cooperative close needs it, and --force does not, "+
			"but never force a close from a data directory that was restored from a backup")
	default:
		if err := l.checkCloseFee(r.FeeRate); err != nil {
			return err
		}
		if err := l.shutdown("the user closed it", r); err != nil {
			return err
		}
	}
	l.closeWaiters = append(l.closeWaiters, done)
	if r.Force || c.Tx != nil || l.CloseWaitsFor() != "" {
		l.answerClose()
	}
	return nil
}

func (l *Link) answerClose() {
	txid := l.closingTxid()
	for _, done := range l.closeWaiters {
		l.env.After(func() { done(txid) })
	}
	l.closeWaiters = nil
}

// ForceClose publishes our commitment, unless that is done or would lose money.
func (l *Link) ForceClose(reason string) {
	if !l.OffChain() {
		return
	}
	l.rec.Closing.Forced = true
	l.send(errorMessage(reason, false))
	l.leaveOffChain(reason)
}

func (l *Link) leaveOffChain(reason string) {
	l.chain.stale = true
	l.closing(reason)
	l.answerClose()
	l.stop()
}

func (l *Link) closing(reason string) {
	l.rec.Closing.Reason = reason
	l.save()
	l.announce()
	l.log.Info("channel closing", "reason", reason)
	l.emit(step.Event{Kind: step.ChannelClosing, Txid: l.closingTxid(), Detail: reason})
}

// provoked closes the channel over something that the peer sent. A node that may
// have been restored only stops it: the peer could be after a revoked commitment.
// Deadlines still close it, and so can the user.
func (l *Link) provoked(reason string) {
	if l.current {
		l.ForceClose(reason)
		return
	}
	if l.OffChain() && l.conn.failed == "" {
		l.send(errorMessage(reason, false))
	}
	l.halt(reason + "; unless this node's data directory comes from a backup, close the channel with closechannel --force")
}

// halt stops the channel on this connection.
func (l *Link) halt(reason string) {
	if l.OffChain() && l.conn.failed != reason {
		if l.conn.failed == "" {
			l.log.Warn("the channel has stopped", "reason", reason)
		}
		l.conn.failed = reason
		l.answerClose()
		l.stop()
	}
}

// stateLost gives up our commitment, which the peer could punish.
func (l *Link) stateLost(reason string) {
	if l.rec.Closing.StateLost {
		return
	}
	l.rec.Closing.StateLost, l.rec.Closing.Forced = true, false
	if l.save(); len(l.rec.Closing.Spends) != 0 {
		return // it matters only if a reorg undoes that close
	}
	l.log.Error("this node's database is old: it will not publish its commitment, and asks the peer to close")
	l.sendStateLost()
	l.leaveOffChain(reason)
}

func (l *Link) sendStateLost() { l.send(errorMessage("my database is old: please close", true)) }

// peerFailed stops the channel on this connection. The peer closes it, and we
// do only when it cannot, so that two commitments do not race.
func (l *Link) peerFailed(e *peerv1.Error) {
	text := peerText(e)
	switch {
	case !l.rec.Funding.Opened:
		if !l.rec.Funding.Complete {
			l.abandon("the peer refused: " + text)
		}
	case e.GetStateLost():
		l.provoked("the peer lost its state")
	case l.conn.failed == "":
		l.halt("the peer stopped the channel: " + text)
	}
}

func peerText(e *peerv1.Error) string { return fmt.Sprintf("%.*s", maxPeerText, e.GetText()) }

func (l *Link) shuttingDown() bool { return l.rec.Closing.Scripts[l.local()] != nil }

func (l *Link) shutdown(reason string, r CloseRequest) (err error) {
	if l.shuttingDown() {
		return nil
	}
	if r.Script == nil {
		if r.Script, err = l.set.wallet.NewScript(); err != nil {
			return fmt.Errorf("the wallet gave no address: %w", err)
		}
	}
	l.rec.Closing.Scripts[l.local()], l.rec.Closing.FeeRate = r.Script, r.FeeRate
	l.closing(reason)
	l.sendShutdown()
	l.awake = l.awake || l.rentDue()
	l.set.traffic.Changed(l)
	return nil
}

func (l *Link) sendShutdown() {
	if l.shuttingDown() {
		l.send(&message{Body: &peerv1.ChannelMessage_Shutdown{Shutdown: &peerv1.Shutdown{Script: l.rec.Closing.Scripts[l.local()]}}})
	}
}

func (l *Link) peerShutdown(script []byte) error {
	theirs := &l.rec.Closing.Scripts[l.local().Other()]
	if !channel.StandardCloseScript(script) {
		return errors.New("the peer wants to close to a script that is not standard")
	}
	if *theirs == nil {
		*theirs = script
		l.save()
	}
	return l.shutdown("the peer closed it", CloseRequest{})
}

// drained reports whether both sides want to close and no lock, lease or dispute is left.
func (l *Link) drained() bool {
	c := &l.rec.Channel
	return l.shuttingDown() && l.rec.Closing.Scripts[c.Local.Other()] != nil && c.Round == nil &&
		len(c.Agreed.Locks) == 0 && len(c.Agreed.Leases) == 0 && c.Agreed.Burn() == 0
}

func (l *Link) closeDue() bool {
	return l.local() == channel.Opener && l.drained() && !l.conn.closeSent
}

// signClose is the opener's move. It holds the turn and never passes it again,
// so the balances that it signs stay the last ones.
func (l *Link) signClose() error {
	c := &l.rec.Closing
	if c.Fee == 0 {
		c.Fee = l.closeFee()
		l.save()
	}
	tx, err := l.closingTx(c.Fee)
	if err == nil {
		l.sendCloseSigned(tx)
	}
	return err
}

func (l *Link) closingTx(fee penalty.Sat) (*wire.MsgTx, error) {
	return l.machine.Builder().Closing(l.rec.Channel.Agreed.Balances, l.rec.Closing.Scripts, fee)
}

func (l *Link) sendCloseSigned(tx *wire.MsgTx) {
	sig := l.machine.Builder().SignClosing(tx)
	l.conn.closeSent = true
	l.send(&message{Body: &peerv1.ChannelMessage_CloseSigned{CloseSigned: &peerv1.CloseSigned{
		FeeSat: int64(l.rec.Closing.Fee), Signature: sig[:],
	}}})
}

func (l *Link) closeSigned(m *peerv1.CloseSigned) error {
	c, d, fee := &l.rec.Closing, l.decoder(), penalty.Sat(m.GetFeeSat())
	sig := d.sig(m.GetSignature())
	switch {
	case !l.drained():
		d.fail("the peer signed a close too early")
	case fee != c.Fee && (c.Fee != 0 || l.local() == channel.Opener):
		d.fail("the peer changed the closing fee")
	case fee < channel.MinFeeRate.Fee(channel.ClosingWeight(c.Scripts)):
		d.fail("a closing fee of %d sat would not relay", fee)
	}
	if d.err != nil {
		return d.err
	}
	tx, err := l.closingTx(fee)
	if err != nil {
		return err
	}
	if err := l.machine.Builder().CompleteClosing(tx, sig); err != nil {
		return fmt.Errorf("the peer's closing signature is refused: %w", err)
	}
	c.Fee, c.Tx = fee, &storedTx{tx}
	l.save()
	if l.local() == channel.Acceptor {
		l.sendCloseSigned(tx)
	}
	l.env.Publish(tx)
	l.answerClose()
	return nil
}
