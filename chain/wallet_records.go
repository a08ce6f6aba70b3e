package chain

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/wtxmgr"
)

func outputKey(outpoint wire.OutPoint) []byte {
	return binary.BigEndian.AppendUint32(outpoint.Hash[:], outpoint.Index)
}

// output reads the record, value ‖ script, that is kept of every coin for good.
// The transaction store forgets coins that were replaced or reorged out.
func (v walletView) output(outpoint wire.OutPoint) (wire.TxOut, bool) {
	raw := v.read.ReadBucket(outputBucket).Get(outputKey(outpoint))
	if len(raw) < 8 {
		return wire.TxOut{}, false
	}
	return wire.TxOut{Value: int64(binary.BigEndian.Uint64(raw)), PkScript: slices.Clone(raw[8:])}, true
}

func (tx walletTx) putOutput(outpoint wire.OutPoint, out *wire.TxOut) error {
	raw := append(binary.BigEndian.AppendUint64(nil, uint64(out.Value)), out.PkScript...)
	return tx.write.ReadWriteBucket(outputBucket).Put(outputKey(outpoint), raw)
}

func (v walletView) spendsOurs(msg *wire.MsgTx) bool {
	return slices.ContainsFunc(msg.TxIn, func(in *wire.TxIn) bool {
		_, ours := v.output(in.PreviousOutPoint)
		return ours
	})
}

// concerns reports whether a transaction spends or makes a coin of the wallet.
func (v walletView) concerns(msg *wire.MsgTx) (bool, error) {
	for _, out := range msg.TxOut {
		if _, ours, err := v.pathOf(out.PkScript); ours || err != nil {
			return ours, err
		}
	}
	return v.spendsOurs(msg), nil
}

// concernsAny lets a caller skip the write for transactions that are all others'.
func (v walletView) concernsAny(msgs []*wire.MsgTx) (bool, error) {
	for _, msg := range msgs {
		if ours, err := v.concerns(msg); ours || err != nil {
			return ours, err
		}
	}
	return false, nil
}

// record stores a transaction if it concerns the wallet. in is nil for one that
// is unconfirmed.
func (tx walletTx) record(msg *wire.MsgTx, in *wtxmgr.BlockMeta) error {
	if ours, err := tx.concerns(msg); !ours {
		return err
	}
	rec, err := wtxmgr.NewTxRecordFromMsgTx(msg, time.Now())
	if err != nil {
		return err
	}
	bucket := tx.write.ReadWriteBucket(txBucket)
	if known, err := tx.txs.InsertTxCheckIfExists(bucket, rec, in); known || err != nil {
		return err
	}
	signed := tx.spendsOurs(msg)
	for i, out := range msg.TxOut {
		path, ours, err := tx.pathOf(out.PkScript)
		if err != nil {
			return err
		}
		if !ours || out.Value == 0 { // wtxmgr cannot undo the spend of a zero
			continue
		}
		if err := tx.txs.AddCredit(bucket, rec, in, uint32(i), signed && path.Branch == changeBranch); err != nil {
			return err
		}
		if err := tx.putOutput(wire.OutPoint{Hash: rec.Hash, Index: uint32(i)}, out); err != nil {
			return err
		}
		if in != nil {
			if err := tx.markPaid(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// unconfirmed lists parents before their children.
func (v walletView) unconfirmed() ([]*wire.MsgTx, error) {
	return v.txs.UnminedTxs(v.read.ReadBucket(txBucket))
}

// forget removes a transaction and its descendants, if it is still unconfirmed.
func (tx walletTx) forget(msg *wire.MsgTx) error {
	bucket, txid := tx.write.ReadWriteBucket(txBucket), msg.TxHash()
	details, err := tx.txs.UniqueTxDetails(bucket, &txid, nil)
	if details == nil {
		return err
	}
	return tx.txs.RemoveUnminedTx(bucket, &details.TxRecord)
}

// replacedBy lists the other unconfirmed transactions that share an input with msg.
func (v walletView) replacedBy(msg *wire.MsgTx) ([]*wire.MsgTx, error) {
	inputs := make(map[wire.OutPoint]bool, len(msg.TxIn))
	for _, in := range msg.TxIn {
		inputs[in.PreviousOutPoint] = true
	}
	shared := func(in *wire.TxIn) bool { return inputs[in.PreviousOutPoint] }
	txid := msg.TxHash()
	others, err := v.unconfirmed()
	return slices.DeleteFunc(others, func(other *wire.MsgTx) bool {
		return !slices.ContainsFunc(other.TxIn, shared) || other.TxHash() == txid
	}), err
}
