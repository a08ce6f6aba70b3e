package channel

// A simulation that holds both ends of a channel can spare itself the signatures
// and the per-commitment points of all the commitments that are never published.

// PutOffSigning has the machine neither make nor check those in its rounds. peer
// must do the same, and is the other end: no daemon has that.
func (m *Machine) PutOffSigning(peer *Machine) { m.putOff = peer }

// CatchUp gives the channel the very signatures and points that the peer would
// have sent. It does nothing unless signing was put off.
func (m *Machine) CatchUp() (err error) {
	if peer := m.putOff; peer != nil {
		m.PeerPoints = [2]PubKey{peer.keys.Point(m.Agreed.Number), peer.keys.Point(m.Agreed.Number + 1)}
		m.Signatures, err = peer.builder.Sign(m.OurSpec(m.Ours()))
	}
	return err
}
