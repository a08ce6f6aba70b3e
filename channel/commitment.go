package channel

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

var (
	// ErrFeeUnpaid means that the opener's balance does not cover a transaction's cost.
	ErrFeeUnpaid = errors.New("the opener cannot pay the fee")
	// ErrUnbuildable means that no valid transaction has the content asked for.
	ErrUnbuildable = errors.New("cannot build the transaction")
)

// OutputType says what an output is for.
type OutputType uint8

// The names are BOLT 3's, so to_local belongs to the commitment's holder.
const (
	OutputUnknown OutputType = iota
	OutputToLocal
	OutputToRemote
	OutputAnchor
	OutputContract
	OutputSecondStage
	OutputBurn
)

// Output is an output of a commitment, or of one of its second-stage transactions.
type Output struct {
	Outpoint wire.OutPoint
	TxOut    wire.TxOut
	Type     OutputType
	// Owner is whom the output pays, unless it is a contract, burned or unknown.
	Owner Side
	// Contract is set for OutputContract and OutputSecondStage.
	Contract Contract

	locked   lockedScript
	firstSig int // in Signatures.SecondStage
}

// Commitment is a commitment transaction with the meaning of each output.
type Commitment struct {
	Tx     *wire.MsgTx
	Txid   chainhash.Hash
	Holder Side
	// Outputs is parallel to Tx.TxOut.
	Outputs []*Output

	builder *Builder
	keys    *commitmentKeys
	delayed lockedScript
	revoked bool
	// secondStage holds the peer's signatures once Complete has run.
	secondStage []Sig
}

// Build makes the unsigned commitment that spec describes.
func (b *Builder) Build(spec Spec) (*Commitment, error) {
	if err := b.checkSpec(&spec); err != nil {
		return nil, err
	}
	outputs := make([]Output, 0, len(spec.Contracts)+5)
	for _, contract := range spec.Contracts {
		if !b.params.Trimmed(contract.Amount) {
			value := wire.TxOut{Value: int64(contract.Amount.Sat())}
			outputs = append(outputs, Output{Type: OutputContract, Contract: contract, TxOut: value})
		}
	}
	c, err := b.newCommitment(&spec, outputs)
	if err != nil {
		return nil, err
	}
	contracts := len(outputs) > 0
	if !b.params.Trimmed(spec.Burn) {
		burn := c.burnOutput()
		burn.TxOut.Value = int64(spec.Burn.Sat())
		outputs = append(outputs, burn)
	}
	balances, err := chargeOpener(spec.Balances, CommitmentCost(spec.FeeRate, len(outputs)))
	if err != nil {
		return nil, err
	}
	c.assemble(spec.Number, c.addBalances(outputs, balances, contracts))
	return c, nil
}

func (b *Builder) checkSpec(spec *Spec) error {
	if spec.Holder > Acceptor || spec.Number>>commitmentBits != 0 {
		return fmt.Errorf("%w: there is no commitment %d of side %d", ErrUnbuildable, spec.Number, spec.Holder)
	}
	total := spec.Balances[Opener].Plus(spec.Balances[Acceptor]).Plus(spec.Burn)
	for i := range spec.Contracts {
		contract := &spec.Contracts[i]
		if err := contract.checkBuildable(); err != nil {
			return err
		}
		total = total.Plus(contract.Amount)
	}
	return b.checkTotal(total)
}

func (b *Builder) checkTotal(total penalty.MSat) error {
	if total > b.params.Capacity.MSat() {
		return fmt.Errorf("%w: it holds %d msat in a channel of %d sat", ErrUnbuildable, total, b.params.Capacity)
	}
	return nil
}

func (c *Contract) checkBuildable() error {
	switch {
	case !c.Kind.known():
		return fmt.Errorf("%w: unknown %v", ErrUnbuildable, c.Kind)
	case c.Lock.Payer > Acceptor:
		return fmt.Errorf("%w: a contract's payer is side %d", ErrUnbuildable, c.Lock.Payer)
	case c.Expiry >= txscript.LockTimeThreshold:
		return fmt.Errorf("%w: expiry %d is not a height", ErrUnbuildable, c.Expiry)
	}
	return nil
}

// chargeOpener rounds balances down to satoshis and takes cost from the opener's.
func chargeOpener(balances [2]penalty.MSat, cost penalty.Sat) ([2]penalty.Sat, error) {
	opener := balances[Opener].Sat()
	if opener < cost {
		return [2]penalty.Sat{}, fmt.Errorf("%w: it has %d sat and needs %d", ErrFeeUnpaid, opener, cost)
	}
	return [2]penalty.Sat{Opener: opener - cost, Acceptor: balances[Acceptor].Sat()}, nil
}

// newCommitment derives a commitment's keys and the scripts of its contracts.
func (b *Builder) newCommitment(spec *Spec, contracts []Output) (*Commitment, error) {
	keys, err := b.deriveKeys(spec, len(contracts) > 0)
	if err != nil {
		return nil, err
	}
	b.shortHashes.trim(len(contracts))
	for i := range contracts {
		c := &contracts[i].Contract
		contracts[i].locked = keys.contractLock(c, b.shortHashes.of(&c.Hashes), spec.Holder)
	}
	delayed := delayedScript.p2wsh(&scriptArgs{
		revocation: &keys.revocation.public, local: &keys.delayed.public,
		blocks: uint32(b.params.Parties[spec.Holder].Delay),
	})
	return &Commitment{Holder: spec.Holder, builder: b, keys: keys, delayed: delayed}, nil
}

// balanceOutput is side's to_local or to_remote, without its value.
func (c *Commitment) balanceOutput(side Side) Output {
	if side == c.Holder {
		return Output{Type: OutputToLocal, Owner: side, locked: c.delayed}
	}
	return Output{Type: OutputToRemote, Owner: side, locked: c.builder.toRemote[side]}
}

// burnOutput is without its value.
func (c *Commitment) burnOutput() Output {
	return Output{Type: OutputBurn, locked: burnScript.p2wsh(&scriptArgs{revocation: &c.keys.revocation.public})}
}

func (b *Builder) anchorOutput(side Side) Output {
	return Output{Type: OutputAnchor, Owner: side, TxOut: wire.TxOut{Value: int64(anchorValue)}, locked: b.anchors[side]}
}

// addBalances appends the balances that are above dust, and an anchor for each
// side that has something in the commitment.
func (c *Commitment) addBalances(outputs []Output, balances [2]penalty.Sat, contracts bool) []Output {
	for _, side := range [...]Side{Opener, Acceptor} {
		paid := balances[side] >= c.builder.params.DustLimit
		if paid {
			balance := c.balanceOutput(side)
			balance.TxOut.Value = int64(balances[side])
			outputs = append(outputs, balance)
		}
		if paid || contracts {
			outputs = append(outputs, c.builder.anchorOutput(side))
		}
	}
	return outputs
}

// assemble puts the outputs in order and makes the transaction.
func (c *Commitment) assemble(number uint64, outputs []Output) {
	c.Outputs = make([]*Output, len(outputs))
	for i := range outputs {
		outputs[i].TxOut.PkScript = outputs[i].locked.pkScript[:]
		c.Outputs[i] = &outputs[i]
	}
	slices.SortFunc(c.Outputs, compareOutputs)

	hidden := number ^ c.builder.numberMask
	c.Tx = &wire.MsgTx{
		Version:  2,
		TxIn:     []*wire.TxIn{{PreviousOutPoint: c.builder.params.Funding, Sequence: sequenceMark<<24 | uint32(hidden>>24)}},
		TxOut:    make([]*wire.TxOut, len(outputs)),
		LockTime: lockTimeMark<<24 | uint32(hidden&halfNumber),
	}
	for i, out := range c.Outputs {
		c.Tx.TxOut[i] = &out.TxOut
	}
	c.Txid = c.Tx.TxHash()

	sigs := 0
	for i, out := range c.Outputs {
		out.Outpoint = wire.OutPoint{Hash: c.Txid, Index: uint32(i)}
		if out.Type == OutputContract {
			out.firstSig = sigs
			sigs += len(out.Contract.presigned(c.Holder))
		}
	}
}

// compareTxOuts is the order of BIP 69.
func compareTxOuts(a, b *wire.TxOut) int {
	if order := cmp.Compare(a.Value, b.Value); order != 0 {
		return order
	}
	return bytes.Compare(a.PkScript, b.PkScript)
}

// compareOutputs breaks ties between identical outputs in a way that both ends
// share, since the second-stage signatures follow this order.
func compareOutputs(a, b *Output) int {
	if order := compareTxOuts(&a.TxOut, &b.TxOut); order != 0 {
		return order
	}
	return cmp.Or(
		cmp.Compare(a.Contract.Expiry, b.Contract.Expiry),
		cmp.Compare(a.Contract.Lock.Payer, b.Contract.Lock.Payer),
		cmp.Compare(a.Contract.Lock.N, b.Contract.Lock.N))
}
