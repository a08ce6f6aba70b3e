package channel

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

// boltText is the "name: value" lines of BOLT 3's appendices C to E.
type boltText struct {
	t     *testing.T
	lines [][2]string
}

func readBoltText(t *testing.T) boltText {
	v := boltText{t: t}
	for line := range strings.Lines(string(shareddata.Read(t, "vectors/bolt3-keys-and-secrets.txt"))) {
		if name, value, ok := strings.Cut(strings.TrimPrefix(strings.TrimSpace(line), "INTERNAL: "), ": "); ok {
			v.lines = append(v.lines, [2]string{name, value})
		}
	}
	return v
}

func (v boltText) text(name string) string {
	for _, line := range v.lines {
		if line[0] == name {
			return line[1]
		}
	}
	require.FailNow(v.t, "no such value", name)
	return ""
}

func (v boltText) decode(value string) []byte {
	b, err := hex.DecodeString(strings.TrimPrefix(value, "0x"))
	require.NoError(v.t, err)
	return b
}

func (v boltText) parse(value string) uint64 {
	n, err := strconv.ParseUint(value, 0, 64)
	require.NoError(v.t, err)
	return n
}

func (v boltText) number(name string) uint64           { return v.parse(v.text(name)) }
func (v boltText) key(name string) PubKey              { return PubKey(v.decode(v.text(name))) }
func (v boltText) secret(name string) [32]byte         { return [32]byte(v.decode(v.text(name))) }
func (v boltText) scalar(name string) btcec.ModNScalar { return curve.ScalarOf(v.secret(name)) }

// keyring takes the secrets that the vectors name, and makes up the others.
func (v boltText) keyring(names map[base]string) *Keyring {
	secrets := NewKeyring([32]byte{}).secrets
	for which, name := range names {
		secrets[which] = v.scalar(name)
	}
	return keyringOf(secrets, [32]byte{})
}

func (v boltText) pair(local, remote *Keyring, dust penalty.Sat) (builders [2]*Builder) {
	txid, err := chainhash.NewHashFromStr(v.text("funding_tx_id"))
	require.NoError(v.t, err)
	delay := uint16(v.number("local_delay"))
	p := &Params{
		Funding:  wire.OutPoint{Hash: *txid, Index: uint32(v.number("funding_output_index"))},
		Capacity: penalty.Sat(v.number("funding_amount_satoshi")), DustLimit: dust,
		Parties: [2]Party{{local.Basepoints(), delay}, {remote.Basepoints(), delay}},
	}
	for side, keys := range []*Keyring{local, remote} {
		builders[side], err = NewBuilder(p, Side(side), keys, nil)
		require.NoError(v.t, err)
	}
	return builders
}

func (v boltText) htlc(n uint64) (Contract, Secrets) {
	field := func(name string) string { return fmt.Sprintf("htlc %d %s", n, name) }
	x := Preimage(v.secret(field("payment_preimage")))
	c := Contract{
		Kind: KindHTLC, Lock: LockID{Payer: Acceptor, N: n}, Hashes: Hashes{Payment: x.Hash()},
		Amount: penalty.MSat(v.number(field("amount_msat"))), Expiry: penalty.Height(v.number(field("expiry"))),
	}
	if v.text(field("direction")) == "local->remote" {
		c.Lock.Payer = Opener
	}
	return c, Secrets{Preimage: &x}
}

func (v boltText) sig(der string) Sig {
	sig, err := curve.ParseDER(v.decode(der))
	require.NoError(v.t, err)
	return Sig(sig)
}

func (v boltText) requireTx(want string, tx *wire.MsgTx) {
	var raw bytes.Buffer
	require.NoError(v.t, tx.Serialize(&raw))
	require.Equal(v.t, want, hex.EncodeToString(raw.Bytes()))
}

func TestBolt3SecretGeneration(t *testing.T) {
	v, cases := readBoltText(t), 0
	for i, line := range v.lines {
		if line[0] == "seed" {
			keys := &Keyring{chainSeed: [32]byte(v.decode(line[1]))}
			got := keys.Secret(1<<48 - 1 - v.parse(v.lines[i+1][1]))
			require.Equal(t, v.decode(v.lines[i+2][1]), got[:], v.lines[i-1][1])
			cases++
		}
	}
	require.Equal(t, 5, cases)
}

func TestBolt3SecretStorage(t *testing.T) {
	v, refused := readBoltText(t), 0
	var store SecretStore
	for i, line := range v.lines {
		switch line[0] {
		case "name":
			store = SecretStore{}
		case "secret":
			require.Equal(t, 1<<48-1-v.parse(v.lines[i-1][1]), store.Count())
			before := store
			err := store.Add([32]byte(v.decode(line[1])))
			if v.lines[i+1][1] == "OK" {
				require.NoError(t, err)
				continue
			}
			require.ErrorIs(t, err, ErrSecretChain)
			require.Equal(t, before, store)
			refused++
		}
	}
	require.Equal(t, 8, refused)
}

func TestBolt3KeyDerivation(t *testing.T) {
	v := readBoltText(t)
	secret, point := v.secret("per_commitment_secret"), v.key("per_commitment_point")
	require.Equal(t, point, PointOf(secret))

	holder := v.keyring(map[base]string{delayedBase: "base_secret"})
	other := v.keyring(map[base]string{revocationBase: "base_secret"})
	require.Equal(t, v.key("base_point"), holder.Basepoints().Delayed)
	// The seed is the secret of the last commitment, so the holder derives by its short cut.
	holder.chainSeed = secret
	for side, b := range v.pair(holder, other, 546) {
		keys, err := b.deriveKeys(&Spec{Holder: Opener, Number: 1<<48 - 1, Point: point}, false)
		require.NoError(t, err)
		require.Equal(t, v.key("localpubkey"), keys.delayed.public)
		require.Equal(t, v.key("revocationpubkey"), keys.revocation.public)
		if Side(side) == Opener {
			require.Equal(t, v.scalar("localprivkey"), keys.delayed.secret)
		}
	}
	require.Equal(t, v.scalar("revocationprivkey"), other.revocationSecret(point, secret))
}

type boltCommitment struct {
	Name                                  string
	LocalBalance, RemoteBalance           penalty.MSat
	DustLimitSatoshis                     penalty.Sat
	FeePerKw                              FeeRate
	UseTestHtlcs                          bool
	ExpectedCommitmentTxHex, RemoteSigHex string
	HtlcDescs                             []struct{ RemoteSigHex, ResolutionTxHex string }
}

func TestBolt3Commitments(t *testing.T) {
	var cases []boltCommitment
	require.NoError(t, json.Unmarshal(shareddata.Read(t, "vectors/bolt3-anchors.json"), &cases))
	require.Len(t, cases, 9)
	for _, tc := range cases {
		t.Run(tc.Name, tc.run)
	}
}

func (tc boltCommitment) spec(v boltText) Spec {
	spec := Spec{
		Holder: Opener, Number: v.number("commitment_number"), Point: v.key("local_per_commitment_point"),
		Balances: [2]penalty.MSat{tc.LocalBalance, tc.RemoteBalance}, FeeRate: tc.FeePerKw,
	}
	var htlcs []uint64
	if strings.Contains(tc.Name, "same amount and preimage") {
		htlcs = []uint64{1, 5, 6}
	} else if tc.UseTestHtlcs {
		htlcs = []uint64{0, 1, 2, 3, 4}
	}
	for _, n := range htlcs {
		contract, _ := v.htlc(n)
		spec.Contracts = append(spec.Contracts, contract)
	}
	return spec
}

func (tc boltCommitment) run(t *testing.T) {
	v := readBoltText(t)
	builders := v.pair(v.keyring(map[base]string{
		fundingBase: "local_funding_privkey", delayedBase: "local_delayed_payment_basepoint_secret",
		paymentBase: "local_payment_basepoint_secret", contractBase: "local_payment_basepoint_secret",
	}), v.keyring(map[base]string{
		fundingBase: "remote_funding_privkey", revocationBase: "remote_revocation_basepoint_secret",
		paymentBase: "remote_payment_basepoint_secret", contractBase: "remote_payment_basepoint_secret",
	}), tc.DustLimitSatoshis)
	spec := tc.spec(v)

	want := Signatures{Commitment: v.sig(tc.RemoteSigHex)}
	for _, desc := range tc.HtlcDescs {
		want.SecondStage = append(want.SecondStage, v.sig(desc.RemoteSigHex))
	}
	sigs, err := builders[Acceptor].Sign(spec)
	require.NoError(t, err)
	require.Equal(t, want, sigs)
	require.NoError(t, builders[Opener].Verify(spec, want))

	c, err := builders[Opener].Build(spec)
	require.NoError(t, err)
	require.NoError(t, c.Complete(want))
	v.requireTx(tc.ExpectedCommitmentTxHex, c.Tx)
	number, ok := builders[Opener].params.CommitmentNumber(c.Tx)
	require.True(t, ok)
	require.Equal(t, spec.Number, number)

	descs := tc.HtlcDescs
	for _, out := range c.Outputs {
		if out.Type != OutputContract {
			continue
		}
		_, secrets := v.htlc(out.Contract.Lock.N)
		spend, ok := c.Spend(out, secrets)
		require.True(t, ok)
		tx := &wire.MsgTx{
			Version: 2, LockTime: spend.LockTime, TxOut: []*wire.TxOut{spend.Paired},
			TxIn: []*wire.TxIn{{PreviousOutPoint: out.Outpoint, Sequence: spend.Sequence}},
		}
		tx.TxIn[0].Witness, err = spend.Witness(tx, 0, txSigHashes(tx, &out.TxOut))
		require.NoError(t, err)
		v.requireTx(descs[0].ResolutionTxHex, tx)
		descs = descs[1:]
	}
	require.Empty(t, descs)
}
