package bench

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/devnet"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// jam has the payer send count payments that the payee holds, and waits until
// each is locked on every channel.
func (b *bench) jam(ctx context.Context, count int) error {
	p := b.pairs[0]
	for range count {
		var hash [32]byte // nobody knows its preimage
		rand.Read(hash[:])
		b.held = append(b.held, hex.EncodeToString(hash[:]))
	}
	return b.eachHeld(ctx, func(ctx context.Context, hash string) error {
		request := &controlv1.AddHoldInvoiceRequest{AmountMsat: uint64(Amount), PaymentHash: hash}
		if b.network.Topology.Protocol.Leases() {
			request.MaxRentMsat = new(uint64(Amount))
		}
		invoice, err := p.payee.AddHoldInvoice(ctx, request)
		if err != nil {
			return err
		}
		// With no mask a jam locks the least, and so fits under rent's caps.
		stream, err := p.payer.PayInvoice(ctx, &controlv1.PayInvoiceRequest{PaymentRequest: invoice.GetPaymentRequest(), Options: devnet.Unmasked()})
		if err != nil {
			return err
		}
		for {
			switch update, err := stream.Recv(); {
			case err != nil:
				return err
			case update.GetPayment().GetStatus() != controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT:
				return fmt.Errorf("a payment to be held failed: %s", update.GetPayment().GetFailureReason())
			case update.GetPayment().GetPhase() == controlv1.PaymentPhase_PAYMENT_PHASE_PAID:
				return devnet.Wait(ctx, "the payee to hold a payment", b.holds(hash))
			}
		}
	})
}

func (b *bench) holds(hash string) func(context.Context) error {
	return func(ctx context.Context) error {
		found, err := b.pairs[0].payee.LookupInvoice(ctx, &controlv1.LookupInvoiceRequest{PaymentHash: hash})
		if state := found.GetInvoice().GetState(); err == nil && state != controlv1.InvoiceState_INVOICE_STATE_ACCEPTED {
			err = fmt.Errorf("the invoice of held payment %.8s is in the state %s", hash, state)
		}
		return err
	}
}

// release cancels the held payments. It fails if one did not last.
func (b *bench) release(ctx context.Context) error {
	err := b.eachHeld(ctx, func(ctx context.Context, hash string) error {
		if err := b.holds(hash)(ctx); err != nil {
			return err
		}
		_, err := b.pairs[0].payee.CancelInvoice(ctx, &controlv1.CancelInvoiceRequest{PaymentHash: hash})
		return err
	})
	b.held = nil
	return err
}

// eachHeld does all at once, since each round signs all of them.
func (b *bench) eachHeld(ctx context.Context, f func(ctx context.Context, hash string) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	for _, hash := range b.held {
		group.Go(func() error { return f(ctx, hash) })
	}
	return group.Wait()
}

// quiet is a condition for Wait: the middle node holds nothing but the jam.
func (b *bench) quiet(ctx context.Context) error {
	channels, err := b.middle.Channels(ctx)
	for _, c := range channels {
		payments := map[string]bool{}
		for _, contract := range c.GetContracts() {
			payments[contract.GetPaymentHash()] = true
		}
		if most := max(len(payments), len(c.GetLeases())+len(c.GetBills())); most > len(b.held) {
			return fmt.Errorf("%s has %d attempts on channel %s, not %d", b.middle.Name, most, c.GetChannelPoint(), len(b.held))
		}
	}
	return err
}
