package resolve_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// everyKind is one contract of each kind, in locks 0 and 1.
func everyKind() []channel.Contract { return slices.Concat(gpLock(0), htlcLock(1)) }

// allButAnAnchor is what justice brings in from a commitment with that many contracts.
func allButAnAnchor(contracts int) int64 { return capacity - commitmentFee(contracts) - anchorSat }

// breach has cheater publish commitment 0, which it revoked.
func breach(t *testing.T, cheater channel.Side, contracts []channel.Contract) *world {
	w := newWorld(t, contracts, gpLock(9))
	w.restore(cheater, 0)
	w.forceClose(cheater)
	return w
}

// forEachCommitment closes with every commitment that may hold side's contracts.
func forEachCommitment(t *testing.T, side channel.Side, test func(t *testing.T, w *world)) {
	for _, name := range []string{"local", "remote", "pending remote"} {
		t.Run(name, func(t *testing.T) {
			w, closer, want := newWorld(t, nil, everyKind()), side.Other(), resolve.Remote
			switch name {
			case "local":
				closer, want = side, resolve.Local
			case "pending remote":
				w.restore(side, 0)
				w.nodes[side].Theirs = append(w.nodes[side].Theirs, w.spec(closer, 1))
			}
			w.forceClose(closer)
			require.Equal(t, want, w.report(side).Close)
			test(t, w)
		})
	}
}

func TestFault09OldDatabaseSweepsThePeersClose(t *testing.T) {
	forEachHolder(t, func(t *testing.T, holder channel.Side) {
		w, old := newWorld(t, gpLock(0), nil, everyKind()), holder.Other()
		w.restore(old, 0)
		require.Empty(t, w.report(old).Claims, "it must not publish")
		w.forceClose(holder)
		report := w.report(old)
		require.Equal(t, resolve.Unknown, report.Close)
		require.ElementsMatch(t, []string{"to_remote", "anchor"}, labelsOf(report))
		require.Equal(t, []resolve.How{resolve.Absent, resolve.Absent}, howsOf(report))
		want := [2]int64{capacity/2 - 2*paymentSat - commitmentFee(3) - anchorSat, capacity/2 - depositSat + anchorSat}
		require.Equal(t, want[old], w.play(old)[old])
	})
}

func TestFault09OldDatabaseSweepsOurOwnLaterClose(t *testing.T) {
	w := newWorld(t, nil, nil)
	w.forceClose(payee)
	w.restore(payee, 0)
	require.Equal(t, resolve.Unknown, w.report(payee).Close)
	require.EqualValues(t, capacity/2+anchorSat, w.play(payee)[payee])
}

func TestOurOwnRevokedCommitmentIsNoBreach(t *testing.T) {
	w := breach(t, payee, nil)
	w.restore(payee, 1)
	require.Equal(t, resolve.Unknown, w.report(payee).Close)
	require.Equal(t, [2]int64{allButAnAnchor(0), anchorSat}, w.play(sides...))
	require.Zero(t, w.report(payee).JusticeSat)
}

func TestFault14IdenticalContractsResolveOnce(t *testing.T) {
	twins := slices.Concat(gpLock(0), htlcLock(1), gpLock(0), htlcLock(1))
	twins[3].Lock, twins[4].Lock, twins[5].Lock = lockID(2), lockID(2), lockID(3)
	forEachHolder(t, func(t *testing.T, holder channel.Side) {
		w := newWorld(t, twins)
		w.forceClose(holder)
		require.EqualValues(t, capacity/2-2*depositSat+anchorSat, w.play(sides...)[payee])
		spends := map[[32]byte]bool{}
		for _, outcome := range w.report(payee).Contracts {
			require.Equal(t, resolve.TimedOut, outcome.How)
			spends[outcome.Txid] = true
		}
		require.Len(t, spends, len(twins))

		// Justice needs each script, however often the records name it.
		for _, past := range [][]channel.Contract{twins[:3], twins, slices.Repeat(twins, 2)} {
			w, victim := breach(t, holder, twins), holder.Other()
			w.nodes[victim].Past = func(uint64) ([]channel.Contract, error) { return past, nil }
			require.Equal(t, allButAnAnchor(len(twins)), w.play(victim)[victim])
		}
	})
}

func TestFault19SecretsAreReadFromEveryCommitment(t *testing.T) {
	test := func(t *testing.T, w *world) {
		w.known[payee] = map[channel.LockID]channel.Secrets{lockID(0): onlyRS(0), lockID(1): onlyX(1)}
		tx := w.spend(claimsOf(w.report(payee), "deposit by cancellation", "htlc by preimage")...)
		require.Equal(t, onlyRS(0), resolve.Secrets(tx, gpLock(0)[0].Hashes))
		require.Zero(t, resolve.Secrets(tx, gpLock(5)[0].Hashes))
		w.mine(tx)
		report := w.report(payer)
		require.Equal(t, w.known[payee], report.Learned)
		w.mine(w.spend(claimsOf(report, "payment by refund", "payment by justice")[0]))
	}
	forEachCommitment(t, payer, test)
	t.Run("revoked", func(t *testing.T) { test(t, breach(t, payee, everyKind())) })
}

func TestFault20SecretLearnedAfterTheClose(t *testing.T) {
	forEachCommitment(t, payee, func(t *testing.T, w *world) {
		w.tip = expiry - 1
		require.Empty(t, claimsOf(w.report(payee), contractLabels...))
		w.known[payee] = map[channel.LockID]channel.Secrets{lockID(0): onlyX(0), lockID(1): onlyX(1)}
		require.EqualValues(t, capacity/2+2*paymentSat+anchorSat, w.play(payee)[payee])
	})
}

func TestFault21JusticeTakesEveryOutputOfABatch(t *testing.T) {
	forEachHolder(t, func(t *testing.T, cheater channel.Side) {
		w, victim := breach(t, cheater, everyKind()), cheater.Other()
		w.known[payee] = map[channel.LockID]channel.Secrets{lockID(0): onlyX(0), lockID(1): onlyX(1)}
		w.tip = expiry
		batch := claimsOf(w.report(cheater), contractLabels...)
		slices.Reverse(batch)
		require.Len(t, batch, 3)
		w.mine(w.spend(batch...))

		justice := claimsOf(w.report(victim),
			"deposit second stage by justice", "payment second stage by justice", "htlc second stage by justice")
		require.Len(t, justice, 3)
		for _, c := range justice {
			require.EqualValues(t, expiry+delay, c.Deadline)
		}
		require.Equal(t, allButAnAnchor(3), w.play(victim)[victim])

		report := w.report(victim)
		require.Equal(t, resolve.Revoked, report.Close)
		require.Equal(t, []resolve.How{resolve.Justice, resolve.Justice}, howsOf(report))
		want := [2]int64{capacity/2 + depositSat - commitmentFee(3) - 2*anchorSat, capacity/2 + 2*paymentSat}
		require.EqualValues(t, want[cheater], report.JusticeSat)
		require.EqualValues(t, anchorSat, w.play(cheater)[cheater])
	})
}

func TestFault22JusticeTakesToLocalOnItsOwn(t *testing.T) {
	w := breach(t, payee, everyKind())
	report := w.report(payer)
	toLocal := claimsOf(report, "to_local by justice")[0]
	require.False(t, toLocal.Contested)
	require.EqualValues(t, start+delay, toLocal.Deadline, "the peer can spend it in the next block")
	contracts := claimsOf(report, "deposit by justice", "payment by justice", "htlc by justice")
	require.Len(t, contracts, 3)
	for _, c := range contracts {
		require.True(t, c.Contested)
	}

	t.Run("the record of the contracts is unreadable", func(t *testing.T) {
		w, damaged := breach(t, payee, everyKind()), errors.New("damaged")
		past := w.nodes[payer].Past
		w.nodes[payer].Past = func(uint64) ([]channel.Contract, error) { return nil, damaged }
		report := w.report(payer)
		require.ErrorIs(t, report.Incomplete, damaged)
		require.ElementsMatch(t, []string{"anchor", "to_remote", "to_local by justice"}, labelsOf(report))
		w.mine(w.spend(report.Claims...))
		w.tip += depth
		require.False(t, w.report(payer).Done)
		w.nodes[payer].Past = past
		require.EqualValues(t, depositSat+2*paymentSat, w.play(payer)[payer])
	})
	t.Run("an output is missing", func(t *testing.T) {
		for _, cheater := range sides {
			w, victim := newWorld(t, htlcLock(0), nil), cheater.Other()
			w.balances = [2]penalty.MSat{capacity * 1000, 0}
			w.restore(cheater, 0)
			require.Len(t, w.forceClose(cheater).TxOut, 4)
			require.Equal(t, allButAnAnchor(1), w.play(victim)[victim])
		}
	})
}

func TestFault27AnotherCloseAfterAReorg(t *testing.T) {
	w := newWorld(t, everyKind(), gpLock(0))
	w.forceClose(payer)
	require.Equal(t, resolve.Local, w.report(payer).Close)

	w.txs, w.tip = nil, start
	require.NotNil(t, w.evaluate(payer, nil, true).Claims[0].Parent)
	w.forceClose(payee)
	require.Equal(t, resolve.Remote, w.report(payer).Close)
	require.EqualValues(t, capacity/2+depositSat-commitmentFee(2)-anchorSat, w.play(payer)[payer])

	w.txs, w.tip = nil, start
	w.restore(payee, 0)
	w.forceClose(payee)
	require.Equal(t, resolve.Revoked, w.report(payer).Close)
	require.Equal(t, allButAnAnchor(3), w.play(payer)[payer])
}

// strangeSpend spends every output of the closing transaction with one witness.
func strangeSpend(w *world, witness wire.TxWitness) []resolve.Confirmed {
	tx := wire.NewMsgTx(2)
	for i := range w.txs[0].Tx.TxOut {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: w.txs[0].Tx.TxHash(), Index: uint32(i)}, Witness: witness})
	}
	return []resolve.Confirmed{w.txs[0], {Tx: tx, Height: w.tip}}
}

func TestFault29StrangeWitnesses(t *testing.T) {
	w := breach(t, payee, everyKind())
	huge := append(slices.Repeat(wire.TxWitness{make([]byte, 32), nil}, 5000), secretsOf(1).Preimage[:], make([]byte, 1<<20))
	for _, side := range sides {
		for _, witness := range []wire.TxWitness{nil, {nil}, {nil, nil}, {make([]byte, 32), nil}, {make([]byte, 33), nil}} {
			report := w.evaluate(side, strangeSpend(w, witness), false)
			require.Empty(t, report.Claims)
			require.Empty(t, report.Learned)
		}
		require.Equal(t, onlyX(1), w.evaluate(side, strangeSpend(w, huge), false).Learned[lockID(1)])
	}
}

func FuzzWitness(f *testing.F) {
	w := newWorld(f, everyKind(), nil)
	w.restore(payee, 0)
	w.forceClose(payee)
	f.Add([]byte{})
	f.Add(slices.Concat([]byte("sig|"), secretsOf(1).Preimage[:], []byte("|script")))
	f.Add([]byte("|\x80|"))
	f.Fuzz(func(t *testing.T, items []byte) {
		w.t = t
		for _, side := range sides {
			report := w.evaluate(side, strangeSpend(w, bytes.Split(items, []byte("|"))), false)
			require.Empty(t, report.Claims)
			for id, secrets := range report.Learned {
				require.True(t, secrets.Preimage == nil || *secrets.Preimage == *secretsOf(id.N).Preimage)
			}
		}
	})
}
