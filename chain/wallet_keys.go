package chain

import (
	"fmt"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/waddrmgr"
)

const (
	receiveBranch = waddrmgr.ExternalBranch
	changeBranch  = waddrmgr.InternalBranch
	account       = waddrmgr.DefaultAccountNum
)

// gap is how many addresses of each branch the wallet watches beyond the last
// that was paid in a block. It hands out no others, but starts over within the
// gap, so that an old copy or the bare seed finds every coin.
var gap = [2]uint32{receiveBranch: 100, changeBranch: 20}

// cursor is how far a branch has come.
type cursor struct {
	// Unused is the index after the last that was paid in a block.
	Unused uint32 `cbor:"1,keyasint"`
	Next   uint32 `cbor:"2,keyasint"`
}

func (tx walletTx) newAddress(branch uint32) (address.Address, error) {
	c := &tx.state.Branches[branch]
	if c.Next < c.Unused || c.Next >= c.Unused+gap[branch] {
		c.Next = c.Unused
	}
	key, err := tx.derive(waddrmgr.DerivationPath{InternalAccount: account, Branch: branch, Index: c.Next})
	if err != nil {
		return nil, err
	}
	c.Next++
	return key.Address(), nil
}

func (tx walletTx) newScript(branch uint32) ([]byte, error) {
	addr, err := tx.newAddress(branch)
	if err != nil {
		return nil, err
	}
	return txscript.PayToAddrScript(addr)
}

// markPaid moves the gap past an address that was paid in a block.
func (tx walletTx) markPaid(path waddrmgr.DerivationPath) error {
	c := &tx.state.Branches[path.Branch]
	c.Unused = max(c.Unused, path.Index+1)
	return tx.lookAhead()
}

func (tx walletTx) lookAhead() error {
	bucket := tx.write.ReadWriteBucket(addressBucket)
	last := func(branch uint32) uint32 { return tx.state.Branches[branch].Unused + gap[branch] - 1 }
	if err := tx.keys.ExtendExternalAddresses(bucket, account, last(receiveBranch)); err != nil {
		return err
	}
	return tx.keys.ExtendInternalAddresses(bucket, account, last(changeBranch))
}

// pathOf finds the key of a script that pays the wallet.
func (v walletView) pathOf(script []byte) (path waddrmgr.DerivationPath, ours bool, _ error) {
	if !txscript.IsPayToWitnessPubKeyHash(script) {
		return path, false, nil
	}
	addr, err := address.NewAddressWitnessPubKeyHash(script[2:], network)
	if err != nil {
		return path, false, err
	}
	managed, err := v.keys.Address(v.read.ReadBucket(addressBucket), addr)
	if waddrmgr.IsError(err, waddrmgr.ErrAddressNotFound) {
		return path, false, nil
	}
	if key, ok := managed.(waddrmgr.ManagedPubKeyAddress); ok {
		_, path, ours = key.DerivationInfo()
	}
	return path, ours, err
}

func (v walletView) derive(path waddrmgr.DerivationPath) (waddrmgr.ManagedPubKeyAddress, error) {
	managed, err := v.keys.DeriveFromKeyPath(v.read.ReadBucket(addressBucket), path)
	if err != nil {
		return nil, err
	}
	key, ok := managed.(waddrmgr.ManagedPubKeyAddress)
	if !ok {
		return nil, fmt.Errorf("address %d/%d has no key", path.Branch, path.Index)
	}
	return key, nil
}

// sign takes the coin's value and script from the wallet's own records, so a
// caller who has them wrong cannot get a signature for a larger fee.
func (v walletView) sign(tx *wire.MsgTx, index int, hashes *txscript.TxSigHashes) (wire.TxWitness, error) {
	outpoint := tx.TxIn[index].PreviousOutPoint
	out, _ := v.output(outpoint)
	path, ours, err := v.pathOf(out.PkScript)
	if err != nil {
		return nil, err
	}
	if !ours {
		return nil, fmt.Errorf("%v is not a coin of this wallet", outpoint)
	}
	// Derived anew: the manager keeps only the public keys of its look-ahead.
	key, err := v.derive(path)
	if err != nil {
		return nil, err
	}
	private, err := key.PrivKey()
	if err != nil {
		return nil, err
	}
	defer private.Zero()
	return txscript.WitnessSignature(tx, hashes, index, out.Value, out.PkScript, txscript.SigHashAll, private, true)
}
