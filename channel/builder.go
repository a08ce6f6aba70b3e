package channel

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

// BOLT 3's figures for option_anchors.
const (
	commitmentWeight             = 1124
	contractWeight               = 172
	anchorValue      penalty.Sat = 330

	// The top bytes of a commitment's locktime and sequence. The other 24 bits
	// of each hold half of its number.
	lockTimeMark = 0x20
	sequenceMark = 0x80
	halfNumber   = 1<<24 - 1
)

// CommitmentCost is what the opener pays for a commitment with that many
// contract outputs: the fee and both anchors.
func CommitmentCost(rate FeeRate, outputs int) penalty.Sat {
	return rate.Fee(commitmentWeight+contractWeight*int64(outputs)) + 2*anchorValue
}

// Trimmed reports whether a contract is too small to get an output.
func (p *Params) Trimmed(amount penalty.MSat) bool { return amount.Sat() < p.DustLimit }

// ID is the channel's id.
func (p *Params) ID() ID {
	id := ID(p.Funding.Hash)
	id[30] ^= byte(p.Funding.Index >> 8)
	id[31] ^= byte(p.Funding.Index)
	return id
}

// numberMask hides commitment numbers from all but the two sides.
func (p *Params) numberMask() uint64 {
	opener, acceptor := p.Parties[Opener].Basepoints.Payment, p.Parties[Acceptor].Basepoints.Payment
	sum := sha256.Sum256(append(opener[:], acceptor[:]...))
	return binary.BigEndian.Uint64(sum[24:]) & (1<<commitmentBits - 1)
}

// CommitmentNumber reads the number of either side's commitment. It gives false
// for any other transaction, such as a cooperative close.
func (p *Params) CommitmentNumber(tx *wire.MsgTx) (uint64, bool) {
	if len(tx.TxIn) != 1 || tx.TxIn[0].PreviousOutPoint != p.Funding {
		return 0, false
	}
	high, low := tx.TxIn[0].Sequence, tx.LockTime
	if high>>24 != sequenceMark || low>>24 != lockTimeMark {
		return 0, false
	}
	return (uint64(high&halfNumber)<<24 | uint64(low&halfNumber)) ^ p.numberMask(), true
}

// Builder makes, signs and checks one channel's transactions for one side. Any
// goroutine may use it.
type Builder struct {
	params *Params
	local  Side
	keys   *Keyring
	each   ForEach

	numberMask  uint64
	peer        [numBases]curve.Point
	funding     lockedScript
	paymentKey  signingKey
	shortHashes shortHashCache
	// These are indexed by Side.
	fundingKeys       [2]signingKey
	anchors, toRemote [2]lockedScript
	prepared          [2]atomic.Pointer[commitmentKeys]
}

// NewBuilder checks the keys in p and works out what no commitment changes.
func NewBuilder(p *Params, local Side, keys *Keyring, each ForEach) (*Builder, error) {
	if local > Acceptor || p.Parties[local].Basepoints != keys.Basepoints() {
		return nil, fmt.Errorf("%w: the keyring is not this channel's", ErrInvalidKey)
	}
	points, err := p.Parties[local.Other()].Basepoints.parse()
	if err != nil {
		return nil, err
	}
	b := &Builder{params: p, local: local, keys: keys, each: each, peer: points, numberMask: p.numberMask()}
	for side := range p.Parties {
		basepoints := &p.Parties[side].Basepoints
		b.fundingKeys[side].public = basepoints.Funding
		b.anchors[side] = anchorScript.p2wsh(&scriptArgs{local: &basepoints.Funding})
		b.toRemote[side] = toRemoteScript.p2wsh(&scriptArgs{remote: &basepoints.Payment})
	}
	b.funding = fundingLock(b.fundingKeys[Opener].public, b.fundingKeys[Acceptor].public)
	b.fundingKeys[local].secret = keys.secrets[fundingBase]
	b.fundingKeys[local.Other()].point = b.peer[fundingBase]
	b.paymentKey.secret = keys.secrets[paymentBase]
	return b, nil
}

// batchSize is how many signatures are worth a call through ForEach.
const batchSize = 4

// inBatches calls f(0) … f(n-1), and gives a core batchSize of them at a time.
func (b *Builder) inBatches(n int, f func(i int)) {
	b.all((n+batchSize-1)/batchSize, n > 2*batchSize, func(batch int) {
		for i := batch * batchSize; i < min(n, (batch+1)*batchSize); i++ {
			f(i)
		}
	})
}

// all uses other cores only if the work is worth waking them.
func (b *Builder) all(n int, worth bool, f func(i int)) {
	if b.each != nil && worth {
		b.each(n, f)
		return
	}
	for i := range n {
		f(i)
	}
}
