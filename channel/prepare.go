package channel

// numberedPoint is one of our per-commitment points. Each is needed in two rounds.
type numberedPoint struct {
	number uint64
	point  PubKey
}

func (m *Machine) point(number uint64) PubKey {
	p := &m.points[number%uint64(len(m.points))]
	if p.number != number || p.point == (PubKey{}) {
		*p = numberedPoint{number, PointOf(m.secret(number))}
	}
	return p.point
}

// secretRun is the last of 2^runBits secrets, from which the others take few hashes.
type secretRun struct {
	last   uint64
	secret [32]byte
}

const runBits = 8

func (m *Machine) secret(number uint64) [32]byte {
	if last := number | (1<<runBits - 1); m.run.last != last {
		m.run = secretRun{last, m.keys.Secret(last)}
	}
	return descendChain(m.run.secret, runBits, number)
}

// Prepare derives the keys of one commitment that the next message will call
// for, and reports whether any was left. Keys are most of a small round's work,
// and do not depend on its updates. Calling it is optional, and changes no result.
func (m *Machine) Prepare() bool {
	next := m.Ours().Number + 1
	if m.Round == nil && m.builder.prepare(&Spec{Holder: m.Local.Other(), Number: next, Point: m.PeerPoints[1]}) {
		return true
	}
	m.point(next + 1)
	return m.builder.prepare(&Spec{Holder: m.Local, Number: next, Point: m.point(next)})
}

func (b *Builder) prepare(spec *Spec) bool {
	if b.preparedKeys(spec) != nil {
		return false
	}
	keys, err := b.deriveKeys(spec, true)
	b.prepared[spec.Holder].Store(keys)
	return err == nil // Build will report it
}

func (b *Builder) preparedKeys(spec *Spec) *commitmentKeys {
	if keys := b.prepared[spec.Holder].Load(); keys != nil && keys.point == spec.Point {
		return keys
	}
	return nil
}
