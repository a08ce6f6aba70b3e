package simulation

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// restoredAlice has a store from before Bob's last payment to her, and no peer yet.
func restoredAlice(t *testing.T, told bool) (w *world.World, alice, bob *world.Host) {
	w, alice, bob, _ = script(t, gp)
	old := alice.Backup()
	bob.Pay(alice.Invoice(10_000))
	w.Drain()
	alice.Config.Channels.Restored = told
	alice.Restore(old)
	alice.Config.Channels.Restored = false
	return w, alice, bob
}

func TestNoMessageMakesARestoredNodePublish(t *testing.T) {
	for name, change := range map[string]func(*world.Message){
		"a wrong secret":    func(m *world.Message) { m.GetResume().LastSecret[0]++ },
		"a broken secret":   func(m *world.Message) { m.GetResume().LastSecret = []byte{1} },
		"a peer far behind": func(m *world.Message) { *m.GetResume() = peerv1.Resume{Number: 1 << 60} },
		"state lost": func(m *world.Message) {
			m.Body = &peerv1.ChannelMessage_Error{Error: &peerv1.Error{StateLost: true}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w, alice, bob := restoredAlice(t, false)
			w.Tamper = func(p *world.Pipe, m *world.Message) bool {
				if p.To == alice && m.GetResume() != nil {
					change(m)
				}
				return p.From != alice
			}
			w.Heal()
			w.Mine(depth)
			status := alice.LinkTo(bob).Status()
			require.Nil(t, w.Chain.Spender(status.Outpoint))
			require.Contains(t, status.Stopped, "comes from a backup")

			w.Disconnect(alice, bob)
			require.Equal(t, int64(10_000_000), w.Finish()[alice].Gain())
		})
	}
}

func TestNodeThatIsToldOfItsBackupNeverPublishes(t *testing.T) {
	d := newDuel(t, gp)
	d.route(100_000, 0)
	d.Drain()
	old := d.bob.Backup()
	d.down.Release(channel.UpdateSettle, d.down.Owed()...)
	d.Drain()
	d.up.FallSilentAfter(0)
	d.down.FallSilentAfter(0)

	d.bob.Config.Channels.Restored = true
	d.bob.Restore(old)
	d.bob.Config.Channels.Restored = false
	d.bob.Restart()
	d.Heal()
	d.Mine(int(3 * expiryDelta))
	require.Nil(t, d.up.Closed())
	require.Nil(t, d.down.Closed())

	d.up.PublishLatest()
	d.down.PublishLatest()
	d.Mine(2 * depth)
	require.Equal(t, int64(baseFee), d.Accounts()[d.bob].Gain(), "he has both balances")
}

func TestReorgDoesNotMakeARestoredNodePublish(t *testing.T) {
	w, alice, bob := restoredAlice(t, false)
	bob.ForceClose(alice)
	bob.Crash()
	w.Mine(1)
	require.Equal(t, resolve.Unknown, alice.LinkTo(bob).Status().Close)

	w.Chain.Rewind(1)
	w.Chain.Evict(func(*world.Entry) bool { return true })
	w.Mine(2)
	require.Empty(t, w.Chain.Pool)
	require.Equal(t, int64(10_000_000), w.Finish()[alice].Gain())
}

func TestPeerOfARestoredNodeCloses(t *testing.T) {
	t.Run("by itself, if it has run since their last round", func(t *testing.T) {
		w, alice, bob := restoredAlice(t, true)
		w.Heal()
		require.Equal(t, bob.Name, w.Chain.Spender(alice.LinkTo(bob).Status().Outpoint).By)
		require.Equal(t, int64(10_000_000), w.Finish()[alice].Gain())
	})
	t.Run("at its user's word, if it could be restored too", func(t *testing.T) {
		w, alice, bob := restoredAlice(t, true)
		bob.Restart()
		w.Heal()
		require.Empty(t, w.Chain.Pool)
		require.Contains(t, bob.LinkTo(alice).Status().Stopped, "the peer lost its state")
		bob.ForceClose(alice)
		require.Equal(t, int64(10_000_000), w.Finish()[alice].Gain())
	})
}
