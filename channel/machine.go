package channel

import "fmt"

// Channel is all that one side must store. It has to be durable before any
// message that a Machine returns is sent.
type Channel struct {
	Rules Rules `cbor:"1,keyasint"`
	Local Side  `cbor:"2,keyasint"`
	// Agreed is irrevocable: both sides have revoked every state before it.
	Agreed State `cbor:"3,keyasint"`
	// Round is the step to the next state, if one is under way.
	Round *Round `cbor:"4,keyasint,omitempty"`
	// Signatures are the peer's, on our newest commitment.
	Signatures Signatures `cbor:"5,keyasint"`
	// PeerPoints belong to the peer's commitments for Agreed and the state after.
	PeerPoints [2]PubKey   `cbor:"6,keyasint"`
	Revoked    SecretStore `cbor:"7,keyasint"`
}

// Round is one side's batch of updates on its way to being irrevocable.
type Round struct {
	Leader  Side     `cbor:"1,keyasint"`
	Updates []Update `cbor:"2,keyasint"`
	Next    State    `cbor:"3,keyasint"`
}

func (c *Channel) leading() bool   { return c.Round != nil && c.Round.Leader == c.Local }
func (c *Channel) following() bool { return c.Round != nil && c.Round.Leader != c.Local }

// Ours is the state of the commitment that this side can publish.
func (c *Channel) Ours() *State {
	if c.following() {
		return &c.Round.Next
	}
	return &c.Agreed
}

// Newest is the state that the channel is heading for.
func (c *Channel) Newest() *State {
	if c.Round != nil {
		return &c.Round.Next
	}
	return &c.Agreed
}

// Live lists the states that either side could still publish, oldest first.
func (c *Channel) Live() []*State {
	if c.Round != nil {
		return []*State{&c.Agreed, &c.Round.Next}
	}
	return []*State{&c.Agreed}
}

// Machine runs a Channel in strictly alternating turns. The side that has the
// turn leads a round of three messages, after which the turn passes:
//
//	leader                  follower
//	Commit       ------->   signatures for state n+1
//	             <-------   Countersign: the same, and n revoked
//	Revoke       ------->   n revoked
//
// Updates never cross, so there is one sequence of states and each update is
// checked against exactly the state that it changes.
type Machine struct {
	*Channel
	keys    *Keyring
	builder *Builder
	session session
	points  [4]numberedPoint
	run     secretRun
	// putOff is nil in a daemon.
	putOff *Machine
}

// session is the part that ends with the connection.
type session struct {
	resumed   bool
	turn      bool
	asked     bool // we asked for the turn
	peerAsked bool
}

// NewMachine runs c, which it changes in place.
func NewMachine(c *Channel, keys *Keyring, each ForEach) (*Machine, error) {
	builder, err := NewBuilder(&c.Rules.Params, c.Local, keys, each)
	if err != nil {
		return nil, fmt.Errorf("channel keys: %w", err)
	}
	return &Machine{Channel: c, keys: keys, builder: builder}, nil
}

// Builder makes the channel's transactions.
func (m *Machine) Builder() *Builder { return m.builder }

// OurSpec describes our commitment for s.
func (m *Machine) OurSpec(s *State) Spec { return m.spec(s, m.Local, m.point(s.Number)) }

// TheirSpec describes the peer's commitment for a live state.
func (m *Machine) TheirSpec(s *State) Spec {
	return m.spec(s, m.Local.Other(), m.PeerPoints[s.Number-m.Agreed.Number])
}

func (m *Machine) spec(s *State, holder Side, point PubKey) Spec {
	return Spec{
		Holder: holder, Number: s.Number, Point: point,
		Balances: s.Balances, FeeRate: s.FeeRate, Contracts: s.Contracts(m.Rules.Protocol), Burn: s.Burn(),
	}
}

// HasTurn reports whether this side may lead a round now.
func (m *Machine) HasTurn() bool { return m.session.turn }

// Waiting reports whether the peer owes us a message.
func (m *Machine) Waiting() bool { return m.session.resumed && (m.Round != nil || m.session.asked) }

// AskTurn reports whether to send a request for the turn. None is needed while
// the turn is ours or on its way.
func (m *Machine) AskTurn() bool {
	if !m.session.resumed || m.session.turn || m.Waiting() {
		return false
	}
	m.session.asked = true
	return true
}

// TurnAsked notes the peer's request. One that crossed the turn is dropped.
func (m *Machine) TurnAsked() { m.session.peerAsked = m.session.turn }

// TurnWanted reports whether the peer has asked for the turn that we hold.
func (m *Machine) TurnWanted() bool { return m.session.peerAsked }

// Yield gives up the turn, and reports whether it was ours.
func (m *Machine) Yield() bool {
	ours := m.session.turn
	if ours {
		m.setTurn(false)
	}
	return ours
}

// TurnYielded takes the turn that the peer has passed.
func (m *Machine) TurnYielded() error {
	if !m.session.resumed || m.session.turn || m.Round != nil {
		return violation("the peer passed a turn that it did not hold")
	}
	m.setTurn(true)
	return nil
}

func (m *Machine) setTurn(ours bool) { m.session = session{resumed: true, turn: ours} }
