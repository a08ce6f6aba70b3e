package chain

import (
	"fmt"
	"log/slog"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// Wallet is the node's on-chain wallet: P2WPKH on the BIP 84 path, kept by
// btcwallet's address manager and transaction store. It reads whole blocks
// itself, since btcwallet's own sync takes a replayed btcd for a reorg.
//
// It is safe for concurrent use. Only methods that take a context talk to btcd.
type Wallet struct {
	client *Client
	log    *slog.Logger

	// talking is held while the wallet syncs or publishes, so that what it
	// reads of the mempool is not overtaken by its own transactions.
	talking chan struct{}
	seen    map[chainhash.Hash]bool // the mempool at the last sync; under talking

	mu     sync.Mutex // guards what follows; never held while btcd is asked
	store  *walletStore
	leased map[wire.OutPoint]lease
	// sending is recorded but not yet accepted, so its change is not to be spent.
	sending chainhash.Hash
}

// OpenWallet opens the wallet in dir, or makes it from the seed. A new wallet
// reads the chain from its start, so the seed alone recovers all coins. Call Run
// to keep it up to date.
func OpenWallet(dir string, seed [32]byte, client *Client, log *slog.Logger) (*Wallet, error) {
	store, err := openWalletStore(dir, seed)
	if err != nil {
		return nil, fmt.Errorf("cannot open the wallet in %s: %w", dir, err)
	}
	return &Wallet{
		client:  client,
		log:     log,
		talking: make(chan struct{}, 1),
		store:   store,
		leased:  map[wire.OutPoint]lease{},
	}, nil
}

// Close saves how far the wallet has read. End Run first.
func (w *Wallet) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.store.close()
}

// Height is the last block that the wallet has read.
func (w *Wallet) Height() penalty.Height {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.store.state.History.tip().Height
}

// NewAddress returns an address that the wallet has not been paid to.
func (w *Wallet) NewAddress() (string, error) {
	var text string
	err := w.update(func(tx walletTx) error {
		addr, err := tx.newAddress(receiveBranch)
		if err == nil {
			text = addr.EncodeAddress()
		}
		return err
	})
	return text, err
}

// NewScript is NewAddress as an output script.
func (w *Wallet) NewScript() (script []byte, err error) {
	err = w.update(func(tx walletTx) error {
		script, err = tx.newScript(receiveBranch)
		return err
	})
	return script, err
}

// Owns reports whether a script pays the wallet.
func (w *Wallet) Owns(script []byte) (ours bool) {
	w.lookup(func(v walletView) (err error) {
		_, ours, err = v.pathOf(script)
		return err
	})
	return ours
}

// Output finds a coin that is or ever was the wallet's.
func (w *Wallet) Output(outpoint wire.OutPoint) (out wire.TxOut, ours bool) {
	w.lookup(func(v walletView) error {
		out, ours = v.output(outpoint)
		return nil
	})
	return out, ours
}

// InputValue is the value of a coin that is or ever was the wallet's.
func (w *Wallet) InputValue(outpoint wire.OutPoint) (penalty.Sat, bool) {
	out, ours := w.Output(outpoint)
	return penalty.Sat(out.Value), ours
}

// SignInput signs, with SIGHASH_ALL, an input that spends a coin of the wallet.
// prevOuts must know every input of tx.
func (w *Wallet) SignInput(tx *wire.MsgTx, index int, prevOuts txscript.PrevOutputFetcher) (witness wire.TxWitness, err error) {
	if index < 0 || index >= len(tx.TxIn) {
		return nil, fmt.Errorf("the transaction has no input %d", index)
	}
	for _, in := range tx.TxIn {
		if prevOuts.FetchPrevOutput(in.PreviousOutPoint) == nil {
			return nil, fmt.Errorf("cannot sign without the output that %v spends", in.PreviousOutPoint)
		}
	}
	hashes := txscript.NewTxSigHashes(tx, prevOuts)
	err = w.view(func(v walletView) error {
		witness, err = v.sign(tx, index, hashes)
		return err
	})
	return witness, err
}

func (w *Wallet) view(f func(walletView) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.store.view(f)
}

func (w *Wallet) update(f func(walletTx) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.store.update(f)
}

// lookup is view for methods that have no error to return.
func (w *Wallet) lookup(f func(walletView) error) {
	if err := w.view(f); err != nil {
		w.log.Error("cannot read the wallet", "err", err)
	}
}
