package peers

// InvoiceFeature400 says that a node reads invoices which require feature 400.
// The first release does not.
const InvoiceFeature400 Features = 1 << 0

// AnyLacks reports whether some connected peer lacks a feature that this node offers.
func (m *Manager) AnyLacks(f Features) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		if l := p.live(); l != nil && l.Features()&f != f {
			return true
		}
	}
	return false
}
