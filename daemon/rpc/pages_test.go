package rpc

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func TestPageFitsADefaultClient(t *testing.T) {
	const grpcDefault = 4 << 20
	var all []*pb.Invoice
	for i := range uint64(maxPageSize) {
		all = append(all, &pb.Invoice{AddIndex: i + 1, Memo: strings.Repeat("m", 639)})
	}
	for _, reversed := range []bool{false, true} {
		page := fitPage(all, &pb.Page{Reversed: reversed})
		first, last := bounds(page, (*pb.Invoice).GetAddIndex)
		size := proto.Size(&pb.ListInvoicesResponse{Invoices: page, FirstIndexOffset: first, LastIndexOffset: last})
		require.Less(t, size, grpcDefault)
		require.Greater(t, size, grpcDefault*9/10)
		if reversed {
			require.EqualValues(t, maxPageSize, last)
		} else {
			require.EqualValues(t, 1, first)
		}
	}
	require.Len(t, fitPage(all[:100], nil), 100)
	require.Len(t, fitPage([]*pb.Invoice{{Memo: strings.Repeat("m", grpcDefault)}, {}}, nil), 1)
	require.Empty(t, fitPage(all[:0], &pb.Page{Reversed: true}))
}
