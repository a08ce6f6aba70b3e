package rpc

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// maxPageBytes keeps a response, with its other fields, under the 4 MiB that
// gRPC clients accept by default.
const maxPageBytes = 4<<20 - 4<<10

// fitPage cuts a page, oldest item first, to maxPageBytes. It keeps the end at
// the page's offset, so that the next page goes on from there, and at least one
// item, since an empty page ends the list.
func fitPage[T proto.Message](items []T, page *pb.Page) []T {
	walk := slices.All(items)
	if page.GetReversed() {
		walk = slices.Backward(items)
	}
	kept, size := 0, 0
	for _, item := range walk {
		size += protowire.SizeTag(protowire.MaxValidNumber) + protowire.SizeBytes(proto.Size(item))
		if size > maxPageBytes && kept > 0 {
			break
		}
		kept++
	}
	if page.GetReversed() {
		return items[len(items)-kept:]
	}
	return items[:kept]
}
