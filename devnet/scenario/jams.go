package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// The stories in which attackers hold a channel, and let nothing expire.
var (
	slotJam = Scenario{
		Name:      "slot-jam",
		Summary:   "payments of 1 sat fill every slot: with rent, that costs as much as holding the whole channel",
		Protocols: anyProtocol,
		network:   fewSlots,
		play:      playSlotJam,
		promises:  []promise{noFreeJam},
	}
	depositFreeze = Scenario{
		Name:       "deposit-freeze",
		Summary:    "a sender asks for huge deposits and never pays: with rent, the attackers pay for all that they freeze",
		Protocols:  anyProtocol,
		paperGamma: true,
		play:       playDepositFreeze,
		promises:   []promise{noFreeJam},
	}
	unansweredLeases = Scenario{
		Name:      "unanswered-leases",
		Summary:   "a payee sits on its leases: the forwarders are free when the grace ends, and its stakes burn",
		Protocols: rentOnly,
		play:      playUnansweredLeases,
		promises:  []promise{noFreeJam, mutual},
	}
)

// longestHold is the blocks for which a payee can hold without a timeout.
const longestHold = finalExpiry - 1

// holdFor mines while the payee holds, and lets every node have the last block
// before the story goes on. So all of them count the same rent.
func (s *Stage) holdFor(ctx context.Context, blocks penalty.Blocks) error {
	s.paused = true
	return s.skipTo(ctx, s.height.Plus(blocks))
}

// releaseLate has a Bob who withholds cancel in the last block, in the mode given.
func (s *Stage) releaseLate(ctx context.Context, mode string, transfers ...*transfer) error {
	if err := s.holdFor(ctx, longestHold); err != nil {
		return err
	}
	s.Step("Block %d, 1 before expiry: Bob cancels, and everyone is refunded", s.height+longestHold)
	if err := s.Misbehave(ctx, "bob", mode); err != nil {
		return err
	}
	for _, t := range transfers {
		if err := devnet.Wait(ctx, "alice to be refunded", t.is(failed)); err != nil {
			return err
		}
	}
	return s.stillOpen(ctx, example.path...)
}

// tableRent is what the example owes on each channel after 39 blocks, from the protocol's table.
var tableRent = [...]uint64{7_489, 15_056, 22_701}

func playLateReleaseWithRent(ctx context.Context, s *Stage) error {
	s.Step("Alice sends Bob 100,000 sat. Bob means to hold it for as long as he can without a penalty:")
	t, err := s.withheld(ctx, example)
	if err != nil {
		return err
	}
	if err := s.releaseLate(ctx, "late-release", t); err != nil {
		return err
	}
	s.Step("Each release came with a bill, for the weight of its channel and of all before it")
	for i, want := range tableRent {
		payer, payee := example.path[i], example.path[i+1]
		ledger, err := s.Node(payee).FullLedger(ctx)
		if err != nil {
			return err
		}
		s.Detail("%s pays %s %s sat of rent", title(payee), title(payer), sats(ledger.GetRentPaidMsat()))
		if ledger.GetRentPaidMsat() != want {
			s.fault("%s should have paid %s sat of rent", payee, sats(want))
		}
	}
	return nil
}

// slots keeps the jam short to play. A slot weighs its share of the capacity, so
// filling them all costs the same however many there are.
const slots = 30

func fewSlots(v Variant) *topology.Topology {
	t := paperLine(v)
	t.Options["maxlocks"] = fmt.Sprint(slots)
	return t
}

// conspire makes Alice and Bob one attacker, with Bob in the mode given.
func (s *Stage) conspire(ctx context.Context, mode string) error {
	s.Blame("alice")
	return s.Misbehave(ctx, "bob", mode)
}

// sendMany does not wait for the payments.
func (s *Stage) sendMany(ctx context.Context, count int, o order) (transfers []*transfer, _ error) {
	for range count {
		t, err := s.send(ctx, o)
		if err != nil {
			return nil, err
		}
		transfers = append(transfers, t)
	}
	return transfers, nil
}

func playSlotJam(ctx context.Context, s *Stage) error {
	s.Step("Alice and Bob are one attacker. She sends him 1 sat %d times, once for each slot of a channel, and he holds them all. Each locks:", slots)
	if err := s.conspire(ctx, "withhold"); err != nil {
		return err
	}
	transfers, err := s.sendMany(ctx, slots, order{path: example.path, value: 1000})
	if err != nil {
		return err
	}
	for _, t := range transfers {
		if err := devnet.Wait(ctx, "the payments to reach bob", t.arrived); err != nil {
			return err
		}
	}
	if err := errors.Join(s.Settle(ctx), s.showRoute(ctx, transfers[0]), s.measureCapital(ctx)); err != nil {
		return err
	}
	if err := s.jammed(ctx, "dave", "charlie", 1_000_000, "slot"); err != nil {
		return err
	}
	return s.releaseLate(ctx, "late-release", transfers...)
}

// jammed has an honest node try to pay its neighbour. Their channel must refuse, for the cause given.
func (s *Stage) jammed(ctx context.Context, from, to string, value penalty.MSat, cause string) error {
	s.Step("%s–%s is jammed: %s cannot pay %s %s sat", title(from), title(to), title(from), title(to), sats(value))
	return s.refusedFor(ctx, order{path: []string{from, to}, value: value}, cause)
}

// refusedFor sends a payment that its first channel has no room for.
func (s *Stage) refusedFor(ctx context.Context, o order, cause string) error {
	o.refused, o.once = true, true
	t, err := s.send(ctx, o)
	if err != nil {
		return err
	}
	if err := s.refunded(ctx, t); err != nil {
		return err
	}
	refused, err := t.sender.Payment(ctx, t.hash)
	if err == nil && !strings.Contains(refused.GetFailureReason(), cause) {
		s.fault("the refusal does not say %q", cause)
	}
	return err
}

var (
	// freeze is 40,000 sat with a mask that asks every node for a deposit of about 9,000,000 sat.
	freeze = order{path: example.path, value: 40_000_000, psi: 7_500_000_000}
	// bulk freezes as much where there are no deposits.
	bulk = order{path: example.path, value: 9_000_000_000}
)

// frozenOut is more than a frozen side has left.
const frozenOut = 1_000_000_000

func playDepositFreeze(ctx context.Context, s *Stage) error {
	if err := s.conspire(ctx, "withhold"); err != nil {
		return err
	}
	var t *transfer
	var err error
	frozen, neighbour := "charlie", "dave"
	switch protocol := s.Topology.Protocol; protocol {
	case channel.HTLC:
		s.Step("Alice and Bob are one attacker. %v has no deposits to freeze, so they do the nearest thing: she sends 9,000,000 sat, and he holds it:", protocol)
		frozen, neighbour = neighbour, frozen
		t, err = s.lock(ctx, bulk)
	case channel.HTLC1:
		s.Step("Alice and Bob are one attacker. Her mask asks for huge deposits. Under %v those come only with a payment, so she locks 40,000 sat too:", protocol)
		t, err = s.lock(ctx, freeze)
	default:
		s.Step("Alice and Bob are one attacker. She offers him 40,000 sat with a mask that asks for huge deposits, and never pays. He does not cancel:")
		t, err = s.unpaid(ctx, freeze)
	}
	if err != nil {
		return err
	}
	if err := errors.Join(s.measureCapital(ctx), s.jammed(ctx, frozen, neighbour, frozenOut, "is missing")); err != nil {
		return err
	}
	return s.releaseLate(ctx, "late-release", t)
}

// unanswered leases make a burn output that is well above dust.
const unanswered = 10

func playUnansweredLeases(ctx context.Context, s *Stage) error {
	s.Step("Alice and Bob are one attacker. She offers him 100,000 sat %d times. He signs for each lease, and neither deposits nor rejects:", unanswered)
	if err := s.conspire(ctx, "no-answer"); err != nil {
		return err
	}
	transfers, err := s.sendMany(ctx, unanswered, order{path: example.path, value: payment, once: true})
	if err != nil {
		return err
	}
	if err := devnet.Wait(ctx, "the leases to reach bob", s.hasLeases("charlie", "bob", unanswered)); err != nil {
		return err
	}
	if err := s.showRoute(ctx, transfers[0]); err != nil {
		return err
	}
	s.Step("No block is mined. Before his own grace ends, in about 15 seconds, Charlie rejects upstream")
	if err := devnet.Wait(ctx, "charlie to reject the leases", s.watching(s.emptied("alice", "dave", "charlie"))); err != nil {
		return err
	}
	if err := errors.Join(s.refunded(ctx, transfers[0]), s.stillOpen(ctx, "alice", "dave", "charlie"), s.feesCoverGrace(ctx)); err != nil {
		return err
	}

	if err := s.holdFor(ctx, finalExpiry+quiet); err != nil {
		return err
	}
	if err := s.hasLeases("charlie", "bob", unanswered)(ctx); err != nil {
		return err
	}
	s.Step("%d blocks later the leases are still on Charlie–Bob: with no deposit they do not expire, and force no close", finalExpiry+quiet)
	c, err := s.blockedClose(ctx, "charlie", "bob", "leases")
	if err != nil {
		return err
	}
	return c.burn(ctx, unanswered*s.tariff().price(example)[2].stake)
}

// hasLeases is a condition.
func (s *Stage) hasLeases(payer, payee string, count int) func(context.Context) error {
	return func(ctx context.Context) error {
		c, err := s.Node(payer).ChannelWith(ctx, s.Node(payee))
		if err == nil && len(c.GetLeases()) != count {
			err = fmt.Errorf("%s–%s has %d leases, not %d", payer, payee, len(c.GetLeases()), count)
		}
		return err
	}
}

// feesCoverGrace tests the first promise while the attackers have lost nothing but attempt fees.
func (s *Stage) feesCoverGrace(ctx context.Context) error {
	var paid int64
	for name, a := range s.actors {
		if !a.dishonest {
			continue
		}
		now, err := s.Node(name).Balance(ctx)
		if err != nil {
			return err
		}
		paid += int64(a.start.Channels) - int64(now.Channels+now.Staked)
	}
	_, due := s.holds()
	s.Detail("so far the attackers have paid %d msat in attempt fees, beside ρ · weight · time = %d msat", paid, due)
	if paid < due {
		s.fault("attempt fees do not pay for the grace")
	}
	return nil
}
