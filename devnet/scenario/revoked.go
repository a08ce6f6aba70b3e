package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

var revokedState = Scenario{
	Name:     "revoked-state",
	Summary:  "a revoked commitment is published, then its second-stage transactions: justice takes everything",
	Variants: slices.Concat(payeeFirst, []Variant{{Payee, true}, {Payer, true}}),
	network:  revokedNetwork,
	play:     playRevokedState,
}

// directDeposit is Bob's for the example's amount from a neighbour: 0.001 a
// minute for 400 minutes.
const directDeposit = 40_000_000

// stale is the state that the cheater goes back to, in msat.
type stale struct{ payment, deposit, stake, fee penalty.MSat }

// staleState has a larger payment with rent, or the burn output would be dust.
func (s *Stage) staleState() stale {
	if !s.rented() {
		return stale{payment: payment, deposit: directDeposit}
	}
	t := s.tariff().price(order{path: []string{"alice", "bob"}, value: large.value})[0]
	return stale{large.value, penalty.MSat(t.deposit), penalty.MSat(t.stake), penalty.MSat(t.fee)}
}

func cheaterAndVictim(v Variant) (cheater, victim string) {
	if v.Commitment == Payer {
		return "alice", "bob"
	}
	return "bob", "alice"
}

// revokedNetwork keeps the default to_self_delay, which is the victim's time to
// come back. The victim opens, so no fee comes out of what justice takes.
func revokedNetwork(v Variant) *topology.Topology {
	cheater, victim := cheaterAndVictim(v)
	t := row("alice", "bob")
	t.Options, t.Channels[0].Nodes = nil, [2]string{victim, cheater}
	return t
}

func playRevokedState(ctx context.Context, s *Stage) error {
	cheater, victim := cheaterAndVictim(s.variant)
	value := s.staleState().payment
	s.Step("Alice pays a hold invoice of Bob's, for %s sat. With both contracts locked, %s copies the node's database:", sats(value), title(cheater))
	t, d, err := s.lockLast(ctx, order{path: []string{"alice", "bob"}, value: value, hold: true})
	if err != nil {
		return err
	}
	restore, err := s.Backup(ctx, cheater)
	if err != nil {
		return err
	}
	balance, err := s.revoke(ctx, t)
	if err != nil {
		return err
	}
	s.Expect(victim, Gain{Disputes: balance})
	s.Expect(cheater, Gain{Disputes: -balance})
	s.Blame(cheater)
	s.actors[cheater].restored = true

	s.Step("%s goes offline. %s puts the old database back, and publishes the revoked commitment", title(victim), title(cheater))
	if err := errors.Join(s.Stop(ctx, victim), restore(ctx)); err != nil {
		return err
	}
	if err := d.cheat(ctx, t); err != nil {
		return err
	}
	if s.variant.Awake {
		s.Step("%s is back before it confirms", title(victim))
		return d.justice(ctx, victim)
	}
	if err := d.secondStage(ctx); err != nil {
		return err
	}
	s.Step("All of that must wait 144 blocks before %s can spend it. %s comes back, and reads the blocks", title(cheater), title(victim))
	return d.justice(ctx, victim)
}

// revoke ends the payment in the way that the cheater will regret, and gives the
// cheater's balance afterwards.
func (s *Stage) revoke(ctx context.Context, t *transfer) (balance int64, err error) {
	old := s.staleState()
	value, fee := int64(old.payment), int64(old.fee)
	balance = int64(topology.DefaultBalance) * 1000
	if s.variant.Commitment == Payer {
		s.Step("Bob settles, which revokes that state. In it, Alice could take the payment and Bob's deposit by timeout")
		s.Expect("alice", Gain{Payments: -value})
		s.Expect("bob", Gain{Payments: value})
		balance, err = balance-value-fee, t.settle(ctx)
	} else {
		s.Step("Bob cancels, which refunds Alice and revokes that state. In it, he could still take the payment with x")
		balance, err = balance+fee, t.cancel(ctx)
	}
	if err != nil {
		return 0, err
	}
	return balance, errors.Join(s.stillOpen(ctx, "alice", "bob"), s.Settle(ctx))
}

func (d *dispute) cheat(ctx context.Context, t *transfer) error {
	if d.variant.Commitment == Payee {
		if err := t.settle(ctx); err != nil {
			return err
		}
	}
	return d.force(ctx, d.variant.Commitment)
}

func (d *dispute) secondStage(ctx context.Context) error {
	if err := d.closedBy(ctx, d.variant.Commitment, "it confirms, and then the second-stage transactions"); err != nil {
		return err
	}
	old := d.staleState()
	if d.variant.Commitment == Payer {
		return d.claimed(ctx, claim{value: old.payment, what: "Alice moves the payment"}, claim{value: old.deposit, what: "Alice moves Bob's deposit"})
	}
	return d.claimed(ctx, claim{old.payment, "x", "Bob moves the payment"}, claim{old.deposit, "x", "Bob moves his deposit"})
}

// justice starts the victim, and follows the cheater's balance, both
// contracts and any burn output into a wallet.
func (d *dispute) justice(ctx context.Context, victim string) error {
	if err := d.Start(ctx, victim); err != nil {
		return err
	}
	closing, err := d.mineUntilSpent(ctx, d.funding, "the revoked commitment to confirm")
	if err != nil {
		return err
	}
	if d.commitment = closing.tx; d.variant.Awake {
		d.Show(closing.tx.TxID(), "the revoked commitment")
	}
	old := d.staleState()
	cheaters := topology.DefaultBalance.MSat() + old.fee - old.deposit - 2*old.stake
	if d.variant.Commitment == Payer {
		cheaters = topology.DefaultBalance.MSat() - old.fee - old.payment - old.stake
	}
	spoils := []claim{{value: cheaters, what: "the cheater's balance"}, {value: old.payment, what: "the payment"}, {value: old.deposit, what: "the deposit"}}
	if d.rented() {
		spoils = append(spoils, claim{value: 3 * old.stake, what: "the burn output"})
	}
	for _, c := range spoils {
		point, err := d.output(c.value)
		if err != nil {
			return err
		}
		taken, stages, err := d.follow(ctx, point, c.value.Sat())
		if err != nil {
			return err
		}
		from := [...]string{"the commitment", "its second stage"}[min(stages, 1)]
		d.Show(taken.tx.TxID(), fmt.Sprintf("justice takes %s from %s, %s sat", c.what, from, amount.Group(c.value.Sat())))
	}
	return nil
}

// follow mines until an output has left the channel's scripts. A second-stage
// transaction pays its whole value to a script, at the index of its input.
func (d *dispute) follow(ctx context.Context, point wire.OutPoint, value penalty.Sat) (taken spend, stages int, err error) {
	for ; ; stages++ {
		if taken, err = d.mineUntilSpent(ctx, point, "justice"); err != nil {
			return taken, stages, err
		}
		if outputs := taken.tx.TxOut; taken.input >= len(outputs) || outputs[taken.input].Value != int64(value) {
			return taken, stages, nil
		}
		point = wire.OutPoint{Hash: taken.tx.TxHash(), Index: uint32(taken.input)}
	}
}
