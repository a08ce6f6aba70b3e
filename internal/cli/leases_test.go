package cli

import (
	"bufio"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func channelsText(t *testing.T, all bool, channels ...*pb.Channel) string {
	t.Helper()
	var text strings.Builder
	s := &session{out: bufio.NewWriter(&text)}
	s.printChannels(channels, all)
	require.NoError(t, s.out.Flush())
	return text.String()
}

func TestAnUnsignedWaiverIsNotOfferedAgain(t *testing.T) {
	text := channelsText(t, false, &pb.Channel{ChannelPoint: "ab:0", BurnMsat: 9000, Disputes: []*pb.Dispute{
		{Direction: pb.Direction_DIRECTION_OUTGOING, AmountMsat: 1000},
		{Direction: pb.Direction_DIRECTION_INCOMING, AmountMsat: 2000, OpenMsat: 2000},
	}})
	require.NotContains(t, text, "waive")
	require.Contains(t, text, "the peer claims 2 sat more rent. To end it: resolvedispute ab:0 concede\n")
}

func TestAJammedChannelFitsOnAScreen(t *testing.T) {
	jammed := &pb.Channel{BurnMsat: 3000, LocalBurnMsat: 1000, RemoteBurnMsat: 2000}
	for i := range uint64(240) {
		hash := fmt.Sprintf("hash%03d", i+1)
		jammed.Leases = append(jammed.Leases, &pb.Lease{Direction: pb.Direction_DIRECTION_OUTGOING, PaymentHash: hash, RentMsat: i + 1})
		jammed.Contracts = append(jammed.Contracts, &pb.Contract{PaymentHash: hash}, &pb.Contract{PaymentHash: hash})
	}
	text := channelsText(t, false, jammed)
	require.Less(t, strings.Count(text, "\n"), 40)
	require.Equal(t, 3, strings.Count(text, "hash240"), "the dearest lease, and its contracts")
	require.Contains(t, text, "has 232 more")
	require.Regexp(t, `240 +0 +28\.920 +0 +1 sat of this node's and 2 sat of the peer's`, text, "the sum is 240 · 241 / 2 msat")
	require.Equal(t, 720, strings.Count(channelsText(t, true, jammed), "hash"))

	// Under the other protocols, every contract is listed and nothing else.
	text = channelsText(t, false, &pb.Channel{Contracts: jammed.Contracts})
	require.Equal(t, 480, strings.Count(text, "hash"))
	require.Equal(t, 484, strings.Count(text, "\n"))
}
