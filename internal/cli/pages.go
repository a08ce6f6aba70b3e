package cli

import (
	"slices"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const pageSize = 1000

// paging holds a list command's flags.
type paging struct {
	offset   *uint64
	limit    *option[uint32]
	forwards *bool
}

// paging declares the flags of a list that starts with the oldest item.
func (f flags) paging(limitFlag string) paging {
	return paging{
		offset:   f.Uint64("index_offset", 0, "continue from this `index`, leaving it out"),
		limit:    f.number(limitFlag, "list at most this many (default: all)"),
		forwards: new(true),
	}
}

// newestFirst makes a limit keep the newest items, as lncli does for invoices
// and payments.
func (p paging) newestFirst(f flags) paging {
	p.forwards = f.Bool("paginate_forwards", false, "go on from the oldest, instead of back from the newest")
	return p
}

// indexed is a response that holds a page.
type indexed interface {
	GetFirstIndexOffset() uint64
	GetLastIndexOffset() uint64
}

// collect fetches pages until it has what p asks for. Items are oldest first.
func collect[R indexed, T any](p paging, fetch func(*pb.Page) (R, error), items func(R) []T) (all []T, first, last uint64, err error) {
	page := &pb.Page{IndexOffset: *p.offset, Reversed: !*p.forwards}
	for {
		if page.Limit = pageSize; p.limit.value != 0 {
			page.Limit = min(pageSize, p.limit.value-uint32(len(all)))
		}
		if page.Limit == 0 {
			return all, first, last, nil
		}
		response, err := fetch(page)
		if err != nil || len(items(response)) == 0 {
			return all, first, last, err
		}
		if len(all) == 0 {
			first, last = response.GetFirstIndexOffset(), response.GetLastIndexOffset()
		}
		if page.Reversed {
			first = response.GetFirstIndexOffset()
			all, page.IndexOffset = slices.Concat(items(response), all), first
		} else {
			last = response.GetLastIndexOffset()
			all, page.IndexOffset = append(all, items(response)...), last
		}
	}
}
