package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/daemon/rpc"
	"github.com/htlc-gp/gpd/internal/netdir"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const hostile = "=1+1\x1b[2J\u009b\n"

var bobKey = "02" + strings.Repeat("b", 64)

// fake keeps the last request, and ends each payment as its invoice says.
type fake struct {
	pb.UnimplementedControlServiceServer
	last atomic.Pointer[proto.Message]
}

func (f *fake) keep(request proto.Message) { f.last.Store(&request) }

func (f *fake) AddInvoice(_ context.Context, r *pb.AddInvoiceRequest) (*pb.AddInvoiceResponse, error) {
	f.keep(r)
	return &pb.AddInvoiceResponse{}, nil
}

func (f *fake) CloseChannel(_ context.Context, r *pb.CloseChannelRequest) (*pb.CloseChannelResponse, error) {
	f.keep(r)
	return &pb.CloseChannelResponse{}, nil
}

func (f *fake) ResolveDispute(_ context.Context, r *pb.ResolveDisputeRequest) (*pb.ResolveDisputeResponse, error) {
	f.keep(r)
	return &pb.ResolveDisputeResponse{}, nil
}

func (f *fake) UpdateChannelPolicy(_ context.Context, r *pb.UpdateChannelPolicyRequest) (*pb.UpdateChannelPolicyResponse, error) {
	f.keep(r)
	return &pb.UpdateChannelPolicyResponse{}, nil
}

func (f *fake) QueryRoutes(_ context.Context, r *pb.QueryRoutesRequest) (*pb.QueryRoutesResponse, error) {
	f.keep(r)
	return &pb.QueryRoutesResponse{Route: &pb.Route{Hops: []*pb.Hop{{Alias: hostile}}}}, nil
}

func (f *fake) PayInvoice(r *pb.PayInvoiceRequest, stream grpc.ServerStreamingServer[pb.PayInvoiceResponse]) error {
	f.keep(r)
	for phase := pb.PaymentPhase_PAYMENT_PHASE_ROUTING; phase <= pb.PaymentPhase_PAYMENT_PHASE_RELEASED; phase++ {
		p := &pb.Payment{Phase: phase, Status: pb.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT}
		if phase == pb.PaymentPhase_PAYMENT_PHASE_RELEASED {
			p.Status = pb.PaymentStatus(pb.PaymentStatus_value["PAYMENT_STATUS_"+strings.ToUpper(r.PaymentRequest)])
			p.FailureReason = hostile
		}
		if err := stream.Send(&pb.PayInvoiceResponse{Payment: p}); err != nil {
			return err
		}
	}
	return nil
}

func (f *fake) Ledger(_ context.Context, r *pb.LedgerRequest) (*pb.LedgerResponse, error) {
	if r.Page.IndexOffset > 0 {
		return &pb.LedgerResponse{}, nil
	}
	entry := &pb.LedgerEntry{Index: 1, Kind: pb.EntryKind_ENTRY_KIND_PENALTY, AmountMsat: 5, Txid: hostile}
	return &pb.LedgerResponse{Entries: []*pb.LedgerEntry{entry}, LastIndexOffset: 1}, nil
}

// start serves a fake as "alice" of a network that also lists a stopped "bob".
func start(t *testing.T) (*fake, string) {
	t.Helper()
	dir, node := t.TempDir(), &fake{}
	server, err := rpc.Listen(filepath.Join(dir, "alice"), "127.0.0.1:0", nil)
	require.NoError(t, err)
	done := make(chan error)
	go func() { done <- server.Serve(t.Context(), node) }()
	t.Cleanup(func() { require.NoError(t, <-done) })
	stopped, err := rpc.Listen(filepath.Join(dir, "bob"), "127.0.0.1:0", nil)
	require.NoError(t, err)
	stopped.Close()

	network := netdir.Network{Dir: dir, Nodes: []netdir.Node{{Name: "alice", RPC: server.Addr()}, {Name: "bob", RPC: stopped.Addr(), PubKey: bobKey}}}
	require.NoError(t, network.Save())
	t.Setenv(netdir.EnvVar, dir)
	t.Setenv("GPCLI_NODE", "alice")
	return node, dir
}

func run(t *testing.T, line string) (code int, stdout, stderr string) {
	var out, errs bytes.Buffer
	code = Run(t.Context(), strings.Fields(line), strings.NewReader("lnpiped"), &out, &errs)
	return code, out.String(), errs.String()
}

func TestArgumentsBecomeRequests(t *testing.T) {
	node, _ := start(t)
	none := &pb.RouteOptions{}
	for line, want := range map[string]proto.Message{
		"addinvoice --amt 100k --memo m --expiry 2m": &pb.AddInvoiceRequest{AmountMsat: 100_000_000, Memo: "m", ExpirySeconds: 120},
		"addinvoice --amt-msat 1500":                 &pb.AddInvoiceRequest{AmountMsat: 1500},
		"addinvoice --amt 1 abcd":                    &pb.AddInvoiceRequest{AmountMsat: 1000, Preimage: "abcd"},
		"closechannel ab 1":                          &pb.CloseChannelRequest{ChannelPoint: "ab:1"},
		"closechannel ab:2 --force":                  &pb.CloseChannelRequest{ChannelPoint: "ab:2", Force: true},
		"resolvedispute ab":                          &pb.ResolveDisputeRequest{ChannelPoint: "ab:0"},
		"resolvedispute ab 1 waive 2":                &pb.ResolveDisputeRequest{ChannelPoint: "ab:1", Resolution: pb.Resolution_RESOLUTION_WAIVE, AmountMsat: 2000},
		"resolvedispute ab concede --amt_msat 2":     &pb.ResolveDisputeRequest{ChannelPoint: "ab:0", Resolution: pb.Resolution_RESOLUTION_CONCEDE, AmountMsat: 2},
		"resolvedispute --chan_point ab:2 Waive 1.5": &pb.ResolveDisputeRequest{ChannelPoint: "ab:2", Resolution: pb.Resolution_RESOLUTION_WAIVE, AmountMsat: 1500},
		"updatechanpolicy 0 0.00025":                 &pb.UpdateChannelPolicyRequest{BaseFeeMsat: new(uint64(0)), FeeRatePpm: new(uint32(250))},
		"queryroutes bob 5":                          &pb.QueryRoutesRequest{PubKey: bobKey, AmountMsat: 5000, Options: none},
		"queryroutes LIGHTNING:LN 5":                 &pb.QueryRoutesRequest{PaymentRequest: "LIGHTNING:LN", AmountMsat: 5000, Options: none},
		"queryroutes -":                              &pb.QueryRoutesRequest{PaymentRequest: "lnpiped", Options: none},
		"payinvoice succeeded":                       &pb.PayInvoiceRequest{PaymentRequest: "succeeded", Options: none},
		"payinvoice succeeded --psi_msat 0 --hops bob --outgoing-chan-id 1x2x3 --amt 200 --fee_limit_percent 2": &pb.PayInvoiceRequest{
			PaymentRequest: "succeeded", AmountMsat: 200_000,
			Options: &pb.RouteOptions{PsiMsat: new(uint64(0)), FeeLimitMsat: new(uint64(4000)), Path: []string{bobKey}, OutgoingChanId: 1<<40 | 2<<16 | 3},
		},
	} {
		code, _, stderr := run(t, line)
		require.Zero(t, code, "%s: %s", line, stderr)
		require.True(t, proto.Equal(want, *node.last.Load()), "%s gave %v", line, *node.last.Load())
	}
}

func TestMistakesGetOneLineAndSendNothing(t *testing.T) {
	node, dir := start(t)
	for line, want := range map[string]string{
		"payinvoce":                                             "did you mean payinvoice?",
		"payinvoice":                                            "PAY_REQ is missing",
		"payinvoice a b":                                        `unexpected argument "b"`,
		"payinvoice a --last_hop eve":                           `unknown node "eve"`,
		"payinvoice a --outgoing_chan_id 1x2":                   "not a channel id",
		"addinvoice 22000000btc":                                "more than 21 million",
		"addinvoice --amt 1 --amt_msat 1":                       "not both",
		"addinvoice --amp":                                      "--amp is not supported",
		"listinvoices --index_offset x":                         `--index_offset cannot be "x"`,
		"sendtoroute a --routes [1]":                            "not a route",
		"--node eve getinfo":                                    `unknown node "eve"`,
		"--node bob getinfo":                                    "cannot reach the node at 127.0.0.1:",
		"--tlscertpath DIR/bob/tls.cert getinfo":                "is not the one that",
		"--macaroonpath DIR/alice/readonly.macaroon addinvoice": "needs the admin macaroon",
	} {
		code, stdout, stderr := run(t, strings.ReplaceAll(line, "DIR", dir))
		require.Equal(t, 1, code, line)
		require.Empty(t, stdout, line)
		require.Contains(t, stderr, want)
		require.Equal(t, 1, strings.Count(stderr, "\n"), stderr)
	}
	require.Nil(t, node.last.Load())
}

func TestPaymentPrintsItsResultWhateverTheOutcome(t *testing.T) {
	start(t)
	for args, want := range map[string]struct {
		status string
		code   int
	}{"succeeded": {"succeeded", 0}, "failed": {"failed", 1}, "griefed": {"griefed", 1}, "failed --async": {"in_flight", 0}} {
		code, stdout, _ := run(t, "--json payinvoice "+args)
		var result struct{ Status string }
		require.NoError(t, json.Unmarshal([]byte(stdout), &result))
		require.Equal(t, want.status, result.Status)
		require.Equal(t, want.code, code, args)
	}
	_, stdout, _ := run(t, "payinvoice succeeded")
	require.Regexp(t, `(?s)routing.*proposed.*deposit held.*paid.*released.*succeeded`, stdout)
}

func TestStrangersTextStaysText(t *testing.T) {
	start(t)
	for _, line := range []string{"queryroutes bob 1", "--json queryroutes bob 1", "payinvoice failed", "ledger", "ledger --csv"} {
		_, stdout, stderr := run(t, line)
		require.Contains(t, stdout+stderr, "[2J", line)
		require.False(t, strings.ContainsAny(stdout+stderr, "\x1b\u009b"), line)
	}
	_, stdout, _ := run(t, "ledger --csv")
	require.Contains(t, stdout, `,penalty,0,5,false,,,,'=1+1\x1b[2J\u009b\n`+"\n")
}

func TestEnvironmentYieldsToFlags(t *testing.T) {
	_, dir := start(t)
	t.Setenv("GPCLI_NODE", "")
	t.Setenv("GPD_DATADIR", filepath.Join(dir, "alice"))
	code, _, stderr := run(t, "ledger")
	require.Zero(t, code, stderr)

	t.Setenv("GPCLI_MACAROONPATH", filepath.Join(dir, "bob", "admin.macaroon"))
	_, _, stderr = run(t, "ledger")
	require.Contains(t, stderr, "not valid for this node")
	code, _, stderr = run(t, "--node alice ledger")
	require.Zero(t, code, stderr)
}

func TestCompletion(t *testing.T) {
	start(t)
	for line, want := range map[string]string{"--node b": "bob", "misbehave w": "withhold", "connect b": "bob", "resolvedispute ab:0 w": "waive", "payinvoice --ps": "--psi-msat"} {
		_, stdout, _ := run(t, "__complete "+line)
		require.Contains(t, stdout, want)
	}
}

func TestCollectJoinsPagesInOrder(t *testing.T) {
	const total = 2*pageSize + 5
	fetch := func(page *pb.Page) (*pb.LedgerResponse, error) {
		first, last := int(page.IndexOffset)+1, min(total, int(page.IndexOffset)+int(page.Limit))
		if page.Reversed {
			if last = int(page.IndexOffset) - 1; last < 0 {
				last = total
			}
			first = max(1, last-int(page.Limit)+1)
		}
		r := &pb.LedgerResponse{FirstIndexOffset: uint64(first), LastIndexOffset: uint64(last)}
		for i := first; i <= last; i++ {
			r.Entries = append(r.Entries, &pb.LedgerEntry{Index: uint64(i)})
		}
		return r, nil
	}
	for _, c := range []struct {
		forwards                   bool
		offset, limit, first, last uint64
	}{{true, 0, 0, 1, total}, {false, 0, 0, 1, total}, {true, 3, pageSize + 1, 4, pageSize + 4}, {false, 0, 2, total - 1, total}} {
		p := paging{offset: &c.offset, limit: &option[uint32]{value: uint32(c.limit)}, forwards: &c.forwards}
		entries, first, last, err := collect(p, fetch, (*pb.LedgerResponse).GetEntries)
		require.NoError(t, err)
		require.Equal(t, []uint64{c.first, c.last}, []uint64{first, last})
		require.Len(t, entries, int(last-first+1))
		for i, e := range entries {
			require.Equal(t, first+uint64(i), e.Index)
		}
	}
}
