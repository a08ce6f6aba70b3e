package scenario

import (
	"context"
	"fmt"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The stories in which no channel closes.
var (
	pay = Scenario{
		Name:    "pay",
		Summary: "an honest payment settles, and only routing fees move",
		play:    playPay,
	}
	cancel = Scenario{
		Name:    "cancel",
		Summary: "the payee cancels, and everyone is refunded off chain",
		play:    playCancel,
	}
	payeeForfeits = Scenario{
		Name:    "payee-forfeits",
		Summary: "the payee gives up its deposit off chain: all are compensated, and no channel closes",
		play:    playPayeeForfeits,
	}
	lateRelease = Scenario{
		Name:     "late-release",
		Summary:  "the payee cancels just before expiry and pays nothing: HTLC-GP's known limit. With rent it pays",
		play:     playLateRelease,
		withRent: playLateReleaseWithRent,
		promises: []promise{noFreeJam},
	}
)

// ends sends a payment, and waits for it to end with a status.
func (s *Stage) ends(ctx context.Context, o order, status controlv1.PaymentStatus) (*controlv1.Payment, error) {
	t, err := s.send(ctx, o)
	if err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, "the payment to end as "+devnet.StatusName(status), t.is(status)); err != nil {
		return nil, err
	}
	if err := s.showRoute(ctx, t); err != nil {
		return nil, err
	}
	return t.sender.Payment(ctx, t.hash)
}

func playPay(ctx context.Context, s *Stage) error {
	s.expectPaid("alice", "bob")

	s.Step("Alice pays Bob 100,000 sat. Deposits are locked backward from Bob, then payments forward from Alice:")
	paid, err := s.ends(ctx, example, succeeded)
	if err != nil {
		return err
	}
	s.Step("Bob reveals the preimage x: the payment settles, and every deposit goes back")
	s.Detail("preimage: %s", paid.GetPreimage())
	return s.stillOpen(ctx, example.path...)
}

func playCancel(ctx context.Context, s *Stage) error {
	s.Step("Alice pays a hold invoice of Bob's, for 100,000 sat. Both rounds lock:")
	t, err := s.lock(ctx, heldExample)
	if err != nil {
		return err
	}
	s.Step("Bob cancels. On each channel in turn the payee shows r and its own s, and both sides take their money back")
	if err := t.cancel(ctx); err != nil {
		return err
	}
	if err := s.refunded(ctx, t); err != nil {
		return err
	}
	return s.stillOpen(ctx, example.path...)
}

// refunded waits until the sender has its payment back, and tells the reason that it was given.
func (s *Stage) refunded(ctx context.Context, t *transfer) error {
	if err := devnet.Wait(ctx, t.sender.Name+" to be refunded", t.is(failed)); err != nil {
		return err
	}
	ended, err := t.sender.Payment(ctx, t.hash)
	s.Detail("%s's payment failed: %s", title(t.sender.Name), ended.GetFailureReason())
	return err
}

func playPayeeForfeits(ctx context.Context, s *Stage) error {
	s.expectBobPenalised()

	s.Step("Alice sends Bob 100,000 sat. Bob will show no secret, but does not make Charlie go on chain for the deposit:")
	if err := s.Misbehave(ctx, "bob", "forfeit"); err != nil {
		return err
	}
	if _, err := s.ends(ctx, example, griefed); err != nil {
		return err
	}
	dave, charlie, bob := s.deposits()
	s.Step("With no block mined, Bob forfeits %s sat to Charlie, Charlie %s sat to Dave, and Dave %s sat to Alice",
		sats(bob), sats(charlie), sats(dave))
	return s.stillOpen(ctx, example.path...)
}

func playLateRelease(ctx context.Context, s *Stage) error {
	s.Step("Alice sends Bob 100,000 sat. Bob means to hold it for as long as he can without a penalty:")
	if err := s.Misbehave(ctx, "bob", "late-release"); err != nil {
		return err
	}
	t, err := s.lock(ctx, example)
	if err != nil {
		return err
	}
	if err := s.skipTo(ctx, s.height+finalExpiry-2); err != nil {
		return err
	}
	s.Step("Two blocks before expiry, all of it is still locked:")
	if err := s.measureCapital(ctx); err != nil {
		return err
	}
	if err := s.showCapital(map[string]penalty.MSat{
		"alice": payment + 2*forwardFee, "dave": daveDeposit + payment + forwardFee, "charlie": charlieDeposit + payment, "bob": bobDeposit,
	}); err != nil {
		return err
	}

	s.Step("Block %d, 1 before expiry: Bob cancels, and everyone is refunded", s.height+finalExpiry-1)
	if err := s.Mine(ctx, 1); err != nil {
		return err
	}
	if err := s.refunded(ctx, t); err != nil {
		return err
	}
	if err := s.stillOpen(ctx, example.path...); err != nil {
		return err
	}
	s.Step("Only a timeout is punished. Bob held up the others for %d blocks and pays nothing: it only took %s sat of his own",
		finalExpiry-1, sats(bobDeposit))
	return nil
}

// showCapital tells what measureCapital found, which must be what is wanted.
func (s *Stage) showCapital(want map[string]penalty.MSat) error {
	table := report.Table{{"NODE", "OWN MONEY LOCKED sat"}}
	for _, node := range s.Nodes() {
		locked := s.actors[node.Name].locked
		if locked != want[node.Name] {
			return fmt.Errorf("%s has %d msat locked, not %d", node.Name, locked, want[node.Name])
		}
		table.Add(node.Name, sats(uint64(locked)))
	}
	s.showTable(table)
	return nil
}
