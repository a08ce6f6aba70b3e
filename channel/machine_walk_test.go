package channel_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/htlc-gp/gpd/channel" //nolint:revive // reads as a transcript
	"github.com/htlc-gp/gpd/penalty"
)

// walk makes random moves on a small channel, so that it often meets its limits.
type walk struct {
	*pair
	rand  *rand.Rand
	locks uint64
}

func (w *walk) randomUpdate(side Side) Update {
	m := w.ends[side]
	amount := func() penalty.MSat { return 1 + penalty.MSat(w.rand.Uint64N(1<<(16+w.rand.UintN(12)))) }
	if m.Rules.Protocol.Leases() && w.rand.IntN(3) != 0 {
		return w.randomRent(side, amount)
	}
	if locks := m.Agreed.Locks; len(locks) != 0 && w.rand.IntN(2) == 0 {
		kinds := []UpdateKind{UpdatePay, UpdatePay, UpdateSettle, UpdateCancel, UpdateForfeit}
		return update(kinds[w.rand.IntN(len(kinds))], locks[w.rand.IntN(len(locks))])
	}
	w.locks++
	switch protocol := m.Rules.Protocol; {
	case w.rand.IntN(6) == 0:
		return Update{Kind: UpdateFee, FeeRate: FeeRate(w.rand.IntN(8000))}
	case protocol.TwoRounds():
		return update(UpdateDeposit, lockOf(side.Other(), w.locks, amount(), amount()))
	case protocol.Deposits():
		return update(UpdateOffer, lockOf(side, w.locks, amount(), amount()))
	}
	return update(UpdateOffer, lockOf(side, w.locks, amount(), 0))
}

func (w *walk) randomRent(side Side, amount func() penalty.MSat) Update {
	s := &w.ends[side].Agreed
	if len(s.Leases) == 0 || w.rand.IntN(4) == 0 {
		w.locks++
		return leaseOf(lockOf(side, w.locks, amount(), amount()), amount()/16, amount()/1000)
	}
	lease := s.Leases[w.rand.IntN(len(s.Leases))]
	kinds := []UpdateKind{UpdateDeposit, UpdateDeposit, UpdateSettle, UpdateReject, UpdateAccept, UpdateAccept, UpdateWaive, UpdateConcede}
	u := update(kinds[w.rand.IntN(len(kinds))], lockOf(lease.Asked.ID.Payer, lease.Asked.ID.N, lease.Asked.Amount, lease.Asked.Deposit))
	u.Rent, u.Disputed = penalty.MSat(w.rand.Uint64N(uint64(lease.Terms.Stake)+2)), penalty.MSat(w.rand.Uint64N(uint64(lease.Terms.Stake)/2+2))
	return u
}

func (w *walk) step() {
	side := Side(w.rand.IntN(2))
	if w.rand.IntN(2) == 0 {
		w.ends[side].Prepare()
	}
	switch m, n := w.ends[side], w.rand.IntN(20); {
	case n == 0:
		w.restore(side, w.stored(side))
	case n < 14 && len(w.inbox[side]) != 0:
		require.NoError(w.t, w.deliver(side))
	case !m.HasTurn():
		w.ask(side)
	case n == 19:
		require.True(w.t, m.Yield())
		w.send(side, turnYield{})
	default:
		draft := m.Draft()
		for range 4 {
			_ = draft.Apply(w.randomUpdate(side)) // many are refused, and must leave no trace
		}
		if !draft.Empty() {
			commit, err := m.Lead(draft)
			require.NoError(w.t, err)
			w.send(side, commit)
		}
	}
}

// Both sides want to lead at once, with crashes between any two messages.
// Whatever a draft accepts is signed, verified and can be published.
func TestFault06And07RandomRoundsConverge(t *testing.T) {
	const opener, acceptor = 150_000, 100_000
	rounds := uint64(0)
	for seed := range uint64(60) {
		w := &walk{pair: newPair(t, Protocol(seed%4), opener, acceptor), rand: rand.New(rand.NewPCG(seed, 0))}
		for range 250 {
			w.step()
			require.False(t, w.ends[0].HasTurn() && w.ends[1].HasTurn(), "seed %d", seed)
		}
		w.drain()
		state := w.ends[Opener].Agreed
		rounds += state.Number
		require.Equal(t, state.Balances, w.ends[Acceptor].Agreed.Balances, "seed %d", seed)
		require.Equal(t, w.final[Opener], w.final[Acceptor], "seed %d", seed)
		require.True(t, w.ends[0].HasTurn() || w.ends[1].HasTurn(), "seed %d", seed)

		total := state.Balances[0] + state.Balances[1] + state.Burn()
		for _, contract := range state.Contracts(Protocol(seed % 4)) {
			total += contract.Amount
		}
		require.EqualValues(t, (opener+acceptor)*1000, total, "seed %d", seed)
		for side, m := range w.ends {
			require.GreaterOrEqual(t, state.Balances[side], penalty.MSat((opener+acceptor)*10), "the reserve, seed %d", seed)
			_, err := m.Builder().SignedCommitment(m.OurSpec(m.Ours()), m.Signatures)
			require.NoError(t, err, "seed %d", seed)
		}
	}
	require.Greater(t, rounds, uint64(400), "the walk should make progress")
}
