// Command pay shows the control API in use: one node makes an invoice for 1000
// satoshis, and another pays it. It takes the two nodes' data directories.
//
//	go run ./examples/pay ~/.gpnet/alice ~/.gpnet/bob
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/htlc-gp/gpd/client"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: pay SENDER_DATADIR PAYEE_DATADIR")
	}
	if err := pay(context.Background(), os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func pay(ctx context.Context, senderDir, payeeDir string) error {
	sender, err := client.Dial(client.InDataDir("", senderDir))
	if err != nil {
		return err
	}
	defer sender.Close()
	payee, err := client.Dial(client.InDataDir("", payeeDir))
	if err != nil {
		return err
	}
	defer payee.Close()

	invoice, err := payee.AddInvoice(ctx, &controlv1.AddInvoiceRequest{AmountMsat: 1_000_000, Memo: "example"})
	if err != nil {
		return err
	}
	payment, err := sender.Pay(ctx, &controlv1.PayInvoiceRequest{PaymentRequest: invoice.PaymentRequest})
	if err != nil {
		return err
	}
	if payment.Status != controlv1.PaymentStatus_PAYMENT_STATUS_SUCCEEDED {
		return fmt.Errorf("%s: %s", payment.Status, payment.FailureReason)
	}
	for _, hop := range payment.Route.Hops {
		fmt.Printf("%q placed a deposit of %d msat\n", hop.Alias, hop.DepositMsat)
	}
	fmt.Printf("paid %d msat with a fee of %d msat, preimage %s\n", payment.AmountMsat, payment.FeeMsat, payment.Preimage)
	return nil
}
