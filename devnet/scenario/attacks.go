package scenario

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// attack is a story that can be played under every protocol.
type attack struct {
	name string
	// victims are those whom it is aimed at.
	attackers, victims []string
	story              func() (Scenario, error)
}

const (
	griefing   = "payee griefs"
	reversal   = "reverse griefing"
	lateness   = "late release"
	competitor = "competitor"
	jamming    = "slot jam"
	freezing   = "deposit freeze"
)

var attacks = []attack{
	{griefing, []string{"bob"}, []string{"alice", "dave", "charlie"}, told(Scenario{play: attackByGriefing})},
	{reversal, []string{"charlie"}, []string{"bob"}, told(Scenario{play: attackInReverse})},
	{lateness, []string{"bob"}, []string{"alice", "dave", "charlie"}, told(Scenario{play: attackByLateRelease})},
	{competitor, []string{"d"}, []string{"b"}, onSquare},
	{jamming, []string{"alice", "bob"}, []string{"dave", "charlie"}, told(slotJam)},
	{freezing, []string{"alice", "bob"}, []string{"dave", "charlie"}, told(depositFreeze)},
}

func told(s Scenario) func() (Scenario, error) { return func() (Scenario, error) { return s, nil } }

func onSquare() (Scenario, error) {
	t, err := topology.Example("competitor")
	if err == nil {
		t.Options = topology.Options{"toselfdelay": shortDelay}
	}
	return Scenario{network: func(Variant) *topology.Topology { return t }, play: attackCompetitor}, err
}

// holdUp sets a node's mode, locks a payment along the line, and measures what that takes.
func (s *Stage) holdUp(ctx context.Context, attacker, mode string, o order) (*transfer, error) {
	if err := s.Misbehave(ctx, attacker, mode); err != nil {
		return nil, err
	}
	t, err := s.deliver(ctx, o)
	if err != nil {
		return nil, err
	}
	return t, s.measureCapital(ctx)
}

// playOut mines past the last channel's expiry, until the channels between
// names are free again.
func (s *Stage) playOut(ctx context.Context, names ...string) error {
	if err := s.skipTo(ctx, s.height+finalExpiry-quiet); err != nil {
		return err
	}
	return s.MineUntil(ctx, "the attack to end", finalExpiry, s.emptied(names...))
}

func attackByGriefing(ctx context.Context, s *Stage) error {
	if s.Topology.Protocol != channel.HTLC {
		s.expectBobPenalised()
	}
	if _, err := s.holdUp(ctx, "bob", "withhold", example); err != nil {
		return err
	}
	return s.playOut(ctx, "alice", "dave", "charlie")
}

// attackInReverse ends in a timeout under HTLC1.0, which looks upstream as if
// Bob had griefed. So Charlie passes part of his loot on.
func attackInReverse(ctx context.Context, s *Stage) error {
	if s.Topology.Protocol == channel.HTLC1 {
		s.expectBobPenalised()
	}
	t, err := s.holdUp(ctx, "charlie", "refuse-cancel", heldExample)
	if err != nil {
		return err
	}
	if err := t.cancel(ctx); err != nil {
		return err
	}
	return s.playOut(ctx, "alice", "dave", "charlie")
}

func attackByLateRelease(ctx context.Context, s *Stage) error {
	t, err := s.holdUp(ctx, "bob", "late-release", example)
	if err != nil {
		return err
	}
	if err := s.skipTo(ctx, s.height+finalExpiry-2); err != nil {
		return err
	}
	if err := t.arrived(ctx); err != nil {
		return fmt.Errorf("bob did not hold the payment: %w", err)
	}
	if err := s.Mine(ctx, 1); err != nil {
		return err
	}
	return errors.Join(s.refunded(ctx, t), s.stillOpen(ctx, example.path...))
}

// The competitor attack, in msat. Each side of b's channels can spend a little
// under 4,900,000 sat.
const (
	// Without deposits, one self-payment each way fills all four sides.
	plainJam = 4_850_000_000
	// With them, a's side of a–b locks the payment of one direction, and 3.6
	// times that as the deposit of the other. So does c's side of b–c.
	depositJam = 1_055_000_000
	// With rent, γ is a hundredth, and so are the deposits.
	rentJam = 4_680_000_000
	// Each forwarder of depositJam takes 2,055 msat. Its compensation is 1% a block
	// of what it pays on: for 120, 80 and 40 blocks.
	firstCompensation  = 1_266_004_932
	middleCompensation = 844_001_644
	lastCompensation   = 422_000_000

	// honestPayments go between a and c, of the example's amount, half each way.
	honestPayments = 10
	// attackerFee is 5,000 msat and 100 ppm.
	attackerFee = 15_000
)

func attackCompetitor(ctx context.Context, s *Stage) error {
	// Before the attack, b is the cheaper way.
	if err := s.trade(ctx, 2, "b", forwardFee); err != nil {
		return err
	}
	// The accounts begin here, so that they show the attack alone.
	if err := s.openAccounts(ctx); err != nil {
		return err
	}
	jam := penalty.MSat(plainJam)
	if s.rented() {
		jam = rentJam
	} else if s.Topology.Protocol != channel.HTLC {
		jam = depositJam
		s.Expect("a", Gain{Disputes: firstCompensation + lastCompensation})
		s.Expect("b", Gain{Disputes: 2 * middleCompensation})
		s.Expect("c", Gain{Disputes: firstCompensation + lastCompensation})
		s.Expect("d", Gain{Disputes: -2 * (firstCompensation + middleCompensation + lastCompensation)})
	}
	for _, path := range [][]string{{"d", "a", "b", "c", "d"}, {"d", "c", "b", "a", "d"}} {
		o := order{path: path, value: jam, hold: true}
		if _, err := s.deliver(ctx, o); err != nil {
			return err
		}
		if s.rented() {
			s.expectPenalty(path, s.deposit(o, 0, 0), s.deposit(o, 1, 0), s.deposit(o, 2, 0), s.deposit(o, 3, 0))
		}
	}
	if err := s.measureCapital(ctx); err != nil {
		return err
	}
	if err := s.trade(ctx, honestPayments, "d", attackerFee); err != nil {
		return err
	}
	s.diverted = honestPayments
	// Until now d had to forward, to earn its fees.
	if err := s.Misbehave(ctx, "d", "withhold"); err != nil {
		return err
	}
	if err := s.playOut(ctx, "a", "b", "c"); err != nil {
		return err
	}
	// d's channels closed with the first hop of each payment still in them.
	return s.skipTo(ctx, s.height+4*finalExpiry-quiet)
}

// trade has a and c pay each other by routes of their own choice, which must
// turn out to be through via.
func (s *Stage) trade(ctx context.Context, count int, via string, fee int64) error {
	from, to := "a", "c"
	for range count {
		sent := time.Now()
		paid, err := s.payFreely(ctx, from, to)
		if err != nil {
			return err
		}
		if err := s.track(ctx, order{path: []string{from, via, to}, value: payment}, paid.GetPaymentHash(), sent); err != nil {
			return err
		}
		if hops := paid.GetRoute().GetHops(); len(hops) != 2 || s.NameOf(hops[0].GetPubKey()) != via {
			return fmt.Errorf("%s paid %s through %s, not %s", from, to, s.NameOf(hops[0].GetPubKey()), via)
		}
		s.Expect(from, Gain{Payments: -payment - fee})
		s.Expect(via, Gain{Payments: fee})
		s.Expect(to, Gain{Payments: payment})
		from, to = to, from
	}
	return s.Settle(ctx)
}

func (s *Stage) payFreely(ctx context.Context, from, to string) (*controlv1.Payment, error) {
	sender := s.Node(from)
	hash, err := sender.Send(ctx, s.Node(to), payment, devnet.Unmasked())
	if err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, from+" to pay "+to, sender.PaymentIs(hash, succeeded)); err != nil {
		return nil, err
	}
	return sender.Payment(ctx, hash)
}
