package cli

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func TestInvoiceAmountsAreReadAsLncliDoes(t *testing.T) {
	node, _ := start(t)
	for line, want := range map[string]proto.Message{
		"addinvoice --amt 0":                          &pb.AddInvoiceRequest{},
		"addinvoice 0":                                &pb.AddInvoiceRequest{},
		"addinvoice --amt_msat 0 --expiry 0":          &pb.AddInvoiceRequest{},
		"addinvoice --amt 0 --amt_msat 7":             &pb.AddInvoiceRequest{AmountMsat: 7},
		"addinvoice --amt_msat 7 abcd":                &pb.AddInvoiceRequest{AmountMsat: 7, Preimage: "abcd"},
		"sendpayment --pay_req succeeded -a 5":        &pb.PayInvoiceRequest{PaymentRequest: "succeeded", AmountMsat: 5000, Options: &pb.RouteOptions{}},
		"payinvoice succeeded --amt 0 --max_parts 16": &pb.PayInvoiceRequest{PaymentRequest: "succeeded", Options: &pb.RouteOptions{}},
	} {
		code, _, stderr := run(t, line)
		require.Zero(t, code, "%s: %s", line, stderr)
		require.True(t, proto.Equal(want, *node.last.Load()), "%s gave %v", line, *node.last.Load())
	}
}

// The fake has no QueryMissionControl, as the first release has none.
func TestPaymentFlagsAreNeverIgnored(t *testing.T) {
	node, _ := start(t)
	hash := strings.Repeat("a", 64)
	for line, want := range map[string]string{
		"sendpayment " + bobKey + " 100 " + hash:                 "that is a node's key, and gpd needs the invoice",
		"sendtoroute " + hash + " {}":                            "that is a hash, and gpd needs the invoice",
		"decodepayreq " + strings.Repeat("q", 100_000):           "100,000 bytes are too many for an invoice",
		"queryroutes bob 1 --ignore_pair bob":                    "not two nodes with a colon",
		"queryroutes bob 1 --route_hints {}":                     "is not a list such as",
		"payinvoice a --cltv_limit 100":                          "an older gpd, which lacks --cltv_limit",
		"payinvoice a --outgoing_chan_id 1 --outgoing_chan_id 2": "a second --outgoing_chan_id",
		"addinvoice --description_hash " + hash:                  "an older gpd, which lacks --description_hash",
		"queryroutes bob 1 --use_mc=false":                       "an older gpd",
	} {
		code, _, stderr := run(t, line)
		require.Equal(t, 1, code, "%.50s", line)
		require.Contains(t, stderr, want)
	}
	require.Nil(t, node.last.Load())
}

func TestOnlyMatchesCountTowardALimit(t *testing.T) {
	const total = 3 * pageSize
	fetch := func(page *pb.Page) (items []uint64, _ error) {
		for i := uint64(1); i <= total; i++ {
			if page.IndexOffset == 0 || i != page.IndexOffset && page.Reversed == (i < page.IndexOffset) {
				items = append(items, i)
			}
		}
		n := min(len(items), int(page.Limit))
		if page.Reversed {
			return items[len(items)-n:], nil
		}
		return items[:n], nil
	}
	all := []uint64{5, 6, 7, 2500, 2501}
	for _, c := range []struct {
		forwards bool
		limit    uint32
		want     []uint64
	}{{true, 0, all}, {false, 0, all}, {true, 2, all[:2]}, {true, 4, all[:4]}, {false, 1, all[4:]}, {false, 3, all[2:]}} {
		p := paging{offset: new(uint64), limit: &option[uint32]{value: c.limit}, forwards: &c.forwards}
		got, first, last, err := collectMatching(p, fetch, func(i uint64) uint64 { return i }, func(i uint64) bool { return slices.Contains(all, i) })
		require.NoError(t, err)
		require.Equal(t, c.want, got)
		require.Equal(t, []uint64{c.want[0], c.want[len(c.want)-1]}, []uint64{first, last})
	}
}
