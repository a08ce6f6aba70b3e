package ui

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/topology"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func reportOf(name string, open ...*controlv1.Channel) report {
	return report{name: name, info: &controlv1.GetInfoResponse{BlockHeight: 100, Misbehave: "off"}, open: open}
}

func channelTo(peer, point string, local, remote uint64, contracts ...*controlv1.Contract) *controlv1.Channel {
	return &controlv1.Channel{
		RemotePubkey: peer, ChannelPoint: point, Active: true, LocalBalanceMsat: local, RemoteBalanceMsat: remote, Contracts: contracts,
	}
}

func stateOf(t *testing.T, reports ...report) *state {
	t.Helper()
	network, err := topology.Line(2)
	require.NoError(t, err)
	return newState(network, reports, &chainView{}, sameName)
}

func TestAChannelIsDrawnOnceFromTheEndThatIsUp(t *testing.T) {
	deposit := &controlv1.Contract{
		Kind: controlv1.ContractKind_CONTRACT_KIND_CANCELLATION, Direction: controlv1.Direction_DIRECTION_INCOMING, AmountMsat: 5, Expiry: 140,
	}
	alice := reportOf("alice", channelTo("bob", "a:0", 50, 50), channelTo("bob", "b:0", 1, 2))
	bob := reportOf("bob", channelTo("alice", "a:0", 65, 30, deposit), channelTo("alice", "b:0", 2, 1))
	alice.down = true

	s := stateOf(t, alice, bob)
	require.Len(t, s.Channels, 2, "parallel channels stay apart")
	require.Equal(t, [2]string{"alice", "bob"}, s.Channels[0].Nodes)
	require.Equal(t, [2]uint64{30, 65}, s.Channels[0].Balances)
	require.Equal(t, []contract{{Kind: "deposit", Payer: "alice", Amount: 5, Expiry: 140}}, s.Channels[0].Contracts)
	require.EqualValues(t, 140, s.NextExpiry)

	bob.down = true
	require.Equal(t, "inactive", stateOf(t, alice, bob).Channels[0].Status)
}

func TestAChannelIsClosingUntilBothEndsAreDone(t *testing.T) {
	alice, bob := reportOf("alice", channelTo("bob", "a:0", 1, 1)), reportOf("bob")
	bob.pending = &controlv1.PendingChannelsResponse{ForceClosing: []*controlv1.PendingChannel{
		{Channel: channelTo("alice", "a:0", 1, 1), CloseType: controlv1.CloseType_CLOSE_TYPE_LOCAL_FORCE},
	}}
	require.Equal(t, "force_closing", stateOf(t, alice, bob).Channels[0].Status, "alice has not heard yet")

	alice.open = nil
	alice.closed = &controlv1.ClosedChannelsResponse{Channels: []*controlv1.ClosedChannel{{RemotePubkey: "bob", ChannelPoint: "a:0"}}}
	c := stateOf(t, alice, bob).Channels[0]
	require.Equal(t, "force_closing", c.Status)
	require.Equal(t, "bob", c.Closer)
}

func TestAStoppedNetworkIsDrawnFromItsTopology(t *testing.T) {
	s := stateOf(t, report{name: "alice", down: true}, report{name: "bob", down: true})
	require.Len(t, s.Channels, 1)
	require.Equal(t, "unknown", s.Channels[0].Status)
}

func TestAForeignPeerIsDrawnWithAHarmlessAlias(t *testing.T) {
	c := channelTo("02ab", "a:0", 1, 1)
	c.PeerAlias = "mallory\u202e\n"
	nodes := stateOf(t, reportOf("alice", c), reportOf("bob")).Nodes
	require.Len(t, nodes, 3)
	require.True(t, nodes[2].Foreign)
	require.Contains(t, nodes[2].Alias, "mallory")
	require.NotRegexp(t, "[\u202e\n]", nodes[2].Alias)
}
