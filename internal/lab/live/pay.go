package live

import (
	"crypto/rand"
	"encoding/hex"
	"sync"

	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (e *engine) Pay(p lab.Payment, done func(lab.Outcome)) (cancel func()) {
	issue := sync.OnceValues(func() (invoice, error) { return e.invoice(p) })
	ended := false
	e.paying++
	e.begin(func() error {
		inv, err := issue()
		if err != nil {
			return err
		}
		paid, err := e.send(p, inv.GetPaymentRequest())
		if err == nil {
			e.call(func() {
				e.paying, ended = e.paying-1, true
				done(e.outcome(paid))
			})
		}
		return err
	})
	return func() {
		if ended {
			return
		}
		e.begin(func() error {
			inv, err := issue()
			if err == nil {
				_, err = e.network.Node(p.To).CancelInvoice(e.life, &pb.CancelInvoiceRequest{PaymentHash: inv.GetPaymentHash()})
			}
			return err
		})
	}
}

type invoice interface {
	GetPaymentRequest() string
	GetPaymentHash() string
}

func (e *engine) invoice(p lab.Payment) (invoice, error) {
	payee, protocol := e.network.Node(p.To), e.network.Topology.Protocol
	if !p.Hold {
		return payee.AddInvoice(e.life, &pb.AddInvoiceRequest{AmountMsat: uint64(p.Amount), CltvExpiry: uint32(p.FinalExpiry), Private: true})
	}
	var hash [32]byte
	_, _ = rand.Read(hash[:]) // never fails
	request := &pb.AddHoldInvoiceRequest{
		AmountMsat: uint64(p.Amount), CltvExpiry: uint32(p.FinalExpiry), PaymentHash: hex.EncodeToString(hash[:]), Accountable: protocol.Accountable(),
	}
	if protocol.Leases() {
		request.MaxRentMsat = new(uint64(penalty.MaxMSat))
	}
	return payee.AddHoldInvoice(e.life, request)
}

func (e *engine) send(p lab.Payment, invoice string) (*pb.Payment, error) {
	sender, psi := e.network.Node(p.From), (*uint64)(p.Psi)
	if len(p.Path) == 0 {
		return final(sender.PayInvoice(e.life, &pb.PayInvoiceRequest{
			PaymentRequest: invoice, Options: &pb.RouteOptions{PsiMsat: psi}, MaxAttempts: p.Attempts, NoInflightUpdates: true,
		}))
	}
	route, at := &pb.Route{}, p.From
	for _, i := range p.Path {
		at = lab.Across(e.network.Topology.Channels[i], at)
		route.Hops = append(route.Hops, &pb.Hop{PubKey: e.network.Node(at).PubKey(), ChanId: e.channels[i]})
	}
	return final(sender.SendToRoute(e.life, &pb.SendToRouteRequest{
		PaymentRequest: invoice, Route: route, PsiMsat: psi, FeeLimitMsat: new(uint64(penalty.MaxMSat)), MaxAttempts: p.Attempts,
	}))
}

// final reads a payment's stream until the payment ends.
func final[Snapshot interface{ GetPayment() *pb.Payment }](stream interface{ Recv() (Snapshot, error) }, err error) (*pb.Payment, error) {
	for err == nil {
		var snapshot Snapshot
		if snapshot, err = stream.Recv(); err == nil && snapshot.GetPayment().GetStatus() != pb.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT {
			_, _ = stream.Recv() // its end, which frees the stream
			return snapshot.GetPayment(), nil
		}
	}
	return nil, err
}

var statuses = map[pb.PaymentStatus]payments.Status{
	pb.PaymentStatus_PAYMENT_STATUS_SUCCEEDED: payments.Succeeded,
	pb.PaymentStatus_PAYMENT_STATUS_FAILED:    payments.Failed,
	pb.PaymentStatus_PAYMENT_STATUS_GRIEFED:   payments.Griefed,
}

func (e *engine) outcome(p *pb.Payment) lab.Outcome {
	o := lab.Outcome{
		Status: statuses[p.GetStatus()], Attempts: len(p.GetAttempts()), Failure: p.GetFailureReason(),
		Fee: penalty.MSat(p.GetFeeMsat()), AttemptFees: penalty.MSat(p.GetAttemptFeesMsat()), Compensation: penalty.MSat(p.GetCompensationMsat()),
	}
	for _, hop := range p.GetRoute().GetHops() {
		o.Route = append(o.Route, e.network.NameOf(hop.GetPubKey()))
	}
	return o
}
