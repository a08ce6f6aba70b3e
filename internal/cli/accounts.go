package cli

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/apijson"
	"github.com/htlc-gp/gpd/internal/duration"
	"github.com/htlc-gp/gpd/internal/safetext"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var ledger = command{
	name:  "ledger",
	short: "Show every fee, penalty and compensation",
	long: `Totals cover the whole ledger and are gross: a forwarder that passes on a penalty, or under
htlc-gp-rent an attempt fee or rent, shows both sides. Rent is entered once it is paid.`,
	examples: []string{"ledger", "ledger --csv > ledger.csv", "--json ledger --totals_only"},
	define: func(f flags) action {
		asCSV := f.Bool("csv", false, "print the entries as CSV")
		totalsOnly := f.Bool("totals_only", false, "leave the entries out")
		paging := f.paging("max_entries")
		return chainBound(func(s *session) error {
			if *asCSV && s.json {
				return errExclusive("csv", "json")
			}
			var book *pb.LedgerResponse
			entries, first, last, err := collect(paging, func(page *pb.Page) (_ *pb.LedgerResponse, err error) {
				book, err = s.node.Ledger(s.ctx, &pb.LedgerRequest{Page: page, TotalsOnly: *totalsOnly})
				return book, err
			}, (*pb.LedgerResponse).GetEntries)
			if err != nil {
				return err
			}
			book.Entries, book.FirstIndexOffset, book.LastIndexOffset = entries, first, last
			if *asCSV {
				return s.printCSV(entries)
			}
			return s.show(book, nil, func() { s.printLedger(book) })
		})
	},
}

// signed is an entry's effect on what the node owns.
func signed(e *pb.LedgerEntry) int64 {
	switch e.Kind {
	case pb.EntryKind_ENTRY_KIND_ROUTING_FEE, pb.EntryKind_ENTRY_KIND_PAYMENT_RECEIVED,
		pb.EntryKind_ENTRY_KIND_COMPENSATION, pb.EntryKind_ENTRY_KIND_JUSTICE, pb.EntryKind_ENTRY_KIND_ANCHOR_SWEPT,
		pb.EntryKind_ENTRY_KIND_ATTEMPT_FEE_RECEIVED, pb.EntryKind_ENTRY_KIND_RENT_RECEIVED:
		return int64(e.AmountMsat)
	}
	return -int64(e.AmountMsat)
}

func (s *session) printLedger(book *pb.LedgerResponse) {
	t := newTable(">INDEX", "TIME", "KIND", ">AMOUNT (SAT)", "PEER", "PAYMENT", "ON CHAIN")
	for _, e := range book.Entries {
		t.add(e.Index, dateNs(e.TimestampNs), words(e.Kind), amount.SignedSats(signed(e)), abridged(e.Peer), abridged(e.PaymentHash), e.Txid)
	}
	if !t.empty() {
		s.table(t, "")
		s.say("")
	}
	totals, net := newTable("TOTAL", ">SAT"), int64(0)
	add := func(label string, msat int64) {
		totals.add(label, amount.SignedSats(msat))
		net += msat
	}
	add("Compensation received", int64(book.CompensationReceivedMsat))
	add("Penalties paid", -int64(book.PenaltyPaidMsat))
	add("Routing fees earned", int64(book.RoutingFeesMsat))
	add("Routing fees paid", -int64(book.PaymentFeesMsat))
	if cmp.Or(book.AttemptFeesReceivedMsat, book.AttemptFeesPaidMsat, book.RentReceivedMsat, book.RentPaidMsat, book.BurnedMsat) != 0 || s.underRent() {
		add("Attempt fees received", int64(book.AttemptFeesReceivedMsat))
		add("Attempt fees paid", -int64(book.AttemptFeesPaidMsat))
		add("Rent received", int64(book.RentReceivedMsat))
		add("Rent paid", -int64(book.RentPaidMsat))
		add("Burned", -int64(book.BurnedMsat))
	}
	add("Payments received", int64(book.PaymentsReceivedMsat))
	add("Payments sent", -int64(book.PaymentsSentMsat))
	add("Miners' fees", -book.ChainFeesSat*1000)
	if book.JusticeMsat != 0 {
		add("Taken by justice", int64(book.JusticeMsat))
	}
	if book.DustLossMsat != 0 {
		add("Lost as dust", -int64(book.DustLossMsat))
	}
	if book.AnchorsPaidSat != 0 {
		add("Anchors paid for", -book.AnchorsPaidSat*1000)
	}
	if book.AnchorsSweptSat != 0 {
		add("Anchors swept", book.AnchorsSweptSat*1000)
	}
	totals.add("Net", amount.SignedSats(net))
	s.table(totals, "")
}

// printCSV keeps gains and losses in columns of their own, so that no cell
// starts with a minus sign.
func (s *session) printCSV(entries []*pb.LedgerEntry) error {
	rows := [][]string{{"index", "time", "height", "kind", "gain_msat", "loss_msat", "on_chain", "channel_point", "peer", "payment_hash", "txid"}}
	for _, e := range entries {
		var row []string
		for _, cell := range []any{
			e.Index, time.Unix(0, e.TimestampNs).UTC().Format(time.RFC3339), e.Height, apijson.Word(e.Kind),
			max(signed(e), 0), max(-signed(e), 0), e.OnChain, e.ChannelPoint, e.Peer, e.PaymentHash, e.Txid,
		} {
			row = append(row, safetext.Cell(fmt.Sprint(cell)))
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(s.out).WriteAll(rows)
}

var fwdingHistory = command{
	name:       "fwdinghistory",
	short:      "List the payments that this node forwarded",
	long:       "A time is Unix seconds, a date such as 2026-01-31, or a span before now such as -3d.",
	examples:   []string{"fwdinghistory", "fwdinghistory --start_time=-1h --max_events 20"},
	positional: []string{"start_time", "end_time", "index_offset", "max_events"},
	define: func(f flags) action {
		start := declare(f, "start_time", "time", "leave out what is older", parseTime)
		end := declare(f, "end_time", "time", "leave out what is newer", parseTime)
		paging := f.paging("max_events")
		in, out := f.chanIDs("incoming_chan_ids", "only what came in by these channels"), f.chanIDs("outgoing_chan_ids", "only what left by these")
		f.Bool("skip_peer_alias_lookup", false, "accepted for lncli's sake: forwards show no aliases")
		return func(s *session) error {
			fetched := paging
			if in.given || out.given {
				fetched.limit = &option[uint32]{} // the limit counts what passes the filter
			}
			list, err := s.forwards(fetched, start.value, end.value)
			list = slices.DeleteFunc(list, func(e *pb.Forward) bool {
				return in.given && !slices.Contains(in.value, e.ChanIdIn) || out.given && !slices.Contains(out.value, e.ChanIdOut)
			})
			if most := int(paging.limit.value); most != 0 && len(list) > most {
				list = list[:most]
			}
			result := &pb.ForwardingHistoryResponse{ForwardingEvents: list}
			if len(list) != 0 {
				result.FirstIndexOffset, result.LastIndexOffset = list[0].Index, list[len(list)-1].Index
			}
			return s.show(result, err, func() {
				t := newTable(">INDEX", "TIME", "IN", "OUT", ">FORWARDED (SAT)", ">FEE", "PAYMENT")
				for _, e := range list {
					t.add(e.Index, dateNs(e.TimestampNs), shortID(e.ChanIdIn), shortID(e.ChanIdOut),
						amount.Sats(e.AmtOutMsat), amount.Sats(e.FeeMsat), abridged(e.PaymentHash))
				}
				s.table(t, "No forwards.")
			})
		}
	},
}

func (s *session) forwards(p paging, start, end int64) ([]*pb.Forward, error) {
	list, _, _, err := collect(p, func(page *pb.Page) (*pb.ForwardingHistoryResponse, error) {
		return s.node.ForwardingHistory(s.ctx, &pb.ForwardingHistoryRequest{Page: page, StartTime: start, EndTime: end})
	}, (*pb.ForwardingHistoryResponse).GetForwardingEvents)
	return list, err
}

// chanIDs takes short channel ids with commas between, and may be repeated.
func (f flags) chanIDs(name, usage string) *option[[]uint64] {
	var ids []uint64
	return declare(f, name, "ids", usage, func(list string) ([]uint64, error) {
		for text := range strings.SplitSeq(list, ",") {
			id, err := parseChanID(text)
			if err != nil {
				return nil, err
			}
			ids = append(ids, id)
		}
		return ids, nil
	})
}

func parseTime(text string) (int64, error) {
	for unit, months := range map[string]int{"M": 1, "y": 12} {
		digits, ok := strings.CutSuffix(text, unit)
		if n, err := strconv.ParseInt(digits, 10, 16); ok && err == nil && n < 0 {
			return time.Now().AddDate(0, int(n)*months, 0).Unix(), nil
		}
	}
	if span, err := duration.Parse(text); err == nil && span < 0 {
		return time.Now().Add(span).Unix(), nil
	}
	if seconds, err := strconv.ParseUint(text, 10, 63); err == nil {
		return int64(seconds), nil
	}
	for _, layout := range []string{time.DateOnly, time.DateTime, time.RFC3339} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return t.Unix(), nil
		}
	}
	return 0, fmt.Errorf("%q is not a time such as 1769817600, 2026-01-31 or -3d", text)
}

var events = command{
	name:  "events",
	short: "Stream the steps of every contract and channel",
	long: `It runs until interrupted. The first event, "subscribed", says that no later one is missed.
Under htlc-gp-rent it also shows leases, rent as it accrues and when it is paid, and disputes.`,
	examples: []string{"--node dave events", "--json events --count 10"},
	define: func(f flags) action {
		count := f.number("count", "exit after this many events")
		return func(s *session) error {
			stream, err := s.node.Events(s.ctx, &pb.EventsRequest{})
			for n := uint32(0); err == nil && (!count.given || n <= count.value); n++ {
				var response *pb.EventsResponse
				if response, err = stream.Recv(); err == nil {
					err = s.stream(response.Event, func() { s.printEvent(response.Event) })
				}
			}
			if s.ctx.Err() != nil {
				return nil
			}
			return err
		}
	},
}

func (s *session) printEvent(e *pb.Event) {
	rentLabel := "rent="
	if e.Kind == pb.EventKind_EVENT_KIND_DISPUTED {
		rentLabel = "more_claimed="
	}
	details := strings.Fields(strings.Join([]string{
		shortID(e.ChanId),
		words(e.Direction),
		when(e.Peer != "", "peer="+abridged(e.Peer)),
		when(e.PaymentHash != "", "hash="+abridged(e.PaymentHash)),
		when(e.RentMsat != 0, rentLabel+amount.Sats(e.RentMsat)),
		when(e.AmountMsat != 0, "amount="+amount.Sats(e.AmountMsat)),
		when(e.DepositMsat != 0, "deposit="+amount.Sats(e.DepositMsat)),
		when(e.Expiry != 0, fmt.Sprint("expiry=", e.Expiry)),
		when(e.TotalWeightMsat != 0, fmt.Sprintf("total_weight=%s stake=%s", amount.Sats(e.TotalWeightMsat), amount.Sats(e.StakeMsat))),
		when(e.Kind == pb.EventKind_EVENT_KIND_LEASED, "attempt_fee="+amount.Sats(e.AttemptFeeMsat)),
		when(e.OnChain, "on-chain"),
		when(e.Txid != "", "txid="+e.Txid),
		when(e.Detail != "", "("+e.Detail+")"),
	}, " "))
	s.say("%s  height %d  %-15s  %s", time.Unix(0, e.TimestampNs).Format("15:04:05.000"), e.Height, words(e.Kind), strings.Join(details, " "))
}
