package resolve

import (
	"cmp"
	"crypto/sha256"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
)

// Secrets gives the preimages of hashes that the witnesses of tx show.
func Secrets(tx *wire.MsgTx, hashes channel.Hashes) channel.Secrets {
	found := make(preimages)
	found.want(hashes)
	found.scan(tx)
	return found.of(hashes)
}

// preimages has a key for each hash that is wanted, and a value once it is found.
type preimages map[[32]byte]*[32]byte

func (p preimages) want(h channel.Hashes) { p[h.Payment], p[h.Cancel], p[h.Refund] = nil, nil, nil }

// scan tries every item, so that it assumes nothing about a witness's shape.
func (p preimages) scan(tx *wire.MsgTx) {
	for _, in := range tx.TxIn {
		for _, item := range in.Witness {
			if len(item) != sha256.Size {
				continue
			}
			hash := sha256.Sum256(item)
			if _, wanted := p[hash]; wanted {
				secret := [32]byte(item)
				p[hash] = &secret
			}
		}
	}
}

func (p preimages) of(h channel.Hashes) channel.Secrets {
	return channel.Secrets{
		Preimage: (*channel.Preimage)(p[h.Payment]),
		Cancel:   (*channel.CancelSecret)(p[h.Cancel]),
		Refund:   (*channel.RefundSecret)(p[h.Refund]),
	}
}

// learn fills Report.Learned. It goes by hash, so it also serves a contract that
// is trimmed, or on a commitment that we cannot read.
func (e *evaluation) learn() {
	contracts := e.channel.contracts()
	for _, out := range e.closing.commitment.Outputs {
		if out.Type == channel.OutputContract && e.closing.kind == Revoked {
			contracts = append(contracts, out.Contract)
		}
	}
	found := make(preimages)
	for _, contract := range contracts {
		found.want(contract.Hashes)
	}
	for _, confirmed := range e.in.Txs {
		found.scan(confirmed.Tx)
	}
	e.report.Learned = make(map[channel.LockID]channel.Secrets)
	for _, contract := range contracts {
		secrets := found.of(contract.Hashes)
		// A route may cross this channel twice, with one r. That calls a lock off
		// only together with the lock's own s.
		if secrets.Refund == nil {
			secrets.Cancel = nil
		}
		if secrets != (channel.Secrets{}) {
			e.report.Learned[contract.Lock] = secrets
		}
	}
}

// secretsFor gives what we may use to spend out: what the chain shows for its
// lock, and then what the caller allows.
func (e *evaluation) secretsFor(out *channel.Output) channel.Secrets {
	if out.Type != channel.OutputContract {
		return channel.Secrets{}
	}
	var given channel.Secrets
	if e.in.Secrets != nil {
		given = e.in.Secrets(out.Contract.Lock)
	}
	shown := e.report.Learned[out.Contract.Lock]
	return channel.Secrets{
		Preimage: cmp.Or(shown.Preimage, given.Preimage),
		Cancel:   cmp.Or(shown.Cancel, given.Cancel),
		Refund:   cmp.Or(shown.Refund, given.Refund),
	}
}
