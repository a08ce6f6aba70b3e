package cli

import (
	"cmp"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/internal/amount"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// invoiceTerms declares the flags that both kinds of invoice take.
func invoiceTerms(f flags) func(s *session) (*pb.AddInvoiceRequest, error) {
	value := f.optionalAmount("", "what to be paid (default, or 0: the sender chooses)")
	memo := f.String("memo", "", "a `description` for the sender")
	descriptionHash := f.String("description_hash", "", "the SHA-256 of a description, in `hex`, to show the sender in place of the memo")
	expiry := f.seconds("expiry", "how long the invoice can be paid (default 1h)")
	blocks := f.number("cltv_expiry_delta", "the last contract's locktime, in blocks (default: the node's)")
	private := f.Bool("private", false, "add route hints for private channels")
	legacy := f.Bool("legacy_feature_bit", false, "let a node that runs gpd's first release pay it")
	return func(s *session) (*pb.AddInvoiceRequest, error) {
		msat, err := value()
		if err != nil {
			return nil, err
		}
		return &pb.AddInvoiceRequest{
			AmountMsat: msat, Memo: *memo, DescriptionHash: *descriptionHash, ExpirySeconds: expiry.value,
			CltvExpiry: blocks.value, Private: *private, LegacyFeatureBit: *legacy,
		}, s.needRecentNode("--description_hash", *descriptionHash != "")
	}
}

// addedInvoice is the response for either kind of invoice.
type addedInvoice interface {
	proto.Message
	GetPaymentHash() string
	GetCancellationHash() string
	GetPaymentRequest() string
	GetWarning() string
}

func (s *session) showAdded(r addedInvoice, err error) error {
	return s.show(r, err, func() {
		s.fields("Payment hash", r.GetPaymentHash(), "Cancellation hash", r.GetCancellationHash(), "Invoice", r.GetPaymentRequest())
		if r.GetWarning() != "" {
			_ = s.out.Flush() // the error is kept for the end
			s.warn("warning: " + r.GetWarning())
		}
	})
}

var addInvoice = command{
	name:       "addinvoice",
	short:      "Make an invoice",
	examples:   []string{"addinvoice --amt 100k --memo coffee", "addinvoice 1500msat --expiry 10m"},
	positional: []string{"amt", "preimage"},
	define: func(f flags) action {
		terms := invoiceTerms(f)
		preimage := f.String("preimage", "", "32 bytes in `hex` (default: random)")
		return func(s *session) error {
			request, err := terms(s)
			if err != nil {
				return err
			}
			request.Preimage = *preimage
			r, err := s.node.AddInvoice(s.ctx, request)
			return s.showAdded(r, err)
		}
	},
}

var addHoldInvoice = command{
	name:  "addholdinvoice",
	short: "Make an invoice that waits to be settled or cancelled",
	long: `While it holds a payment, this node's deposit is locked. The node cancels by itself at the
deadline that lookupinvoice shows, so as not to lose the deposit.

Under htlc-gp-rent this node also pays rent for the hold, whether it settles or cancels in the end.
lookupinvoice shows the rent so far, and the node cancels before that passes --max_rent.`,
	examples:   []string{"addholdinvoice 9f86... 100k", "addholdinvoice 9f86... 100k --max_rent 10"},
	positional: []string{"hash", "amt"},
	required:   []string{"hash"},
	define: func(f flags) action {
		hash := f.String("hash", "", "the SHA-256 of the preimage, in `hex`")
		terms := invoiceTerms(f)
		maxRent := f.amountOrMsat("max_rent", "under htlc-gp-rent, the most rent to pay for the hold (default: 1%, or 100 sat if that is more)")
		accountable := f.Bool("accountable", false, "under reputation, promise to settle or cancel within 90 seconds, and stake this node's reputation on it")
		return func(s *session) error {
			t, termsErr := terms(s)
			limit, err := maxRent()
			if err := cmp.Or(termsErr, err); err != nil {
				return err
			}
			if limit != nil {
				if err := s.needRent("--max_rent"); err != nil {
					return err
				}
			}
			r, err := s.node.AddHoldInvoice(s.ctx, &pb.AddHoldInvoiceRequest{
				PaymentHash: *hash, AmountMsat: t.AmountMsat, Memo: t.Memo, ExpirySeconds: t.ExpirySeconds, CltvExpiry: t.CltvExpiry, Private: t.Private,
				DescriptionHash: t.DescriptionHash, LegacyFeatureBit: t.LegacyFeatureBit, MaxRentMsat: limit, Accountable: *accountable,
			})
			return s.showAdded(r, err)
		}
	},
}

var settleInvoice = command{
	name:       "settleinvoice",
	short:      "Take the payment that a hold invoice has accepted",
	examples:   []string{"settleinvoice 7465..."},
	positional: []string{"preimage"},
	required:   []string{"preimage"},
	define: func(f flags) action {
		preimage := f.String("preimage", "", "32 bytes in `hex`")
		return func(s *session) error {
			result, err := s.node.SettleInvoice(s.ctx, &pb.SettleInvoiceRequest{Preimage: *preimage})
			if err == nil && result.GetInvoice().GetState() == pb.InvoiceState_INVOICE_STATE_ACCEPTED {
				s.note("it is not settled yet: the node has the preimage, and settles once it has caught up with btcd, unless the deadline has passed by then")
			}
			return s.showInvoice(result.GetInvoice(), err)
		}
	},
}

var cancelInvoice = command{
	name:       "cancelinvoice",
	short:      "Withdraw an invoice, and refund any payment that it holds",
	examples:   []string{"cancelinvoice 9f86..."},
	positional: []string{"paymenthash"},
	required:   []string{"paymenthash"},
	define: func(f flags) action {
		hash := f.String("paymenthash", "", "the payment hash, in `hex`")
		return func(s *session) error {
			result, err := s.node.CancelInvoice(s.ctx, &pb.CancelInvoiceRequest{PaymentHash: *hash})
			return s.showInvoice(result.GetInvoice(), err)
		}
	},
}

var lookupInvoice = command{
	name:       "lookupinvoice",
	short:      "Show one invoice",
	examples:   []string{"lookupinvoice 9f86..."},
	positional: []string{"rhash"},
	required:   []string{"rhash"},
	define: func(f flags) action {
		hash := f.String("rhash", "", "the payment hash, in `hex`")
		return func(s *session) error {
			result, err := s.node.LookupInvoice(s.ctx, &pb.LookupInvoiceRequest{PaymentHash: *hash})
			return s.showInvoice(result.GetInvoice(), err)
		}
	},
}

func (s *session) showInvoice(i *pb.Invoice, err error) error {
	return s.show(i, err, func() {
		s.fields(
			"State", words(i.State)+when(i.Hold, " (hold invoice)"),
			"Amount", invoiceAmount(i.AmountMsat),
			"Paid", when(i.AmountPaidMsat != 0, sats(i.AmountPaidMsat)),
			"Deposit locked", when(i.DepositMsat != 0, sats(i.DepositMsat)),
			"Deadline", when(i.HoldDeadlineHeight != 0, fmt.Sprintf("settle before height %d, when the node cancels", i.HoldDeadlineHeight)),
			"Rent", rentText(i, i.Hold && s.underRent()),
			"Memo", i.Memo,
			"Created", date(i.CreationDate),
			"Expires", when(i.State == pb.InvoiceState_INVOICE_STATE_OPEN, date(i.CreationDate+int64(i.ExpirySeconds))),
			"Settled", date(i.SettleDate),
			"Payment hash", i.PaymentHash,
			"Cancellation hash", i.CancellationHash,
			"Preimage", i.Preimage,
			"Invoice", i.PaymentRequest,
		)
	})
}

// rentText is what holding an invoice's payments has cost, and the limit if it has one.
func rentText(i *pb.Invoice, limited bool) string {
	switch {
	case !limited:
		return when(i.RentMsat != 0, sats(i.RentMsat))
	case i.State == pb.InvoiceState_INVOICE_STATE_OPEN || i.State == pb.InvoiceState_INVOICE_STATE_ACCEPTED:
		return fmt.Sprintf("%s so far; the node cancels before it passes %s", sats(i.RentMsat), sats(i.MaxRentMsat))
	}
	return fmt.Sprintf("%s, with a limit of %s", sats(i.RentMsat), sats(i.MaxRentMsat))
}

func invoiceAmount(msat uint64) string {
	if msat == 0 {
		return "any"
	}
	return sats(msat)
}

var listInvoices = command{
	name:     "listinvoices",
	short:    "List invoices",
	examples: []string{"listinvoices --pending_only", "listinvoices --max_invoices 10"},
	define: func(f flags) action {
		pending := f.Bool("pending_only", false, "only those that are open or accepted")
		paging := f.paging("max_invoices").newestFirst(f)
		created := f.creationDates()
		return func(s *session) error {
			list, first, last, err := collectMatching(paging, func(page *pb.Page) ([]*pb.Invoice, error) {
				r, err := s.node.ListInvoices(s.ctx, &pb.ListInvoicesRequest{Page: page, PendingOnly: *pending})
				return r.GetInvoices(), err
			}, (*pb.Invoice).GetAddIndex, func(i *pb.Invoice) bool { return created(i.CreationDate) })
			return s.show(&pb.ListInvoicesResponse{Invoices: list, FirstIndexOffset: first, LastIndexOffset: last}, err, func() {
				t := newTable(">INDEX", "STATE", ">AMOUNT (SAT)", ">RENT", "PAYMENT HASH", "MEMO")
				for _, i := range list {
					state := words(i.State) + when(i.HoldDeadlineHeight != 0, fmt.Sprint(" until ", i.HoldDeadlineHeight))
					t.add(i.AddIndex, state, amount.Sats(max(i.AmountMsat, i.AmountPaidMsat)), amount.Sats(i.RentMsat), i.PaymentHash, i.Memo)
				}
				if !slices.ContainsFunc(list, func(i *pb.Invoice) bool { return i.RentMsat != 0 }) {
					t.drop("RENT")
				}
				s.table(t, "No invoices.")
			})
		}
	},
}

var decodePayReq = command{
	name:       "decodepayreq",
	short:      "Show what an invoice says",
	examples:   []string{"decodepayreq lnbcrt1m1..."},
	positional: []string{"pay_req"},
	required:   []string{"pay_req"},
	define: func(f flags) action {
		invoice := f.invoice()
		return func(s *session) error {
			r, err := s.node.DecodePayReq(s.ctx, &pb.DecodePayReqRequest{PaymentRequest: invoice.value})
			return s.show(r, err, func() { s.printDecoded(r) })
		}
	},
}

func (s *session) printDecoded(r *pb.DecodePayReqResponse) {
	fields := []any{
		"Amount", invoiceAmount(r.NumMsat),
		"Description", r.Description,
		"Description hash", r.DescriptionHash,
		"Payee", r.Destination,
		"Payment hash", r.PaymentHash,
		"Cancellation hash", r.CancellationHash,
		"Created", date(r.Timestamp),
		"Expires", date(r.Timestamp + r.Expiry),
		"Final locktime", fmt.Sprint(r.CltvExpiry, " blocks"),
	}
	for _, hint := range r.RouteHints {
		path := ""
		for _, hop := range hint.HopHints {
			path += fmt.Sprintf("%s over %s → ", abridged(hop.NodeId), shortID(hop.ChanId))
		}
		fields = append(fields, "Route hint", path+"payee")
	}
	s.fields(fields...)
}
