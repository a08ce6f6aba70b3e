package devnet

import (
	"context"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Unmasked asks for ψ = 0, which makes every deposit predictable.
func Unmasked() *controlv1.RouteOptions { return &controlv1.RouteOptions{PsiMsat: new(uint64(0))} }

// Pay pays a new invoice of payee, and waits for the outcome. A payment that
// failed or was griefed is no error: look at its status. options may be nil.
func (n *Node) Pay(ctx context.Context, payee *Node, value penalty.MSat, options *controlv1.RouteOptions) (*controlv1.Payment, error) {
	request, err := payee.request(ctx, value, options)
	if err != nil {
		return nil, err
	}
	c, err := n.link.dial()
	if err != nil {
		return nil, err
	}
	request.NoInflightUpdates = true
	payment, err := c.Pay(ctx, request)
	return payment, n.link.named(err)
}

// Send is Pay without the wait. It gives the payment hash.
func (n *Node) Send(ctx context.Context, payee *Node, value penalty.MSat, options *controlv1.RouteOptions) (hash string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	request, err := payee.request(ctx, value, options)
	if err != nil {
		return "", err
	}
	stream, err := n.PayInvoice(ctx, request)
	if err != nil {
		return "", err
	}
	first, err := stream.Recv()
	return first.GetPayment().GetPaymentHash(), n.link.named(err)
}

func (n *Node) request(ctx context.Context, value penalty.MSat, options *controlv1.RouteOptions) (*controlv1.PayInvoiceRequest, error) {
	invoice, err := n.AddInvoice(ctx, &controlv1.AddInvoiceRequest{AmountMsat: uint64(value), Private: true})
	return &controlv1.PayInvoiceRequest{PaymentRequest: invoice.GetPaymentRequest(), Options: options}, err
}

// Payment gives the present state of a payment that the node sent.
func (n *Node) Payment(ctx context.Context, hash string) (*controlv1.Payment, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := n.TrackPayment(ctx, &controlv1.TrackPaymentRequest{PaymentHash: hash})
	if err != nil {
		return nil, err
	}
	first, err := stream.Recv()
	return first.GetPayment(), n.link.named(err)
}

// StatusName spells a payment's status as gpcli does.
func StatusName(status controlv1.PaymentStatus) string {
	return strings.ToLower(strings.TrimPrefix(status.String(), "PAYMENT_STATUS_"))
}

// PaymentIs is a condition for Wait and MineUntil.
func (n *Node) PaymentIs(hash string, want controlv1.PaymentStatus) func(context.Context) error {
	return func(ctx context.Context) error {
		payment, err := n.Payment(ctx, hash)
		if err == nil && payment.GetStatus() != want {
			err = fmt.Errorf("%s", strings.TrimSpace("its status is "+StatusName(payment.GetStatus())+" "+payment.GetFailureReason()))
		}
		return err
	}
}

// HasContracts is a condition for Wait and MineUntil: the node's open channels
// hold exactly count contracts. A locked HTLC-GP payment makes two on a channel.
func (n *Node) HasContracts(count int) func(context.Context) error {
	return func(ctx context.Context) error {
		channels, err := n.Channels(ctx)
		held := 0
		for _, c := range channels {
			held += len(c.GetContracts())
		}
		if err == nil && held != count {
			err = fmt.Errorf("%s has %d contracts, not %d", n.Name, held, count)
		}
		return err
	}
}
