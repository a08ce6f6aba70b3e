package cli

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// maxInvoiceText is far more than any invoice, and less than a node takes in a request.
const maxInvoiceText = 64 << 10

// invoice declares --pay_req. lncli's commands take a key or a hash in its place.
func (f flags) invoice() *option[string] {
	return declare(f, "pay_req", "invoice", "the invoice, or - to read it from standard input", func(text string) (string, error) {
		const needed = "gpd needs the invoice itself, whose cancellation hash the deposits are locked to: ask the payee for one"
		switch data, err := hex.DecodeString(text); {
		case err == nil && len(data) == 33:
			return "", errors.New("that is a node's key, and " + needed)
		case err == nil && len(data) == 32:
			return "", errors.New("that is a hash, and " + needed)
		}
		return f.session.invoiceText(text)
	})
}

// invoiceText is orStdin for what may be an invoice, in any encoding that a shell writes.
func (s *session) invoiceText(text string) (string, error) {
	if text == "-" {
		raw, err := s.orStdin(text)
		if err != nil {
			return "", err
		}
		data, err := textfile.Decode([]byte(raw))
		if err != nil {
			return "", fmt.Errorf("standard input is not an invoice: %w", err)
		}
		text = string(data)
	}
	if len(text) > maxInvoiceText {
		return "", fmt.Errorf("%s bytes are too many for an invoice", amount.Group(len(text)))
	}
	return text, nil
}

// optionalAmount declares --amt and --amt_msat. As in lncli, zero is no amount,
// and --amt_msat takes the place of a bare one.
func (f flags) optionalAmount(shorthand, usage string) func() (uint64, error) {
	sat := &option[penalty.MSat]{kind: "amount", parse: amount.Parse}
	bare := f.VarPF(sat, "amt", shorthand, usage)
	msat := declare(f, "amt_msat", "msat", "the same, in millisatoshis", func(text string) (penalty.MSat, error) {
		bare.Changed = true
		return amount.ParseMSat(text)
	})
	return func() (uint64, error) {
		if sat.value != 0 && msat.value != 0 {
			return 0, errExclusive("amt", "amt_msat")
		}
		return uint64(sat.value + msat.value), nil
	}
}

// repeatable gathers every value of a flag. Commas may also stand between them.
func repeatable[T any](o *option[T]) *[]T {
	all, parse := new([]T), o.parse
	o.parse = func(text string) (value T, err error) {
		for part := range strings.SplitSeq(text, ",") {
			if value, err = parse(part); err != nil {
				break
			}
			*all = append(*all, value)
		}
		return value, err
	}
	return all
}

// creationDates declares a list's bounds in time, and gives their test of a Unix time.
func (f flags) creationDates() func(int64) bool {
	start := f.number("creation_date_start", "only those made at or after this Unix time")
	end := f.number("creation_date_end", "only those made at or before this Unix time")
	return func(at int64) bool { return at >= int64(start.value) && (end.value == 0 || at <= int64(end.value)) }
}

// matches is a page of the items that pass a test.
type matches[T any] struct {
	items       []T
	first, last uint64
}

func (m matches[T]) GetFirstIndexOffset() uint64 { return m.first }
func (m matches[T]) GetLastIndexOffset() uint64  { return m.last }

// collectMatching is collect for the items that keep accepts. Only those count
// toward the limit.
func collectMatching[T any](p paging, fetch func(*pb.Page) ([]T, error), index func(T) uint64, keep func(T) bool) ([]T, uint64, uint64, error) {
	return collect(p, func(wanted *pb.Page) (matches[T], error) {
		page := &pb.Page{IndexOffset: wanted.IndexOffset, Limit: wanted.Limit, Reversed: wanted.Reversed}
		for {
			items, err := fetch(page)
			if err != nil || len(items) == 0 {
				return matches[T]{}, err
			}
			if page.Limit, page.IndexOffset = pageSize, index(items[len(items)-1]); page.Reversed {
				page.IndexOffset = index(items[0])
			}
			items = slices.DeleteFunc(items, func(item T) bool { return !keep(item) })
			if n := min(len(items), int(wanted.Limit)); page.Reversed {
				items = items[len(items)-n:]
			} else {
				items = items[:n]
			}
			if len(items) != 0 {
				return matches[T]{items, index(items[0]), index(items[len(items)-1])}, nil
			}
		}
	}, func(m matches[T]) []T { return m.items })
}

// needRecentNode refuses what is used if the node would ignore it, as one of the
// first release does with a field that it does not know. That one lacks querymc too.
func (s *session) needRecentNode(what string, used bool) error {
	if !used {
		return nil
	}
	_, err := s.node.QueryMissionControl(s.ctx, &pb.QueryMissionControlRequest{})
	if status.Code(err) == codes.Unimplemented {
		return fmt.Errorf("the node runs an older gpd, which lacks %s: restart it with the current one", what)
	}
	return err
}
