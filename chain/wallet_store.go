package chain

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcwallet/waddrmgr"
	"github.com/btcsuite/btcwallet/walletdb"
	_ "github.com/btcsuite/btcwallet/walletdb/bdb" // the "bdb" driver
	"github.com/btcsuite/btcwallet/wtxmgr"
	"github.com/fxamacker/cbor/v2"
)

const (
	walletFile    = "wallet.db"
	walletVersion = 1
	// lockTimeout is how long to wait for another process to let go of the file.
	lockTimeout = time.Second
)

var (
	network = &chaincfg.RegressionNetParams

	// The first two buckets and the public passphrase are btcwallet's.
	addressBucket    = []byte("waddrmgr")
	txBucket         = []byte("wtxmgr")
	outputBucket     = []byte("gpd-outputs")
	stateBucket      = []byte("gpd-state")
	stateKey         = []byte("state")
	publicPassphrase = []byte("public")
)

// walletState is what the wallet stores beside btcwallet's data.
type walletState struct {
	Version  uint32    `cbor:"1,keyasint"`
	History  history   `cbor:"2,keyasint"`
	Branches [2]cursor `cbor:"3,keyasint"`
}

// walletStore is the wallet's database. It is not safe for concurrent use.
type walletStore struct {
	db      walletdb.DB
	manager *waddrmgr.Manager
	keys    *waddrmgr.ScopedKeyManager
	txs     *wtxmgr.Store
	state   walletState // saved with every update
}

// walletView is the store within a database transaction.
type walletView struct {
	*walletStore
	read walletdb.ReadTx
}

// walletTx is a walletView that may write.
type walletTx struct {
	walletView
	write walletdb.ReadWriteTx
}

func openWalletStore(dir string, seed [32]byte) (*walletStore, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// The driver's Create also opens a file that exists.
	db, err := walletdb.Create("bdb", filepath.Join(dir, walletFile), true, lockTimeout, false)
	if err != nil {
		return nil, err
	}
	s := &walletStore{db: db}
	err = s.update(func(tx walletTx) error {
		if tx.read.ReadBucket(stateBucket) == nil {
			if err := tx.create(seed); err != nil {
				return err
			}
		}
		return tx.load(seed)
	})
	if err != nil {
		db.Close()
		return nil, err
	}
	return s, nil
}

// passphrase has the seed's entropy, so scrypt has no weakness to make up for.
func passphrase(seed [32]byte) []byte {
	sum := sha256.Sum256(append([]byte("gpd wallet passphrase"), seed[:]...))
	return sum[:]
}

func (tx walletTx) create(seed [32]byte) error {
	for _, name := range [][]byte{addressBucket, txBucket, outputBucket, stateBucket} {
		if _, err := tx.write.CreateTopLevelBucket(name); err != nil {
			return err
		}
	}
	root, err := hdkeychain.NewMaster(seed[:], network)
	if err != nil {
		return err
	}
	err = waddrmgr.Create(tx.write.ReadWriteBucket(addressBucket), root, publicPassphrase, passphrase(seed),
		network, &waddrmgr.FastScryptOptions, network.GenesisBlock.Header.Timestamp)
	if err != nil {
		return err
	}
	if err := wtxmgr.Create(tx.write.ReadWriteBucket(txBucket)); err != nil {
		return err
	}
	tx.state = walletState{Version: walletVersion, History: history{{Hash: *network.GenesisHash}}}
	return tx.saveState()
}

func (tx walletTx) load(seed [32]byte) (err error) {
	if tx.state, err = parseWalletState(tx.read.ReadBucket(stateBucket).Get(stateKey)); err != nil {
		return err
	}
	addresses := tx.read.ReadBucket(addressBucket)
	if tx.manager, err = waddrmgr.Open(addresses, publicPassphrase, network); err != nil {
		return err
	}
	err = tx.manager.Unlock(addresses, passphrase(seed))
	if waddrmgr.IsError(err, waddrmgr.ErrWrongPassphrase) {
		return errors.New("it was made from another seed: put that seed back, or if the seed is right, move this directory away and it is made again")
	}
	if err != nil {
		return err
	}
	if tx.keys, err = tx.manager.FetchScopedKeyManager(waddrmgr.KeyScopeBIP0084); err != nil {
		return err
	}
	if tx.txs, err = wtxmgr.Open(tx.read.ReadBucket(txBucket), network); err != nil {
		return err
	}
	return tx.lookAhead()
}

func parseWalletState(raw []byte) (state walletState, err error) {
	switch err = cbor.Unmarshal(raw, &state); {
	case err != nil:
		err = fmt.Errorf("its state is damaged: %w", err)
	case state.Version != walletVersion:
		err = fmt.Errorf("it has version %d, and this program reads version %d", state.Version, walletVersion)
	case len(state.History) == 0:
		err = errors.New("its state is damaged: no blocks")
	}
	return state, err
}

func (tx walletTx) saveState() error {
	raw, err := cbor.Marshal(tx.state)
	if err != nil {
		return err
	}
	return tx.write.ReadWriteBucket(stateBucket).Put(stateKey, raw)
}

func (s *walletStore) view(f func(walletView) error) error {
	return walletdb.View(s.db, func(read walletdb.ReadTx) error { return f(walletView{s, read}) })
}

// update is durable when it returns.
func (s *walletStore) update(f func(walletTx) error) error {
	before := s.state
	err := walletdb.Update(s.db, func(write walletdb.ReadWriteTx) error {
		tx := walletTx{walletView{s, write}, write}
		if err := f(tx); err != nil {
			return err
		}
		return tx.saveState()
	})
	if err != nil {
		s.state = before
	}
	return err
}

func (s *walletStore) close() error {
	err := s.update(func(walletTx) error { return nil })
	s.manager.Close()
	return errors.Join(err, s.db.Close())
}
