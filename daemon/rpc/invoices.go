package rpc

import (
	"cmp"
	"context"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/peers"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var invoiceStates = map[invoices.State]pb.InvoiceState{
	invoices.Open:      pb.InvoiceState_INVOICE_STATE_OPEN,
	invoices.Accepted:  pb.InvoiceState_INVOICE_STATE_ACCEPTED,
	invoices.Settled:   pb.InvoiceState_INVOICE_STATE_SETTLED,
	invoices.Cancelled: pb.InvoiceState_INVOICE_STATE_CANCELED,
}

// invoiceTerms is what the requests for both kinds of invoice share.
type invoiceTerms interface {
	GetAmountMsat() uint64
	GetMemo() string
	GetExpirySeconds() uint32
	GetCltvExpiry() uint32
	GetPrivate() bool
	GetDescriptionHash() string
	GetLegacyFeatureBit() bool
}

func (s *service) AddInvoice(ctx context.Context, r *pb.AddInvoiceRequest) (*pb.AddInvoiceResponse, error) {
	var preimage *channel.Preimage
	if r.Preimage != "" {
		x, err := parse32[channel.Preimage]("preimage", r.Preimage)
		if err != nil {
			return nil, err
		}
		preimage = &x
	}
	return s.addInvoice(ctx, r, channel.PaymentHash{}, preimage)
}

func (s *service) AddHoldInvoice(ctx context.Context, r *pb.AddHoldInvoiceRequest) (*pb.AddHoldInvoiceResponse, error) {
	hash, err := parse32[channel.PaymentHash]("payment hash", r.PaymentHash)
	if err != nil {
		return nil, err
	} else if hash == (channel.PaymentHash{}) {
		return nil, invalid("the payment hash is all zeros")
	}
	if p := s.deps.Config.Payments.Protocol; r.MaxRentMsat != nil && !p.Leases() {
		return nil, invalid("a limit on rent needs gpd --protocol %s, and this node runs %s", channel.HTLCGPRent, p)
	}
	added, err := s.addInvoice(ctx, r, hash, nil)
	if err != nil {
		return nil, err
	}
	return &pb.AddHoldInvoiceResponse{
		PaymentRequest: added.PaymentRequest, PaymentHash: added.PaymentHash, CancellationHash: added.CancellationHash, AddIndex: added.AddIndex,
		Warning: added.Warning,
	}, nil
}

func (s *service) addInvoice(ctx context.Context, t invoiceTerms, hold channel.PaymentHash, x *channel.Preimage) (_ *pb.AddInvoiceResponse, err error) {
	request := invoices.Request{
		Amount: penalty.MSat(t.GetAmountMsat()), Description: t.GetMemo(), Hash: hold,
		Created: time.Now().Truncate(time.Second), Expiry: time.Duration(t.GetExpirySeconds()) * time.Second,
		FinalExpiry: cmp.Or(penalty.Blocks(t.GetCltvExpiry()), s.deps.Config.Payments.FinalExpiry),
	}
	if least := s.deps.Config.Chain.LeastExpiry(); request.FinalExpiry < least {
		return nil, invalid("final expiry %d is below the safe minimum of %d blocks: give --cltv_expiry_delta %[2]d or more", request.FinalExpiry, least)
	}
	if t.GetDescriptionHash() != "" {
		if request.DescriptionHash, err = parse32[[32]byte]("description hash", t.GetDescriptionHash()); err != nil {
			return nil, err
		}
	}
	if (t.GetLegacyFeatureBit() || s.deps.Peers.AnyLacks(peers.InvoiceFeature400)) && s.issuer.Protocol.TwoRounds() {
		request.Features = []invoices.Feature{invoices.FeatureGriefingPenalty}
	}
	if t.GetPrivate() || s.deps.Graph.Degree(s.self) == 0 {
		if err := s.hint(ctx, &request); err != nil {
			return nil, err
		}
	}
	if hold, ok := t.(*pb.AddHoldInvoiceRequest); ok {
		request.Accountable = hold.Accountable
	}
	inv, err := s.issuer.Issue(request, x)
	if err != nil {
		return nil, err
	}
	if hold, ok := t.(*pb.AddHoldInvoiceRequest); ok {
		inv.MaxRent = optionalMSat(hold.MaxRentMsat)
	}
	var warning string
	if err := s.do(ctx, func(n *node.Node) error {
		if paid, _ := n.Payments.Get(inv.Hash); paid != nil && paid.Preimage != nil && paid.Payee != s.self {
			return step.Refuse(step.Exists, "this node has paid an invoice with that payment hash, so others know its preimage and a forwarder could keep the money: use a new one")
		}
		warning = s.receiveWarning(n, inv)
		return n.Invoices.Add(inv)
	}); err != nil {
		return nil, err
	}
	return &pb.AddInvoiceResponse{
		PaymentRequest: inv.Text, PaymentHash: inv.Hash.String(), CancellationHash: text(inv.CancelHash()), AddIndex: inv.Index, Warning: warning,
	}, nil
}

func (s *service) SettleInvoice(ctx context.Context, r *pb.SettleInvoiceRequest) (*pb.SettleInvoiceResponse, error) {
	x, err := parse32[channel.Preimage]("preimage", r.Preimage)
	if err != nil {
		return nil, err
	}
	if err := s.do(ctx, func(n *node.Node) error { return n.Switch.SettleInvoice(x) }); err != nil {
		return nil, err
	}
	inv, err := s.invoice(ctx, x.Hash())
	return &pb.SettleInvoiceResponse{Invoice: inv}, err
}

func (s *service) CancelInvoice(ctx context.Context, r *pb.CancelInvoiceRequest) (*pb.CancelInvoiceResponse, error) {
	hash, err := parse32[channel.PaymentHash]("payment hash", r.PaymentHash)
	if err != nil {
		return nil, err
	}
	if err := s.do(ctx, func(n *node.Node) error { return n.Switch.CancelInvoice(hash) }); err != nil {
		return nil, err
	}
	inv, err := s.invoice(ctx, hash)
	return &pb.CancelInvoiceResponse{Invoice: inv}, err
}

func (s *service) LookupInvoice(ctx context.Context, r *pb.LookupInvoiceRequest) (*pb.LookupInvoiceResponse, error) {
	hash, err := parse32[channel.PaymentHash]("payment hash", r.PaymentHash)
	if err != nil {
		return nil, err
	}
	inv, err := s.invoice(ctx, hash)
	return &pb.LookupInvoiceResponse{Invoice: inv}, err
}

func (s *service) invoice(ctx context.Context, hash channel.PaymentHash) (m *pb.Invoice, err error) {
	err = s.do(ctx, func(n *node.Node) error {
		inv, err := n.Invoices.Get(hash)
		if err == nil {
			m = liveInvoiceMessage(n, inv)
		}
		return err
	})
	return m, err
}

func (s *service) ListInvoices(ctx context.Context, r *pb.ListInvoicesRequest) (*pb.ListInvoicesResponse, error) {
	response := &pb.ListInvoicesResponse{}
	err := s.look(ctx, func(n *node.Node) {
		for _, inv := range n.Invoices.List(parsePage(r.Page), r.PendingOnly) {
			response.Invoices = append(response.Invoices, liveInvoiceMessage(n, inv))
		}
	})
	response.Invoices = fitPage(response.Invoices, r.Page)
	response.FirstIndexOffset, response.LastIndexOffset = bounds(response.Invoices, (*pb.Invoice).GetAddIndex)
	return response, err
}

func invoiceMessage(inv *invoices.Invoice) *pb.Invoice {
	m := &pb.Invoice{
		PaymentRequest: inv.Text, PaymentHash: inv.Hash.String(), CancellationHash: text(inv.CancelHash()), Memo: inv.Memo,
		AmountMsat: uint64(inv.Amount), AmountPaidMsat: uint64(inv.Paid), State: invoiceStates[inv.State], Hold: inv.Hold,
		CreationDate: inv.Created, SettleDate: inv.SettledAt, ExpirySeconds: uint32(inv.Expires - inv.Created),
		CltvExpiry: uint32(inv.FinalExpiry), AddIndex: inv.Index, RentMsat: uint64(inv.Rent),
	}
	// Before that, the preimage would let the read-only macaroon take a payment.
	if inv.State == invoices.Settled {
		m.Preimage = secret(inv.Preimage)
	}
	if inv.Attempt != nil {
		if m.DepositMsat = uint64(inv.Attempt.Deposit); inv.Hold {
			m.HoldDeadlineHeight = uint32(inv.Attempt.Deadline)
		}
	}
	return m
}

func (s *service) DecodePayReq(_ context.Context, r *pb.DecodePayReqRequest) (*pb.DecodePayReqResponse, error) {
	d, err := invoices.Decode(r.PaymentRequest)
	if err != nil {
		return nil, err
	}
	return &pb.DecodePayReqResponse{
		Destination: d.Payee.String(), PaymentHash: d.Hash.String(), CancellationHash: text(d.Cancel), PaymentAddr: hex32(d.PaymentSecret),
		NumSatoshis: int64(d.Amount.Sat()), NumMsat: uint64(d.Amount), Timestamp: d.Created.Unix(), Expiry: int64(d.Expiry / time.Second),
		Description: d.Description, DescriptionHash: hex32(d.DescriptionHash), CltvExpiry: uint32(d.FinalExpiry), RouteHints: hintMessages(d),
		Accountable: d.Accountable,
	}, nil
}
