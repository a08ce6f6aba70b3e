package channel

import "errors"

// ErrStateLost says that the peer proved our stored state to be revoked.
// Publishing it would hand the whole channel to the peer.
var ErrStateLost = errors.New("the peer proved that this node's database is old")

const maxCommitments = 1 << 48

// Resume is what each side says first on a connection.
type Resume struct {
	// Number is that of the sender's newest commitment.
	Number uint64
	// Revoked counts the receiver's revocations that the sender holds.
	Revoked    uint64
	LastSecret [32]byte
	Leading    bool
}

// Resend is the one message, if any, that the peer missed.
type Resend struct {
	Commit      *Commit
	Countersign *Countersign
	Revoke      *Revoke
}

// Disconnect forgets whose turn it is.
func (m *Machine) Disconnect() { m.session = session{} }

// Resumed reports whether the machine is running on a connection.
func (m *Machine) Resumed() bool { return m.session.resumed }

// Resume tells the peer where we stand.
func (m *Machine) Resume() *Resume {
	r := &Resume{Number: m.Ours().Number, Revoked: m.Agreed.Number, Leading: m.leading()}
	if r.Revoked > 0 {
		r.LastSecret, _ = m.Revoked.Secret(r.Revoked - 1)
	}
	return r
}

// Outdated reports whether r proves that our newest commitment is revoked.
func (m *Machine) Outdated(r *Resume) bool {
	return r.Revoked > m.Ours().Number && r.Revoked < maxCommitments && r.LastSecret == m.keys.Secret(r.Revoked-1)
}

// PeerResumed compares the peer's position with ours. A round that was cut
// short goes on. With none, the turn is the opener's.
func (m *Machine) PeerResumed(r *Resume) (resend Resend, err error) {
	n := m.Agreed.Number
	if m.session.resumed {
		return resend, violation("the peer resumed twice")
	}
	if m.Outdated(r) {
		return resend, ErrStateLost
	}
	at := func(number, revoked uint64) bool { return r.Number == number && r.Revoked == revoked }
	turn := false
	switch {
	case m.leading() && at(n, n) && !r.Leading:
		resend.Commit, err = m.commit()
	case m.following() && at(n, n) && r.Leading:
		resend.Countersign, err = m.countersign(&m.Round.Next)
	case m.Round == nil && n > 0 && at(n, n-1):
		resend.Revoke = m.revoke(n - 1)
	case m.leading() && at(n+1, n), m.following() && at(n+1, n+1):
		// The peer resends.
	case m.Round == nil && at(n, n):
		turn = m.Local == Opener && !r.Leading
	default:
		err = violation("the peer is at commitment %d with %d revoked, and we are at %d", r.Number, r.Revoked, n)
	}
	if err == nil {
		m.setTurn(turn)
	}
	return resend, err
}
