package simulation

import (
	"fmt"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// The limits of docs/safety.md.
const (
	unfundedPerPeer = 8
	unfundedInAll   = 200
	fundingPatience = 144
)

func stranger(n int) world.Identity { return world.NewIdentity(fmt.Sprint("stranger ", n)) }

// inventor is a node on a chain of its own, so that nobody else has its coins.
func inventor(w *world.World, id world.Identity) *world.Host {
	far := world.New(w.T, w.Rand.Uint64())
	far.Chain.Give(id.Script, stake)
	far.Chain.Mine()
	return startIn(far, id)
}

// twin is a node with id's real coins, which knows of no funding that uses them.
func twin(w *world.World, id world.Identity) *world.Host {
	far := world.New(w.T, w.Rand.Uint64())
	far.Chain = w.Chain.Clone()
	return startIn(far, id)
}

func startIn(far *world.World, id world.Identity) *world.Host {
	h := far.AddHost(id, configFor(id, gp))
	far.Heal()
	return h
}

// openFromAfar has a node of another world open a channel, and publishes nothing.
func openFromAfar(from, to *world.Host, remote penalty.Sat) (err error) {
	return talkFromAfar(from, to, remote, 4)
}

// talkFromAfar delivers that many messages of an opening.
func talkFromAfar(from, to *world.Host, remote penalty.Sat, messages int) (err error) {
	w := to.World
	if !slices.ContainsFunc(w.Everyone(), func(h *world.Host) bool { return h.ID == from.ID }) {
		w.Outsiders = append(w.Outsiders, &world.Host{Identity: from.Identity, World: w})
		to.PeerUp(from.ID)
	}
	from.PeerUp(to.ID)
	request := link.OpenRequest{Peer: to.ID, Local: 100_000, Remote: remote}
	require.NoError(w.T, from.Links.Open(request, func(_ wire.OutPoint, refusal error) { err = refusal }))
	for turn := range messages + 1 {
		out, failure := from.Commit()
		require.NoError(w.T, failure)
		for _, call := range out.Calls {
			call()
		}
		for _, send := range out.Sends {
			if send.Peer == to.ID && turn < messages {
				to.Receive(from.ID, send.Message)
			}
		}
		from, to = to, from
	}
	return err
}

// stored counts the records on a host's disk of channels that never opened.
func stored(h *world.Host) (n int) {
	h.Restart()
	h.World.Heal()
	for _, l := range h.Links.All() {
		if l.ShortID() == 0 {
			n++
		}
	}
	// Whoever was connected from afar must connect again.
	for _, outsider := range h.World.Outsiders {
		h.PeerUp(outsider.ID)
	}
	return n
}

func outwait(w *world.World) {
	w.Extend(fundingPatience + 1)
	w.React()
}

// flood opens channels until one is refused, and counts them.
func flood(t *testing.T, open func(n int) error) (n int, refusal error) {
	for ; ; n++ {
		require.Less(t, n, 2*unfundedInAll, "nothing is refused")
		if err := open(n); err != nil {
			return n, err
		}
	}
}

func TestFault30InventedCoinsDoNotRefreshAPeersCap(t *testing.T) {
	w, _, bob, _ := script(t, gp)
	for range 3 {
		n, err := flood(t, func(int) error { return openFromAfar(inventor(w, stranger(0)), bob, 0) })
		require.ErrorContains(t, err, "at most 8 from one peer")
		require.Equal(t, unfundedPerPeer, n, "a peer whose fundings failed may try again")
		require.Equal(t, unfundedPerPeer, stored(bob))
		outwait(w)
	}
}

func TestFault30NewNodeKeysDoNotRefreshTheCap(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	for round := range 3 {
		n, err := flood(t, func(n int) error { return openFromAfar(inventor(w, stranger(round*100+n/unfundedPerPeer)), bob, 0) })
		require.ErrorContains(t, err, "200 in all")
		require.Equal(t, unfundedInAll, n)
		require.Equal(t, unfundedInAll, stored(bob))

		// A peer with an open channel has paid for its place.
		o := alice.Request(link.OpenRequest{Peer: bob.ID, Local: 100_000})
		w.Drain()
		require.NoError(t, o.Err)
		outwait(w)
		require.Equal(t, round+1, bob.Saw(step.ChannelOpened))
	}
	require.Len(t, bob.Links.Closed(), 2*unfundedInAll, "those that are watched, and as many of those that are not")
}

func TestFault30SpentCoinsDoNotRefreshTheCap(t *testing.T) {
	w, _, bob, carol := script(t, gp)
	for range 30 {
		// One coin is in every funding, and one transaction ends them all.
		for range unfundedPerPeer {
			require.NoError(t, openFromAfar(twin(w, carol.Identity), bob, 0))
		}
		links := bob.Links.All()
		require.LessOrEqual(t, len(links), 2+unfundedPerPeer)
		funds, err := carol.Wallet.Fund(100_000, feeRate, 0, 0)
		require.NoError(t, err)
		tx := wire.NewMsgTx(2)
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: funds.Outpoints()[0]})
		tx.AddTxOut(wire.NewTxOut(funds.Change.Value+100_000, carol.Script))
		spendAs(carol, tx)
		w.Mine(1)
		require.Equal(t, link.Closed, links[len(links)-1].Phase())
	}
	w.Mine(depth)
	require.Zero(t, stored(bob))
	require.Len(t, bob.Links.Closed(), unfundedInAll)
}

// contributor has many coins, each enough for one contribution.
func contributor(t *testing.T, coins int) (w *world.World, alice, bob *world.Host) {
	const coin = 200_000
	w, alice, bob, _ = script(t, gp)
	bob.Withdraw()
	w.Chain.Give(bob.Script, slices.Repeat([]penalty.Sat{coin}, coins)...)
	w.Mine(1)
	bob.Config.Channels.MaxContribution = coin / 2
	bob.Restart()
	w.Heal()
	return w, alice, bob
}

func TestFault30PeersLeaseOnlyPartOfTheWallet(t *testing.T) {
	for name, messages := range map[string]int{"signed": 4, "left after the first message": 1} {
		t.Run(name, func(t *testing.T) {
			w, _, bob := contributor(t, 40)
			open := func(peer int) { _ = talkFromAfar(inventor(w, stranger(peer)), bob, 1000, messages) }
			leased := func() float64 {
				b, _ := bob.Wallet.Balance()
				return float64(b.Locked) / float64(b.Locked+b.Confirmed)
			}
			for n := range 40 {
				open(n)
			}
			require.InDelta(t, 0.5, leased(), 1.0/40)
			require.ErrorContains(t, openFromAfar(inventor(w, stranger(40)), bob, 1000), "--remote_amt 0")
			require.NoError(t, openFromAfar(inventor(w, stranger(40)), bob, 0))

			w, _, bob = contributor(t, 16)
			for range unfundedPerPeer {
				open(0)
			}
			require.InDelta(t, 0.25, leased(), 1.0/16)
		})
	}
}

func TestFault30FundingsWithOurCoinsAreCappedAndKept(t *testing.T) {
	w, alice, bob := contributor(t, 500)
	open := func(peer int, remote penalty.Sat) error {
		return openFromAfar(inventor(w, stranger(peer)), bob, remote)
	}
	for range unfundedPerPeer {
		require.NoError(t, open(0, 1000))
	}
	outwait(w)
	require.ErrorContains(t, open(0, 1000), "--remote_amt 0")

	n, _ := flood(t, func(n int) error { return open(1+n, 1000) })
	require.Equal(t, unfundedInAll-unfundedPerPeer, n)
	outwait(w)
	require.ErrorContains(t, open(1000, 1000), "--remote_amt 0")

	// They keep nobody from opening a channel, and are not forgotten to make room.
	n, _ = flood(t, func(n int) error { return open(1+n, 0) })
	require.Equal(t, unfundedInAll, n)
	w.Extend(2017)
	w.React()
	require.Equal(t, unfundedInAll, stored(bob))
	o := alice.Request(link.OpenRequest{Peer: bob.ID, Local: 100_000, Remote: 1000})
	w.Drain()
	require.NoError(t, o.Err)

	// Once the coins have moved, none of them can confirm.
	w.Mine(1)
	bob.Withdraw()
	w.Chain.Give(bob.Script, stake)
	w.Mine(depth)
	require.Zero(t, stored(bob))
	require.NoError(t, open(0, 1000))
}

func TestFault30ALateFundingWithOurCoinsStillOpens(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	w.Chain.Censored = func(*world.Entry) bool { return true }
	o := alice.OpenChannel(bob)
	w.Drain()
	for range 2 {
		outwait(w)
		for range unfundedPerPeer {
			require.NoError(t, openFromAfar(inventor(w, alice.Identity), bob, 0))
		}
	}
	w.Chain.Censored = nil
	w.Mine(depth)
	l, err := bob.Links.ByOutpoint(o.Point)
	require.NoError(t, err)
	require.True(t, l.Usable())
	require.Equal(t, stake.MSat(), l.Channel().Agreed.Balances[channel.Acceptor])
}
