package resolve

import (
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Close says what spent the funding output.
type Close uint8

// The numbers may be stored.
const (
	None        Close = iota // nothing has confirmed
	Cooperative              // a closing transaction that both signed
	Local                    // our newest commitment
	Remote                   // a commitment that the peer has not revoked
	Revoked                  // one that it has
	Unknown                  // a commitment of which we have no record: our database is old
)

func (c Close) String() string {
	return nameOf(c, "none", "cooperative", "local", "remote", "revoked", "unknown")
}

// How is the way in which a contract ended.
type How uint8

// The numbers may be stored.
const (
	Pending   How = iota // it has not
	Absent               // it is not in the transaction that confirmed, or that is Unknown
	Trimmed              // it was below the dust limit, and went to the miner
	Preimage             // the payee took it with x
	Cancelled            // the payee took it with r and s
	Refunded             // the payer took it with s
	TimedOut             // the payer took it after its expiry
	Justice              // the commitment was revoked
)

func (h How) String() string {
	return nameOf(h, "pending", "absent", "trimmed", "preimage", "cancelled", "refunded", "timed out", "justice")
}

func nameOf[T ~uint8](value T, names ...string) string {
	if int(value) >= len(names) {
		return fmt.Sprint(uint8(value))
	}
	return names[value]
}

// Report is where a channel stands on chain.
type Report struct {
	Close Close
	// Txid and Height are those of the closing transaction, and Final says that
	// it is at depth.
	Txid   chainhash.Hash
	Height penalty.Height
	Final  bool
	// CommitmentFee is the capacity less the closing transaction's outputs.
	CommitmentFee penalty.Sat

	// Claims are the unspent outputs that we can spend, now or after a wait.
	Claims []claim.Claim
	// Unanchored is our commitment when it is to be published but holds nothing
	// of ours. It has no anchor then, so no claim carries it as its Parent.
	Unanchored *wire.MsgTx
	// Watch are the outpoints whose spends belong in Input.Txs, spent or not.
	Watch []wire.OutPoint
	// Learned are the secrets that Input.Txs show. A reorg can take them out of
	// a later report, so store them.
	Learned map[channel.LockID]channel.Secrets

	// Outputs are the commitment's, each followed by its second stage.
	Outputs []Output
	// Foreseen are those of our own commitment while it is unconfirmed, as if
	// the next block held it.
	Foreseen []Output
	// Contracts has each contract of Channel.Ours and Channel.Theirs once.
	Contracts []Outcome
	// Sweeps are our own confirmed transactions that spend Outputs.
	Sweeps []Sweep
	// JusticeSat is the value of the outputs that they took with the revocation key.
	JusticeSat penalty.Sat

	// Incomplete is set when the contracts of a revoked commitment could not be
	// read. Justice goes on for the other outputs, and the next call tries again.
	Incomplete error
	// Done says that nothing is left that could become ours, and all is at depth.
	Done bool
}

// Output is an output of a commitment, or of its second stage.
type Output struct {
	Outpoint wire.OutPoint
	Sat      penalty.Sat
	Label    string
	// Lock and Kind are set for a contract and its second stage.
	Lock channel.LockID
	Kind channel.Kind
	// Claimant took the output, or as far as we know will take it.
	Claimant channel.Side
	// From is the lowest tip at which the claimant can spend it. It is zero once
	// the output is spent.
	From penalty.Height
	// SpentBy is nil until a spend confirms.
	SpentBy *chainhash.Hash
	// Burned says that nobody can spend it, so that Claimant and From mean nothing.
	Burned bool
}

// Outcome is what became of a contract.
type Outcome struct {
	Contract channel.Contract
	How      How
	// Sat is the value of its output, or zero if it has none.
	Sat penalty.Sat
	// Txid is the spend of the output, or else the closing transaction. It is
	// zero while the contract is Pending.
	Txid chainhash.Hash
	// Final says that Txid is at depth. Every outcome is final in a report that
	// is Done: an expired contract that its payer has left is then TimedOut.
	Final bool
}

// Sweep is a transaction of ours that spends outputs of this channel. It may
// spend the wallet's coins and other channels' outputs too.
type Sweep struct {
	Confirmed
	Txid chainhash.Hash
	// Inputs is the value that it takes from this channel's outputs.
	Inputs penalty.Sat
	// Staged is the part of that which goes to second-stage outputs.
	Staged penalty.Sat
	Final  bool
}
