package channel

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Commit opens a round.
type Commit struct {
	Number     uint64
	Updates    []Update
	Signatures Signatures
}

// Countersign answers a Commit.
type Countersign struct {
	Signatures Signatures
	Revoke     Revoke
}

// Revoke gives up a commitment, and names the point for the one after next.
type Revoke struct {
	Secret    [32]byte
	NextPoint PubKey
}

// Draft starts our updates for the next round.
func (m *Machine) Draft() *Draft { return m.Rules.Draft(&m.Agreed, m.Local) }

// Lead signs a draft made in this turn.
func (m *Machine) Lead(d *Draft) (*Commit, error) {
	if !m.session.turn || d.Empty() || d.by != m.Local || d.next.Number != m.Agreed.Number+1 {
		return nil, errors.New("a round needs the turn and a fresh draft with an update")
	}
	m.Round = &Round{Leader: m.Local, Updates: d.updates, Next: d.next}
	m.setTurn(false)
	return m.commit()
}

// commit signs again for a retransmission. Signatures are deterministic.
func (m *Machine) commit() (*Commit, error) {
	sigs, err := m.sign(&m.Round.Next)
	if err != nil {
		return nil, err
	}
	return &Commit{Number: m.Round.Next.Number, Updates: m.Round.Updates, Signatures: sigs}, nil
}

// Follow checks the peer's Commit and answers it. The updates are then in
// m.Round, and not yet irrevocable. After an error nothing has changed.
func (m *Machine) Follow(c *Commit) (*Countersign, error) {
	switch {
	case !m.session.resumed || m.session.turn || m.Round != nil:
		return nil, violation("the peer signed out of turn")
	case c.Number != m.Agreed.Number+1 || len(c.Updates) == 0:
		return nil, violation("the peer signed commitment %d with %d updates after commitment %d", c.Number, len(c.Updates), m.Agreed.Number)
	}
	d := m.Rules.Draft(&m.Agreed, m.Local.Other())
	d.updates = slices.Grow(d.updates, len(c.Updates))
	for _, u := range c.Updates {
		if err := d.Apply(u); err != nil {
			return nil, violation("the peer's update is refused: %v", err)
		}
	}
	// Our signatures are made meanwhile, and thrown away if the peer's are bad.
	var (
		answer           *Countersign
		refused, signErr error
	)
	ours := m.toVerify(&d.next)
	m.builder.all(2, len(ours.Contracts) > batchSize, func(i int) {
		if i == 0 {
			refused = m.verify(ours, c.Signatures)
		} else {
			answer, signErr = m.countersign(&d.next)
		}
	})
	if err := cmp.Or(refused, signErr); err != nil {
		return nil, err
	}
	m.Round = &Round{Leader: m.Local.Other(), Updates: d.updates, Next: d.next}
	m.Signatures = c.Signatures
	return answer, nil
}

func (m *Machine) countersign(next *State) (*Countersign, error) {
	sigs, err := m.sign(next)
	if err != nil {
		return nil, err
	}
	return &Countersign{Signatures: sigs, Revoke: *m.revoke(next.Number - 1)}, nil
}

// Countersigned ends the round that we lead, and returns it, now irrevocable.
func (m *Machine) Countersigned(c *Countersign) (*Revoke, *Round, error) {
	if !m.session.resumed || !m.leading() {
		return nil, nil, violation("the peer countersigned no round of ours")
	}
	if err := m.verify(m.toVerify(&m.Round.Next), c.Signatures); err != nil {
		return nil, nil, err
	}
	round, err := m.finish(&c.Revoke)
	if err != nil {
		return nil, nil, err
	}
	m.Signatures = c.Signatures
	return m.revoke(m.Agreed.Number - 1), round, nil
}

// PeerRevoked ends the round that we follow, and returns it, now irrevocable.
func (m *Machine) PeerRevoked(r *Revoke) (*Round, error) {
	if !m.session.resumed || !m.following() {
		return nil, violation("the peer revoked outside a round")
	}
	return m.finish(r)
}

func (m *Machine) finish(r *Revoke) (*Round, error) {
	if m.putOff == nil && (PointOf(r.Secret) != m.PeerPoints[0] || !r.NextPoint.Valid()) {
		return nil, violation("the peer's revocation of commitment %d is wrong", m.Agreed.Number)
	}
	if err := m.Revoked.Add(r.Secret); err != nil {
		return nil, violation("the peer's revocation of commitment %d is wrong: %v", m.Agreed.Number, err)
	}
	round := m.Round
	m.Agreed, m.Round = round.Next, nil
	m.PeerPoints = [2]PubKey{m.PeerPoints[1], r.NextPoint}
	m.setTurn(round.Leader != m.Local)
	return round, nil
}

func (m *Machine) sign(next *State) (sigs Signatures, err error) {
	if m.putOff != nil {
		return sigs, nil
	}
	if sigs, err = m.builder.Sign(m.TheirSpec(next)); err != nil {
		err = fmt.Errorf("sign commitment: %w", err)
	}
	return sigs, err
}

func (m *Machine) toVerify(next *State) Spec {
	if m.putOff != nil {
		return Spec{}
	}
	return m.OurSpec(next)
}

func (m *Machine) verify(ours Spec, sigs Signatures) error {
	if m.putOff != nil {
		return nil
	}
	if err := m.builder.Verify(ours, sigs); err != nil {
		return violation("the peer's signatures on commitment %d are refused: %v", ours.Number, err)
	}
	return nil
}

func (m *Machine) revoke(number uint64) *Revoke {
	r := &Revoke{Secret: m.secret(number)}
	if m.putOff == nil {
		r.NextPoint = m.point(number + 2)
	}
	return r
}
