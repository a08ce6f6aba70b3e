package scenario

import (
	"context"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var pay = Scenario{
	Name:    "pay",
	Summary: "an honest payment settles, and only routing fees move",
	Play:    playPay,
}

func playPay(ctx context.Context, s *Stage) error {
	s.Expect("alice", Gain{Payments: -payment - 2*forwardFee})
	s.Expect("dave", Gain{Payments: forwardFee})
	s.Expect("charlie", Gain{Payments: forwardFee})
	s.Expect("bob", Gain{Payments: payment})

	s.Step("Alice pays Bob 100,000 sat. Deposits are locked backward from Bob, then payments forward from Alice:")
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	paid, err := s.Node("alice").Pay(ctx, s.Node("bob"), payment, devnet.Unmasked())
	if err != nil {
		return err
	}
	if paid.GetStatus() != controlv1.PaymentStatus_PAYMENT_STATUS_SUCCEEDED {
		return fmt.Errorf("the payment %s: %s", devnet.StatusName(paid.GetStatus()), paid.GetFailureReason())
	}
	s.showRoute("alice", paid.GetRoute())
	s.Step("Bob reveals the preimage: the payment settles, and every deposit goes back")
	s.Detail("preimage: %s", paid.GetPreimage())
	return s.stillOpen(ctx, "alice", "dave", "charlie", "bob")
}
