package resolve_test

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// disputes are the ways in which one lock ends on chain.
var disputes = []struct {
	name      string
	contracts []channel.Contract
	payeeHas  channel.Secrets
	hows      []resolve.How
	payeeGain int64
}{
	{"htlc-gp settles", gpLock(0), onlyX(0), []resolve.How{resolve.Preimage, resolve.Preimage}, paymentSat},
	{"htlc-gp cancels", gpLock(0), onlyRS(0), []resolve.How{resolve.Cancelled, resolve.Refunded}, 0},
	{"htlc-gp times out", gpLock(0), channel.Secrets{}, []resolve.How{resolve.TimedOut, resolve.TimedOut}, -depositSat},
	{"htlc settles", htlcLock(0), onlyX(0), []resolve.How{resolve.Preimage}, paymentSat},
	{"htlc times out", htlcLock(0), channel.Secrets{}, []resolve.How{resolve.TimedOut}, 0},
}

func TestDisputes(t *testing.T) {
	for _, tc := range disputes {
		t.Run(tc.name, func(t *testing.T) {
			forEachHolder(t, func(t *testing.T, holder channel.Side) {
				w := newWorld(t, nil, tc.contracts)
				w.known[payee][lockID(0)] = tc.payeeHas
				w.forceClose(holder)
				wallets, fee := w.play(sides...), commitmentFee(len(tc.contracts))
				require.Equal(t, [2]int64{capacity/2 - tc.payeeGain - fee - anchorSat, capacity/2 + tc.payeeGain + anchorSat}, wallets)

				require.Equal(t, resolve.Local, w.report(holder).Close)
				require.Equal(t, resolve.Remote, w.report(holder.Other()).Close)
				for _, side := range sides {
					report := w.report(side)
					require.Equal(t, tc.hows, howsOf(report))
					require.Equal(t, tc.payeeHas, report.Learned[lockID(0)])
					require.EqualValues(t, fee, report.CommitmentFee)
					for _, outcome := range report.Contracts {
						require.True(t, outcome.Final)
						require.Equal(t, outcome.Contract.Amount.Sat(), outcome.Sat)
					}
					var swept, taken penalty.Sat
					for _, sweep := range report.Sweeps {
						require.True(t, sweep.Final)
						swept += sweep.Inputs - sweep.Staged
					}
					for _, out := range report.Outputs {
						require.NotNil(t, out.SpentBy, out.Label)
						if out.Claimant == side && (side != holder || out.Label != out.Kind.String()) {
							taken += out.Sat
						}
					}
					require.EqualValues(t, wallets[side], swept)
					require.EqualValues(t, wallets[side], taken)
				}
			})
		})
	}
}

func TestForeseenOutputsAreThoseOfTheNextBlock(t *testing.T) {
	forEachHolder(t, func(t *testing.T, holder channel.Side) {
		w := newWorld(t, nil, gpLock(0))
		before := w.evaluate(holder, nil, true)
		require.Empty(t, before.Outputs)
		require.Len(t, before.Foreseen, 6)
		w.forceClose(holder)
		after := w.report(holder)
		require.Equal(t, after.Outputs, before.Foreseen)
		require.Empty(t, after.Foreseen)
	})
}

// This keeps the documented sizes true. They count the commitment, the second
// stage and the sweep of the contracts into one P2WPKH output. They leave out the
// sweep of the balances, and the wallet input and change that pay for a second stage.
func TestDisputeSize(t *testing.T) {
	want := map[string][2]int{
		"htlc-gp settles": {665, 950}, "htlc-gp cancels": {866, 860}, "htlc-gp times out": {940, 642},
		"htlc settles": {466, 617}, "htlc times out": {609, 458},
	}
	for _, tc := range disputes {
		for _, holder := range sides {
			w := newWorld(t, tc.contracts)
			w.known[payee][lockID(0)] = tc.payeeHas
			w.forceClose(holder)
			for range 3 {
				for _, side := range []channel.Side{payee, payer} {
					if claims := claimsOf(w.report(side), contractLabels...); len(claims) > 0 {
						w.tip = max(w.tip, claims[0].NotBefore, claims[len(claims)-1].NotBefore)
						w.mine(w.spend(claims...))
					}
				}
			}
			require.Equal(t, tc.hows, howsOf(w.report(payer)))
			vbytes := 0
			for _, c := range w.txs {
				vbytes += (3*c.Tx.SerializeSizeStripped() + c.Tx.SerializeSize() + 3) / 4
			}
			t.Logf("%s, %s closes: %d vB in %d transactions", tc.name, [...]string{"payer", "payee"}[holder], vbytes, len(w.txs))
			require.InDelta(t, want[tc.name][holder], vbytes, 2)
		}
	}
}

var contractLabels = []string{
	"deposit by preimage", "deposit by cancellation", "deposit by timeout", "deposit second stage",
	"payment by preimage", "payment by refund", "payment by timeout", "payment second stage",
	"htlc by preimage", "htlc by timeout", "htlc second stage",
}

func TestClaimTiming(t *testing.T) {
	type timing struct {
		notBefore, deadline penalty.Height
		contested, paired   bool
	}
	timings := func(report *resolve.Report) map[string]timing {
		all := map[string]timing{}
		for _, c := range report.Claims {
			require.EqualValues(t, c.Output.Value, c.AtStake)
			all[c.Label] = timing{c.NotBefore, c.Deadline, c.Contested, c.Paired != nil}
		}
		return all
	}
	w := newWorld(t, gpLock(0))
	w.known[payee][lockID(0)] = secretsOf(0)
	w.forceClose(payee)
	require.Equal(t, map[string]timing{
		"anchor":              {101, 0, false, false},
		"to_local":            {100 + delay, 0, false, false},
		"deposit by preimage": {101, expiry, true, true},
		"payment by preimage": {101, expiry, true, true},
	}, timings(w.report(payee)))

	// The payer's x and r open nothing, and its s beats the timeout.
	w.known[payer][lockID(0)] = secretsOf(0)
	w.tip = 116
	require.Equal(t, map[string]timing{
		"anchor":             {101, 0, true, false},
		"to_remote":          {101, 0, false, false},
		"deposit by timeout": {expiry, expiry + 12, true, false},
		"payment by refund":  {101, expiry + 12, true, false},
	}, timings(w.report(payer)))
}

func TestBroadcast(t *testing.T) {
	w := newWorld(t, gpLock(0))
	require.Empty(t, w.report(payer).Claims)
	require.Equal(t, []resolve.How{resolve.Pending, resolve.Pending}, howsOf(w.report(payer)))
	require.EqualValues(t, expiry-3, w.evaluate(payee, nil, true).Claims[0].Deadline, "it may yet learn a secret")
	require.EqualValues(t, expiry+9, w.evaluate(payer, nil, true).Claims[0].Deadline)

	w.known[payee][lockID(0)] = onlyRS(0)
	anchor := w.evaluate(payee, nil, true).Claims[0]
	require.EqualValues(t, expiry-3, anchor.Deadline)
	require.EqualValues(t, depositSat, anchor.AtStake)
	require.EqualValues(t, commitmentFee(2), anchor.ParentFee)
	onTheirs := w.evaluate(payee, nil, true).Claims[1]
	require.Equal(t, w.evaluate(payer, nil, true).Claims[0].Parent.TxHash(), onTheirs.Outpoint.Hash)
	require.True(t, onTheirs.Theirs && onTheirs.Deadline == anchor.Deadline)
	w.mine(anchor.Parent, w.spend(anchor))
	report := w.evaluate(payee, w.txs, true)
	require.ElementsMatch(t, []string{"to_local", "deposit by cancellation"}, labelsOf(report))
	require.Len(t, report.Sweeps, 1)
	require.False(t, report.Final || report.Sweeps[0].Final)
}

func TestBroadcastWithNothingOfOurs(t *testing.T) {
	w := newWorld(t, nil)
	w.balances = [2]penalty.MSat{capacity * 1000, 0}
	w.restore(payee, 0)
	report := w.evaluate(payee, nil, true)
	require.Empty(t, report.Claims)
	w.mine(report.Unanchored)
	require.Zero(t, w.play(payee)[payee])
}

func TestWrongSecretIsUsedAsGiven(t *testing.T) {
	w := newWorld(t, gpLock(0))
	w.known[payer][lockID(0)] = channel.Secrets{Refund: (*channel.RefundSecret)(secretsOf(0).Cancel)}
	w.forceClose(payer)
	err := w.check(w.spend(claimsOf(w.report(payer), "payment by refund")...))
	require.True(t, txscript.IsErrorCode(err, txscript.ErrEqualVerify), err)
}

func TestCooperativeClose(t *testing.T) {
	w := newWorld(t, nil)
	tx, err := w.builders[payer].Closing(w.balances, [2][]byte{walletScript, walletScript}, 300)
	require.NoError(t, err)
	require.NoError(t, w.builders[payer].CompleteClosing(tx, w.builders[payee].SignClosing(tx)))
	w.mine(tx)
	w.tip = start + depth - 1
	require.False(t, w.report(payer).Done)
	w.tip++
	require.Equal(t, &resolve.Report{
		Close: resolve.Cooperative, Txid: tx.TxHash(), Height: start + 1, Final: true, CommitmentFee: 300, Done: true,
	}, w.report(payer))
}

func TestTrimmedAndAbsentContracts(t *testing.T) {
	dust := gpLock(0)
	dust[1].Amount = 545_999
	w := newWorld(t, dust, slices.Concat(dust, htlcLock(1)))
	for _, side := range sides {
		w.restore(side, 0)
	}
	w.nodes[payer].Theirs = append(w.nodes[payer].Theirs, w.spec(payee, 1))
	w.forceClose(payee)
	report := w.report(payer)
	require.Equal(t, []resolve.How{resolve.Pending, resolve.Trimmed, resolve.Absent}, howsOf(report))
	require.False(t, report.Contracts[1].Final || report.Contracts[2].Final)
	w.tip += depth - 1
	report = w.report(payer)
	require.True(t, report.Contracts[1].Final && report.Contracts[2].Final)
}

func TestWhatHoldsDoneBack(t *testing.T) {
	for doneAt, contracts := range map[penalty.Height][]channel.Contract{start + 1 + 20: nil, expiry + depth: gpLock(0)} {
		w := newWorld(t, contracts)
		w.forceClose(payer)
		w.mine(w.spend(claimsOf(w.report(payee), "to_remote")...))
		w.tip = doneAt - 1
		require.False(t, w.report(payee).Done)
		w.tip++
		report := w.report(payee)
		require.True(t, report.Done)
		for _, outcome := range report.Contracts {
			require.True(t, outcome.How == resolve.TimedOut && outcome.Final)
		}
		require.False(t, w.report(payer).Done)
	}
}

func TestRouteThatCrossesTheChannelTwice(t *testing.T) {
	back := gpLock(0)
	for i := range back {
		back[i].Lock.Payer, back[i].Hashes.Refund = payee, secretsOf(1).Refund.Hash()
	}
	w := newWorld(t, slices.Concat(gpLock(0), back))
	w.known[payee][lockID(0)] = onlyRS(0)
	w.known[payer][back[0].Lock] = channel.Secrets{Refund: secretsOf(1).Refund}
	w.forceClose(payer)
	w.mine(w.spend(claimsOf(w.report(payee), "deposit by cancellation")...))
	report := w.report(payer)
	require.Equal(t, map[channel.LockID]channel.Secrets{lockID(0): onlyRS(0)}, report.Learned)
	require.ElementsMatch(t, []string{"anchor", "to_local", "payment by refund"}, labelsOf(report))
}

// The payer can put the payee's signature for the timeout into the payee's branch.
func TestTimeoutThatShowsXIsATimeout(t *testing.T) {
	for _, contracts := range [][]channel.Contract{gpLock(0)[:1], gpLock(0)[1:], htlcLock(0)} {
		w := newWorld(t, contracts)
		w.forceClose(payer)
		w.tip = expiry
		tx := w.spend(claimsOf(w.report(payer), contractLabels...)...)
		usual := tx.TxIn[0].Witness
		tx.TxIn[0].Witness = wire.TxWitness{usual[1], secretsOf(0).Preimage[:], usual[4]}
		w.mine(tx)
		report := w.report(payee)
		require.Equal(t, []resolve.How{resolve.TimedOut}, howsOf(report))
		require.Empty(t, report.Sweeps)
	}
}

func BenchmarkEvaluate(b *testing.B) {
	w := newWorld(b, gpLock(0))
	w.known[payee][lockID(0)] = onlyX(0)
	w.forceClose(payee)
	w.mine(w.spend(claimsOf(w.report(payee), contractLabels...)...))
	for b.Loop() {
		w.evaluate(payee, w.txs, false)
	}
}
