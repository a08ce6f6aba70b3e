package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"

	"github.com/htlc-gp/gpd/internal/amount"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var payInvoice = command{
	name:  "payinvoice",
	short: "Pay an invoice",
	long: `It shows the phases as they pass, and exits with 1 if the payment failed or was griefed.
Interrupting it does not stop the payment. Under htlc-gp-rent every attempt costs a small fee,
also one that fails.`,
	aliases:    []string{"sendpayment"},
	examples:   []string{"payinvoice lnbcrt1m1...", "payinvoice lnbcrt1m1... --psi-msat 0 --async", "payinvoice lnbcrt1... --amt 50k --fee_limit 10"},
	positional: []string{"pay_req"},
	required:   []string{"pay_req"},
	define: func(f flags) action {
		invoice := f.invoice()
		value := f.optionalAmount("a", "what to pay, if the invoice does not say")
		options := routeOptions(f)
		timeout := f.seconds("timeout", "start no attempt after this long (default 1m)")
		force := f.BoolP("force", "f", false, "do not ask first")
		allowSelf := f.Bool("allow_self_payment", true, "let the invoice be this node's own")
		f.number("max_parts", "any bound is kept, since a payment always has one part")
		view := f.paymentView()
		return func(s *session) (err error) {
			request := &pb.PayInvoiceRequest{PaymentRequest: invoice.value, TimeoutSeconds: timeout.value}
			if request.AmountMsat, err = value(); err != nil {
				return err
			}
			if request.Options, err = options(s, invoice.value, request.AmountMsat); err != nil {
				return err
			}
			if !*allowSelf {
				if err := s.refuseOwnInvoice(invoice.value); err != nil {
					return err
				}
			}
			if !*force && s.interactive() {
				if err := s.confirmPayment(request); err != nil {
					return err
				}
			}
			stream, err := s.node.PayInvoice(s.ctx, request)
			if err != nil {
				return err
			}
			return view.follow(s, snapshots(stream))
		}
	},
}

func (s *session) refuseOwnInvoice(invoice string) error {
	r, err := s.node.DecodePayReq(s.ctx, &pb.DecodePayReqRequest{PaymentRequest: invoice})
	if err != nil {
		return err
	}
	info, err := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{})
	if err == nil && info.IdentityPubkey == r.Destination {
		return errors.New("the invoice is this node's own, and --allow_self_payment is false")
	}
	return err
}

func (s *session) confirmPayment(request *pb.PayInvoiceRequest) error {
	r, err := s.node.DecodePayReq(s.ctx, &pb.DecodePayReqRequest{PaymentRequest: request.PaymentRequest})
	msat := cmp.Or(request.AmountMsat, r.GetNumMsat())
	if err != nil || msat == 0 || r.NumMsat != 0 && r.NumMsat != msat {
		return err // with no amount or the wrong one, the node refuses and says why
	}
	fees := "the default limit of 5% or 1,000 sat"
	if limit := request.Options.FeeLimitMsat; limit != nil {
		fees = sats(*limit)
	}
	return s.confirm(fmt.Sprintf("Pay %s to %s%s, and up to %s in fees?",
		sats(msat), abridged(r.Destination), when(r.Description != "", fmt.Sprintf(" for %q", r.Description)), fees))
}

var trackPayment = command{
	name:       "trackpayment",
	short:      "Follow a payment until it ends",
	examples:   []string{"trackpayment 9f86...", "--json trackpayment 9f86... --async"},
	positional: []string{"hash"},
	required:   []string{"hash"},
	define: func(f flags) action {
		hash := f.String("hash", "", "the payment hash, in `hex`")
		view := f.paymentView()
		return func(s *session) error {
			stream, err := s.node.TrackPayment(s.ctx, &pb.TrackPaymentRequest{PaymentHash: *hash})
			if err != nil {
				return err
			}
			return view.follow(s, snapshots(stream))
		}
	},
}

// snapshots reads any of the three streams of a payment.
func snapshots[R any, P interface {
	*R
	GetPayment() *pb.Payment
}](stream grpc.ServerStreamingClient[R]) func() (*pb.Payment, error) {
	return func() (*pb.Payment, error) {
		response, err := stream.Recv()
		return P(response).GetPayment(), err
	}
}

// paymentView holds the flags that say how a payment is followed.
type paymentView struct{ async, updates *bool }

func (f flags) paymentView() paymentView {
	return paymentView{
		async:   f.Bool("async", false, "return while the payment is still in flight"),
		updates: f.Bool("inflight_updates", false, "with --json, print a line for each phase too"),
	}
}

func (v paymentView) follow(s *session, next func() (*pb.Payment, error)) error {
	var last *pb.Payment
	for start := time.Now(); ; {
		p, err := next()
		if err != nil && last != nil {
			return fmt.Errorf("%s; the payment goes on: follow it with trackpayment %s", s.explain(err), last.PaymentHash)
		} else if err != nil {
			return err
		}
		// Even --async waits for a route, so that having none is an error.
		ended := p.Status != pb.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT
		done := ended || *v.async && p.Phase != pb.PaymentPhase_PAYMENT_PHASE_ROUTING
		if s.json && *v.updates || !s.json && (!ended || last != nil) {
			if err := s.stream(p, func() { s.printPhase(time.Since(start), last, p) }); err != nil {
				return err
			}
		}
		if done && s.json && *v.updates {
			return outcome(p)
		} else if done {
			return cmp.Or(s.show(p, nil, func() { s.printPayment(p) }), outcome(p))
		}
		last = p
	}
}

func outcome(p *pb.Payment) error {
	switch p.Status {
	case pb.PaymentStatus_PAYMENT_STATUS_FAILED:
		return fmt.Errorf("the payment failed%s: %s", when(p.AttemptFeesMsat != 0, ", and cost "+sats(p.AttemptFeesMsat)+" in attempt fees"), p.FailureReason)
	case pb.PaymentStatus_PAYMENT_STATUS_GRIEFED:
		return fmt.Errorf("the payment was griefed: it came back with %s in compensation", sats(p.CompensationMsat))
	}
	return nil
}

// printPhase tells what has changed since the last snapshot.
func (s *session) printPhase(elapsed time.Duration, last, p *pb.Payment) {
	tell := func(phase, detail string) { s.say("%7.3fs  %-12s  %s", elapsed.Seconds(), phase, detail) }
	for i, attempt := range p.Attempts {
		known := i < len(last.GetAttempts()) && last.Attempts[i].FailureReason != ""
		if attempt.FailureReason != "" && !known {
			tell("failed", fmt.Sprintf("attempt %d: %s", i+1, attempt.FailureReason))
		}
	}
	if p.Phase == last.GetPhase() && len(p.Attempts) == len(last.GetAttempts()) {
		return
	}
	first, detail := &pb.Hop{}, ""
	if hops := p.GetRoute().GetHops(); len(hops) > 0 {
		first = hops[0]
	}
	switch p.Phase {
	case pb.PaymentPhase_PAYMENT_PHASE_PROPOSED:
		detail = "over " + pathText(p.Route) +
			when(leased(p.Route), fmt.Sprintf(": the lease costs %s and stakes %s", sats(first.AttemptFeeMsat), sats(first.StakeMsat)))
	case pb.PaymentPhase_PAYMENT_PHASE_DEPOSIT_HELD:
		detail = fmt.Sprintf("%s from %s", sats(first.DepositMsat), nodeLabel(first.PubKey, first.Alias))
	case pb.PaymentPhase_PAYMENT_PHASE_PAID:
		detail = fmt.Sprintf("%s locked until height %d", sats(first.AmountMsat), first.Expiry)
	}
	tell(words(p.Phase), detail)
}

func pathText(r *pb.Route) string {
	var names []string
	for _, hop := range r.GetHops() {
		names = append(names, cmp.Or(hop.Alias, abridged(hop.PubKey)))
	}
	return strings.Join(names, " → ")
}

func (s *session) printPayment(p *pb.Payment) {
	s.fields(
		"Status", words(p.Status),
		"Amount", sats(p.AmountMsat),
		"Fee", when(p.Status == pb.PaymentStatus_PAYMENT_STATUS_SUCCEEDED, sats(p.FeeMsat)),
		"Attempt fees", when(p.AttemptFeesMsat != 0, sats(p.AttemptFeesMsat)),
		"Compensation", when(p.CompensationMsat != 0, sats(p.CompensationMsat)),
		"Route", pathText(p.Route),
		"Attempts", when(len(p.Attempts) > 1, fmt.Sprint(len(p.Attempts))),
		"Payment hash", p.PaymentHash,
		"Preimage", p.Preimage,
	)
	if leased(p.Route) {
		s.printLeaseTerms(p.Route)
	}
}

var listPayments = command{
	name:     "listpayments",
	short:    "List the payments that this node sent",
	examples: []string{"listpayments", "listpayments --max_payments 10"},
	define: func(f flags) action {
		incomplete := f.Bool("include_incomplete", true, "also those that have not succeeded")
		paging := f.paging("max_payments").newestFirst(f)
		created := f.creationDates()
		count := f.Bool("count_total_payments", false, "also count all payments, whatever the other flags")
		omitHops := f.Bool("omit_hops", false, "with --json, leave the hops out of each route")
		return func(s *session) (err error) {
			if err := s.needRecentNode("--count_total_payments", *count); err != nil {
				return err
			}
			all := &pb.ListPaymentsResponse{}
			all.Payments, all.FirstIndexOffset, all.LastIndexOffset, err = collectMatching(paging, func(page *pb.Page) ([]*pb.Payment, error) {
				r, err := s.node.ListPayments(s.ctx, &pb.ListPaymentsRequest{Page: page, CountTotalPayments: *count && all.TotalNumPayments == 0})
				all.TotalNumPayments += r.GetTotalNumPayments()
				return r.GetPayments(), err
			}, (*pb.Payment).GetPaymentIndex, func(p *pb.Payment) bool {
				return (*incomplete || p.Status == pb.PaymentStatus_PAYMENT_STATUS_SUCCEEDED) && created(p.CreationTimeNs/int64(time.Second))
			})
			if *omitHops {
				dropHops(all.Payments)
			}
			return s.show(all, err, func() {
				t := newTable(">INDEX", "TIME", "STATUS", ">AMOUNT (SAT)", ">FEE", ">ATTEMPT FEES", ">COMPENSATION", "PAYMENT HASH")
				for _, p := range all.Payments {
					t.add(p.PaymentIndex, dateNs(p.CreationTimeNs), words(p.Status), amount.Sats(p.AmountMsat),
						amount.Sats(p.FeeMsat), amount.Sats(p.AttemptFeesMsat), amount.Sats(p.CompensationMsat), p.PaymentHash)
				}
				if !slices.ContainsFunc(all.Payments, func(p *pb.Payment) bool { return p.AttemptFeesMsat != 0 }) {
					t.drop("ATTEMPT FEES")
				}
				s.table(t, "No payments.")
				if *count {
					s.say("Payments in all: %d", all.TotalNumPayments)
				}
			})
		}
	},
}

func dropHops(list []*pb.Payment) {
	for _, p := range list {
		for _, attempt := range append(p.Attempts, &pb.Attempt{Route: p.Route}) {
			if attempt.Route != nil {
				attempt.Route.Hops = nil
			}
		}
	}
}
