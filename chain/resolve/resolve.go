// Package resolve decides what a node does on chain for one channel. Its answer
// is a function of stored data, so a restart or a reorg is only another call to
// Evaluate. It does no I/O, reads no clock and starts no goroutine.
package resolve

import (
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Channel is what a node stored about a channel. Keep the value between calls
// to Evaluate, which caches in it, and use it from one goroutine.
type Channel struct {
	Params  *channel.Params
	Local   channel.Side
	Builder *channel.Builder

	// Ours is our newest commitment, and OursSigs the peer's signatures on it.
	Ours     channel.Spec
	OursSigs channel.Signatures
	// Theirs are the one or two commitments that the peer has not revoked.
	Theirs []channel.Spec
	// Revoked holds the secrets of the others.
	Revoked *channel.SecretStore
	// Past gives at least the contracts of a revoked commitment. Their amounts
	// are not used.
	Past func(number uint64) ([]channel.Contract, error)

	signed  *signedCommitment
	closing *closing
	// built are the commitments of Theirs, by number.
	built map[uint64]*channel.Commitment
}

// Confirmed is a transaction in a block.
type Confirmed struct {
	Tx     *wire.MsgTx
	Height penalty.Height
}

// Input is what changes between evaluations.
type Input struct {
	// Height is the tip.
	Height penalty.Height
	// Depth is how many confirmations make an outcome final.
	Depth penalty.Blocks
	// Txs are the transactions, in block order, that spend the funding output or
	// an outpoint in Report.Watch. Evaluate again after adding each one.
	Txs []Confirmed
	// Broadcast says that we decided to close with our commitment.
	Broadcast bool
	// Secrets gives the secrets that we are willing to show. They are not
	// checked against the hashes. Nil gives none.
	Secrets func(channel.LockID) channel.Secrets
	// Upstream gives the deposit on another channel that we cannot take back
	// until this lock has ended. Nil gives none.
	Upstream func(channel.LockID) penalty.Sat
	// Due gives the block by which a claim must confirm for the lock to end in
	// time for that other channel. Nil, or zero, gives none.
	Due func(channel.LockID) penalty.Height
	// Unasked reports a lock that the peer added, on which we have nothing to lose. Nil gives none.
	Unasked func(channel.LockID) bool
	// Unconfirmed is a spend of the funding output that the mempool has held.
	Unconfirmed *wire.MsgTx
}

// spender is one input of a confirmed transaction.
type spender struct {
	Confirmed
	txid  chainhash.Hash
	index int
}

// evaluation is the working state of one call to Evaluate.
type evaluation struct {
	channel  *Channel
	in       Input
	report   *Report
	spenders map[wire.OutPoint]spender
	closing  *closing
	// onChain is the outcome of each contract that has an output.
	onChain map[contractID]Outcome
	// waiting is set by anything that holds Report.Done back.
	waiting bool
}

// Evaluate says where a channel stands on chain and what we should claim.
func Evaluate(c *Channel, in Input) (*Report, error) {
	e := &evaluation{channel: c, in: in, report: new(Report), spenders: spenders(in.Txs)}
	var err error
	if funding, closed := e.spenders[c.Params.Funding]; closed {
		err = e.followClose(funding)
	} else if in.Broadcast {
		err = e.publish()
	}
	if err != nil {
		return nil, fmt.Errorf("resolve channel %v: %w", c.Params.ID(), err)
	}
	e.listContracts()
	return e.report, nil
}

func spenders(txs []Confirmed) map[wire.OutPoint]spender {
	all := make(map[wire.OutPoint]spender)
	for _, confirmed := range txs {
		txid := confirmed.Tx.TxHash()
		for i, in := range confirmed.Tx.TxIn {
			all[in.PreviousOutPoint] = spender{confirmed, txid, i}
		}
	}
	return all
}

func (e *evaluation) followClose(funding spender) (err error) {
	if e.closing, err = e.channel.classify(funding.Tx, funding.txid); err != nil {
		return err
	}
	r := e.report
	r.Close, r.Txid, r.Height, r.Final = e.closing.kind, funding.txid, funding.Height, e.atDepth(funding.Height)
	r.CommitmentFee, r.Incomplete = e.channel.fee(funding.Tx), e.closing.incomplete
	if commitment := e.closing.commitment; commitment != nil {
		e.learn()
		e.onChain = make(map[contractID]Outcome)
		for _, out := range commitment.Outputs {
			e.follow(out, funding.Height)
		}
	}
	r.Done = r.Final && !e.waiting && r.Incomplete == nil
	return nil
}

func (e *evaluation) atDepth(confirmed penalty.Height) bool {
	return confirmed.Plus(e.in.Depth) <= e.in.Height.Plus(1)
}

// fee is what a spend of the funding output leaves to the miner.
func (c *Channel) fee(tx *wire.MsgTx) penalty.Sat {
	fee := c.Params.Capacity
	for _, out := range tx.TxOut {
		fee -= penalty.Sat(out.Value)
	}
	return fee
}
