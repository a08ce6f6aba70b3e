package resolve

import (
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
)

// closing is what the spend of the funding output turned out to be.
type closing struct {
	kind Close
	txid chainhash.Hash
	// commitment is nil for a cooperative close.
	commitment *channel.Commitment
	// contracts are all those of a Local or Remote commitment, trimmed or not.
	contracts  []channel.Contract
	incomplete error
}

// signedCommitment is our commitment with its witness.
type signedCommitment struct {
	*channel.Commitment
	number uint64
}

func (c *Channel) ourCommitment() (*channel.Commitment, error) {
	if c.signed == nil || c.signed.number != c.Ours.Number {
		commitment, err := c.Builder.Build(c.Ours)
		if err != nil {
			return nil, err
		}
		if err := commitment.Complete(c.OursSigs); err != nil {
			return nil, err
		}
		c.signed = &signedCommitment{commitment, c.Ours.Number}
	}
	return c.signed.Commitment, nil
}

func (c *Channel) theirCommitment(spec channel.Spec) (commitment *channel.Commitment, err error) {
	if commitment = c.built[spec.Number]; commitment != nil {
		return commitment, nil
	}
	if c.built == nil {
		c.built = make(map[uint64]*channel.Commitment)
	}
	c.built[spec.Number], err = c.Builder.Build(spec)
	return c.built[spec.Number], err
}

func (c *Channel) classify(tx *wire.MsgTx, txid chainhash.Hash) (*closing, error) {
	if c.closing != nil && c.closing.txid == txid && c.closing.incomplete == nil {
		return c.closing, nil
	}
	number, isCommitment := c.Params.CommitmentNumber(tx)
	if !isCommitment {
		return &closing{kind: Cooperative, txid: txid}, nil
	}
	found, err := c.findCurrent(number, txid)
	if err == nil && found == nil {
		found, err = c.readOther(number, tx)
	}
	if err != nil {
		return nil, err
	}
	found.txid, c.closing = txid, found
	return found, nil
}

// findCurrent looks among the commitments that nobody has revoked.
func (c *Channel) findCurrent(number uint64, txid chainhash.Hash) (*closing, error) {
	for _, spec := range c.Theirs {
		if spec.Number != number {
			continue
		}
		commitment, err := c.theirCommitment(spec)
		if err != nil {
			return nil, err
		}
		if commitment.Txid == txid {
			return &closing{kind: Remote, commitment: commitment, contracts: spec.Contracts}, nil
		}
	}
	if c.Ours.Number != number {
		return nil, nil
	}
	commitment, err := c.Builder.Build(c.Ours)
	if err != nil || commitment.Txid != txid {
		return nil, err
	}
	commitment, err = c.ourCommitment()
	return &closing{kind: Local, commitment: commitment, contracts: c.Ours.Contracts}, err
}

// readOther reads a commitment that is revoked or unknown. A number does not say
// who held it, so an old one of our own is told apart by its outputs.
func (c *Channel) readOther(number uint64, tx *wire.MsgTx) (*closing, error) {
	commitment, err := c.Builder.Recognize(tx)
	if err != nil {
		return nil, err
	}
	if c.Revoked != nil && commitment.Holder != c.Local {
		if secret, revoked := c.Revoked.Secret(number); revoked {
			return c.readBreach(number, tx, secret)
		}
	}
	return &closing{kind: Unknown, commitment: commitment}, nil
}

func (c *Channel) readBreach(number uint64, tx *wire.MsgTx, secret [32]byte) (*closing, error) {
	found := &closing{kind: Revoked}
	contracts, err := c.Past(number)
	if err == nil {
		found.commitment, err = c.Builder.Breach(tx, secret, contracts)
	}
	if err != nil {
		// A damaged record must not cost us to_local as well.
		found.incomplete = fmt.Errorf("the contracts of revoked commitment %d: %w", number, err)
		found.commitment, err = c.Builder.Breach(tx, secret, c.contracts())
	}
	return found, err
}
