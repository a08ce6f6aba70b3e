package cli

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/client"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (f *fake) SendCoins(_ context.Context, r *pb.SendCoinsRequest) (*pb.SendCoinsResponse, error) {
	f.keep(r)
	return &pb.SendCoinsResponse{}, nil
}

func (f *fake) ChannelBalance(context.Context, *pb.ChannelBalanceRequest) (*pb.ChannelBalanceResponse, error) {
	return &pb.ChannelBalanceResponse{DepositsPlacedMsat: 40_000_000}, nil
}

func (f *fake) Stop(_ context.Context, r *pb.StopRequest) (*pb.StopResponse, error) {
	f.keep(r)
	return &pb.StopResponse{}, nil
}

// ForwardingHistory has ten forwards, of which every third left by channel 7. Its
// pages are shorter than asked.
func (f *fake) ForwardingHistory(_ context.Context, r *pb.ForwardingHistoryRequest) (*pb.ForwardingHistoryResponse, error) {
	page := &pb.ForwardingHistoryResponse{FirstIndexOffset: r.Page.IndexOffset + 1}
	for i := page.FirstIndexOffset; i <= min(10, r.Page.IndexOffset+uint64(min(2, r.Page.Limit))); i++ {
		page.ForwardingEvents, page.LastIndexOffset = append(page.ForwardingEvents, &pb.Forward{Index: i, ChanIdOut: 7 + i%3}), i
	}
	return page, nil
}

func TestEveryLncliNameWorksOrSaysWhyNot(t *testing.T) {
	start(t)
	names, err := os.ReadFile("testdata/lncli.txt")
	require.NoError(t, err)
	for line := range strings.Lines(string(names)) {
		words := strings.Fields(line)
		if words[0] == "#" {
			continue
		}
		cmd, _, err := newRoot(&session{}).Find(words[:1])
		require.NoError(t, err)
		require.True(t, cmd.HasParent(), "%s is unknown", words[0])
		refused := func(line, name string) {
			code, _, stderr := run(t, line)
			require.Equal(t, 1, code, line)
			require.Regexp(t, `^gpcli: lncli's `+name+` is not supported: \w.*\n$`, stderr, line)
		}
		if cmd.Hidden {
			refused(line, words[0])
			continue
		}
		cmd.InheritedFlags() // adds them to Flags
		for _, flag := range words[1:] {
			name := strings.TrimLeft(flag, "-")
			if cmd.Flag(name) == nil && (len(name) > 1 || cmd.Flags().ShorthandLookup(name) == nil) {
				refused(words[0]+" "+flag+" 1", flag)
			}
		}
	}
}

func TestLncliHabitsBecomeRequests(t *testing.T) {
	node, dir := start(t)
	t.Setenv("GPCLI_NODE", "")
	for _, c := range []struct {
		line string
		want proto.Message
		says string
	}{
		{"-n regtest --chain=bitcoin sendcoins a 5 --sat_per_byte 3", &pb.SendCoinsRequest{Address: "a", AmountSat: 5, SatPerVbyte: 3}, ""},
		{"-network=regtest sendcoins -addr -amt -amt 5 -f", &pb.SendCoinsRequest{Address: "-amt", AmountSat: 5}, ""},
		{"sendcoins a --amt 0 --sweepall --conf_target 6", &pb.SendCoinsRequest{Address: "a", SendAll: true}, "the node's rate"},
		{"sendcoins a 5 --min_confs 0", &pb.SendCoinsRequest{Address: "a", AmountSat: 5}, "--min_confs changes nothing"},
		{"stop", &pb.StopRequest{}, "40,000 sat of this node's are locked"},
		{"addinvoice 5 --expiry 0", &pb.AddInvoiceRequest{AmountMsat: 5000}, ""},
		{"closechannel ab:1 1", &pb.CloseChannelRequest{ChannelPoint: "ab:1"}, ""},
		{"updatechanpolicy --fee_rate_ppm 7 1000 50", &pb.UpdateChannelPolicyRequest{BaseFeeMsat: new(uint64(1000)), FeeRatePpm: new(uint32(7)), TimeLockDelta: new(uint32(50))}, ""},
	} {
		code, _, stderr := run(t, "--lnddir "+dir+"/alice "+c.line)
		require.Zero(t, code, "%s: %s", c.line, stderr)
		require.Contains(t, stderr, c.says)
		require.True(t, proto.Equal(c.want, *node.last.Load()), "%s gave %v", c.line, *node.last.Load())
	}
	id, err := parseChanID("1:2:3")
	require.NoError(t, err)
	require.EqualValues(t, 1<<40|2<<16|3, id)
}

func TestSlipsSendNothing(t *testing.T) {
	node, _ := start(t)
	for line, want := range map[string]string{
		"-n mainnet sendcoins a 5":                          `regtest only, not "mainnet"`,
		"--no-macaroons sendcoins a 5":                      "every call needs a macaroon",
		"sendcoins a 5 --sweepall":                          "not both",
		"sendcoins a 5 --min_confs 6":                       "only be 0 or 1",
		"sendcoins a 5 --conf_target 6 --sat_per_vbyte 1":   "not both",
		"closechannel --chan_point ab:1 --output_index 0":   "does not end in output index 0",
		"updatechanpolicy --fee_rate_ppm 1 --chan_point=":   "leave it out to change every channel",
		"openchannel bob 1m --fee_rate_ppm 2000000":         "at most 1000000",
		"addinvoice --memo caf\xe9":                         "the memo is not valid UTF-8",
		"payinvoice ln\xe9":                                 "the payment request is not valid UTF-8",
		"sendcoins \xe9 5":                                  "the address is not valid UTF-8",
		"addinvoice --memo " + strings.Repeat("m", 300_000): "an argument is too long",
	} {
		code, stdout, stderr := run(t, line)
		require.Equal(t, 1, code, want)
		require.Empty(t, stdout, want)
		require.Contains(t, stderr, want)
		require.Equal(t, 1, strings.Count(stderr, "\n"), stderr)
	}
	require.Nil(t, node.last.Load())
	require.ErrorContains(t, checkText(&pb.QueryRoutesRequest{Options: &pb.RouteOptions{Path: []string{"a", "\xe9"}}}), "the path is not valid UTF-8")
}

func TestForwardsAreFilteredAcrossShortPages(t *testing.T) {
	start(t)
	for flags, want := range map[string]string{"": "1 2 3 4 5 6 7 8 9 10", "--max_events 5": "1 2 3 4 5", "--outgoing_chan_ids 7 --max_events 2": "3 6"} {
		_, stdout, _ := run(t, "fwdinghistory "+flags)
		var indexes []string
		for row := range strings.Lines(stdout) {
			indexes = append(indexes, strings.Fields(row)[0])
		}
		require.Equal(t, "INDEX "+want, strings.Join(indexes, " "))
	}
}

func TestNodeAddressMayLackHostOrPort(t *testing.T) {
	for text, want := range map[string]string{"localhost": "localhost:10009", "::1": "[::1]:10009", "[::1]": "[::1]:10009", "7": "127.0.0.1:7", "a:7": "a:7"} {
		got, err := withPort(text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	_, err := withPort("https://a")
	require.ErrorContains(t, err, "not host:port")
}

func TestTransportErrorsAreToldFromTheNodes(t *testing.T) {
	s := &session{dialled: client.Target{Address: "a:1"}}
	const handshake, own = `connection error: desc = "transport: authentication handshake failed: `, "cannot connect to b:2: tls: bad record"
	for text, want := range map[string]string{
		handshake + `context deadline exceeded"`:                            "a:1 does not answer",
		handshake + `tls: first record does not look like a TLS handshake"`: "a:1 is not gpd's control API",
		"error reading from server: EOF":                                    "lost the connection to the node at a:1",
		own:                                                                 own,
	} {
		require.Contains(t, s.explain(status.Error(codes.Unavailable, text)), want)
	}
}
