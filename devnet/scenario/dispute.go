package scenario

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// longestStory bounds the blocks that a story mines for any one step.
const longestStory = 200

// dispute follows one channel's locks, of one expiry, on chain. What it tells is read from
// btcd's blocks, not from the daemons.
type dispute struct {
	*Stage
	payer, payee string
	funding      wire.OutPoint
	expiry       penalty.Height
	// secrets names each secret by its hash.
	secrets    map[string]string
	commitment *wire.MsgTx
}

// spend is a confirmed input.
type spend struct {
	tx     *wire.MsgTx
	input  int
	height penalty.Height
}

// dispute reads the locks from the payer's side of the channel.
func (s *Stage) dispute(ctx context.Context, payer, payee string) (*dispute, error) {
	c, err := s.Node(payer).ChannelWith(ctx, s.Node(payee))
	if err != nil {
		return nil, err
	}
	if len(c.GetContracts()) == 0 {
		return nil, fmt.Errorf("%s–%s has no contract", payer, payee)
	}
	funding, err := wire.NewOutPointFromString(c.GetChannelPoint())
	if err != nil {
		return nil, err
	}
	secrets := map[string]string{}
	for _, lock := range c.GetContracts() {
		secrets[lock.GetPaymentHash()], secrets[lock.GetCancellationHash()], secrets[lock.GetRefundHash()] = "x", "r", "s"
	}
	return &dispute{
		Stage: s, payer: payer, payee: payee, funding: *funding, expiry: penalty.Height(c.GetContracts()[0].GetExpiry()), secrets: secrets,
	}, s.watch(ctx)
}

func (d *dispute) name(side Side) string {
	if side == Payer {
		return d.payer
	}
	return d.payee
}

// force has one side publish its commitment, as `gpcli closechannel --force` does.
func (d *dispute) force(ctx context.Context, side Side) error {
	closed, err := d.Node(d.name(side)).CloseChannel(ctx, &controlv1.CloseChannelRequest{ChannelPoint: d.funding.String(), Force: true})
	if err != nil {
		return err
	}
	return d.WaitPublished(ctx, closed.GetClosingTxid())
}

// close takes the channel on chain. Left alone, the side usual would do so at its
// deadline, for the reason given. In the other variant its peer is made to, now.
func (d *dispute) close(ctx context.Context, usual Side, reason string) error {
	holder := d.variant.Commitment
	if holder != usual {
		reason = fmt.Sprintf("%s does not wait for %s, and forces a close", title(d.name(holder)), title(d.name(usual)))
		if err := d.force(ctx, holder); err != nil {
			return err
		}
	} else if err := d.approach(ctx); err != nil {
		return err
	}
	return d.closedBy(ctx, holder, reason)
}

// closedBy mines until the funding is spent, which must be by holder's commitment.
func (d *dispute) closedBy(ctx context.Context, holder Side, reason string) error {
	closing, err := d.mineUntilSpent(ctx, d.funding, fmt.Sprintf("%s–%s to close", d.payer, d.payee))
	if err != nil {
		return err
	}
	d.commitment = closing.tx
	d.Step("Block %d, %s: %s", closing.height, d.when(closing.height), reason)
	d.Show(closing.tx.TxID(), title(d.name(holder))+"'s commitment")
	d.showBurn()
	return devnet.Wait(ctx, d.name(holder)+" to see its own commitment confirm", func(ctx context.Context) error {
		pending, err := d.Node(d.name(holder)).PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
		for _, p := range pending.GetForceClosing() {
			if p.GetClosingTxid() == closing.tx.TxID() && p.GetCloseType() == controlv1.CloseType_CLOSE_TYPE_LOCAL_FORCE {
				return nil
			}
		}
		if err == nil {
			err = fmt.Errorf("%s is not its own", closing.tx.TxID())
		}
		return err
	})
}

// showBurn tells what a commitment does with the stakes of the channel's leases.
func (d *dispute) showBurn() {
	var stake int64
	for _, l := range d.leases {
		if l.open && l.payer == d.payer && l.payee == d.payee {
			stake += l.stake
		}
	}
	if stake == 0 {
		return
	}
	how := "in its burn output"
	if 3*stake < dustLimit {
		how = "which is too little for an output, and goes to the miner"
	}
	d.Detail("it burns %s sat of %s's and %s sat of %s's, %s", sats(stake), title(d.payer), sats(2*stake), title(d.payee), how)
}

// when places a block. The one at the expiry is the last before a timeout is valid.
func (d *dispute) when(height penalty.Height) string {
	switch {
	case height < d.expiry:
		return fmt.Sprintf("%d before expiry", d.expiry-height)
	case height > d.expiry:
		return fmt.Sprintf("%d after expiry", height-d.expiry)
	}
	return "at expiry"
}

// output finds a contract in the commitment by its amount.
func (d *dispute) output(value penalty.MSat) (wire.OutPoint, error) {
	i := slices.IndexFunc(d.commitment.TxOut, func(out *wire.TxOut) bool { return out.Value == int64(value/1000) })
	if i < 0 {
		return wire.OutPoint{}, fmt.Errorf("commitment %s has no output of %d sat", d.commitment.TxID(), value/1000)
	}
	return wire.OutPoint{Hash: d.commitment.TxHash(), Index: uint32(i)}, nil
}

// claim is how a contract should be spent.
type claim struct {
	value penalty.MSat
	// shows is the secrets in the witness: "x", "r and s", "s", or none for a timeout.
	shows string
	what  string
}

// claimed mines until each contract is spent, in the way given.
func (d *dispute) claimed(ctx context.Context, claims ...claim) error {
	for _, c := range claims {
		point, err := d.output(c.value)
		if err != nil {
			return err
		}
		if c.shows == "" {
			if err := d.approach(ctx); err != nil {
				return err
			}
		}
		taken, err := d.mineUntilSpent(ctx, point, "the claim in which "+c.what)
		if err != nil {
			return err
		}
		shown := d.shown(taken)
		if shown != c.shows || (shown == "") != (taken.height > d.expiry) {
			return fmt.Errorf("the contract of %d sat was spent %s showing %q, not %q", c.value/1000, d.when(taken.height), shown, c.shows)
		}
		d.Show(taken.tx.TxID(), fmt.Sprintf("%s %s, %s sat", c.what, how(shown), amount.Group(int64(c.value/1000))))
	}
	return nil
}

func how(shown string) string {
	if shown == "" {
		return "by timeout"
	}
	return "with " + shown
}

func (d *dispute) shown(s spend) string {
	var names []string
	for _, item := range s.tx.TxIn[s.input].Witness {
		hash := sha256.Sum256(item)
		if name := d.secrets[hex.EncodeToString(hash[:])]; name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, " and ")
}

func (s *Stage) mineUntilSpent(ctx context.Context, point wire.OutPoint, what string) (spend, error) {
	err := s.mineUntil(ctx, what, func(ctx context.Context) error {
		err := s.readBlocks(ctx)
		if _, spent := s.spends[point]; err == nil && !spent {
			err = fmt.Errorf("%v is unspent", point)
		}
		return err
	})
	return s.spends[point], err
}

// readBlocks notes the spends in the blocks that it has not yet read.
func (s *Stage) readBlocks(ctx context.Context) error {
	tip, err := s.Height(ctx)
	for ; err == nil && s.read < tip; s.read++ {
		block, err := s.Chain().Block(ctx, s.read+1)
		if err != nil {
			return err
		}
		for _, tx := range block.Transactions {
			for i, in := range tx.TxIn {
				s.spends[in.PreviousOutPoint] = spend{tx, i, s.read + 1}
			}
		}
	}
	return err
}

// skipTo mines up to a height at once. It is for stretches in which no node has a deadline.
func (s *Stage) skipTo(ctx context.Context, height penalty.Height) error {
	tip, err := s.Height(ctx)
	if err != nil || tip >= height {
		return err
	}
	if err := errors.Join(s.watch(ctx), s.miner.MineAtOnce(ctx, int(height-tip))); err != nil {
		return err
	}
	return errors.Join(s.Settle(ctx), s.watch(ctx))
}

// quiet is how many blocks before an expiry every deadline for it is still ahead.
const quiet = 15

// approach mines to shortly before the expiry.
func (d *dispute) approach(ctx context.Context) error { return d.skipTo(ctx, d.expiry-quiet) }
