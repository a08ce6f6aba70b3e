package scenario

import (
	"context"
	"fmt"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var payeeGriefs = Scenario{
	Name:    "payee-griefs",
	Summary: "the payee withholds with both rounds locked: it pays, and all upstream are compensated",
	Play:    playPayeeGriefs,
}

// Demo is an honest payment, and then one that Bob withholds.
func Demo() Scenario {
	return Scenario{Name: "demo", Play: func(ctx context.Context, s *Stage) error {
		if err := playPay(ctx, s); err != nil {
			return err
		}
		return playPayeeGriefs(ctx, s)
	}}
}

func playPayeeGriefs(ctx context.Context, s *Stage) error {
	s.Expect("alice", Gain{Disputes: daveDeposit})
	s.Expect("dave", Gain{Disputes: charlieDeposit - daveDeposit})
	s.Expect("charlie", Gain{Disputes: bobDeposit - charlieDeposit})
	s.Expect("bob", Gain{Disputes: -bobDeposit})

	s.Step("Alice sends Bob 100,000 sat, and Bob withholds: he neither settles nor cancels. All this stays locked:")
	if err := s.Misbehave(ctx, "bob", "withhold"); err != nil {
		return err
	}
	held, err := s.lock(ctx)
	if err != nil {
		return err
	}
	s.showRoute("alice", held.GetRoute())

	s.Step("Mining until Bob's contracts expire")
	closing, err := s.forcedClose(ctx, "charlie")
	if err != nil {
		return err
	}
	height, err := s.Height(ctx)
	if err != nil {
		return err
	}
	s.Step("At block %d Charlie closes the channel with Bob, to claim his payment and Bob's deposit on chain", height)
	s.Show(closing.GetClosingTxid(), "Charlie's commitment")

	// The claims must be final before Charlie passes the compensation on.
	griefed := s.Node("alice").PaymentIs(held.GetPaymentHash(), controlv1.PaymentStatus_PAYMENT_STATUS_GRIEFED)
	if err := s.MineUntil(ctx, "the compensation to reach alice", int(penalty.DefaultExpiryDelta), griefed); err != nil {
		return err
	}
	if err := s.showClaims(ctx); err != nil {
		return err
	}
	s.Step("The claims are final. Off chain, Charlie forfeits %s sat to Dave, and Dave %s sat to Alice, who has her payment back",
		amount.Sats(uint64(charlieDeposit)), amount.Sats(uint64(daveDeposit)))
	if err := s.stillOpen(ctx, "alice", "dave", "charlie"); err != nil {
		return err
	}
	s.Detail("Alice–Dave and Dave–Charlie are still open")
	return nil
}

// showClaims points out the transactions that spent both contracts of Charlie's commitment.
func (s *Stage) showClaims(ctx context.Context) error {
	pending, err := s.Node("charlie").PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
	if err != nil {
		return err
	}
	what := map[int64]string{payment / 1000: "Charlie takes back his payment", bobDeposit / 1000: "Charlie takes Bob's deposit"}
	for _, closing := range pending.GetForceClosing() {
		for _, output := range closing.GetOutputs() {
			if text := what[output.GetAmountSat()]; text != "" && output.GetSpentBy() != "" {
				s.Show(output.GetSpentBy(), fmt.Sprintf("%s, %s sat", text, amount.Group(output.GetAmountSat())))
				delete(what, output.GetAmountSat())
			}
		}
	}
	if len(what) > 0 {
		return fmt.Errorf("charlie claimed %d of the 2 contracts on chain", 2-len(what))
	}
	return nil
}
