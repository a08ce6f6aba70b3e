package gossip

import (
	"errors"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Bounds on a node announcement.
const (
	maxAlias     = 32
	maxAddresses = 4
	maxAddress   = 261 // a host name and a port
)

// Errors of ApplyPolicy and ReadPolicy.
var (
	ErrMalformed      = errors.New("the policy update is malformed")
	ErrUnknownChannel = errors.New("the policy update is for a channel that is not in the graph")
	ErrBadSignature   = errors.New("the policy update has a wrong signature")
)

// fill copies a field of fixed length.
func fill(to, from []byte) bool { return copy(to, from) == len(to) && len(from) == len(to) }

func parsePolicy(m *peerv1.SignedPolicy) (p signedPolicy, ok bool) {
	p.Policy = routing.Policy{
		BaseFee: penalty.MSat(m.GetBaseFeeMsat()), FeePPM: m.GetFeePpm(), Delta: penalty.Blocks(m.GetExpiryDelta()),
		MinAmount: penalty.MSat(m.GetMinAmountMsat()), MaxAmount: penalty.MSat(m.GetMaxAmountMsat()),
		Disabled: m.GetDisabled(), Timestamp: m.GetTimestamp(),
		Scarcity: penalty.Scarcity{Slots: m.GetSlots(), MaxDust: penalty.MSat(m.GetMaxDustMsat()), MaxBurn: penalty.MSat(m.GetMaxBurnMsat())},
	}
	ok = fill(p.Sig[:], m.GetSignature()) && p.Policy.Timestamp > 0
	return p, ok
}

func (p signedPolicy) message() *peerv1.SignedPolicy {
	return &peerv1.SignedPolicy{
		BaseFeeMsat: uint64(p.Policy.BaseFee), FeePpm: p.Policy.FeePPM, ExpiryDelta: uint32(p.Policy.Delta),
		MinAmountMsat: uint64(p.Policy.MinAmount), MaxAmountMsat: uint64(p.Policy.MaxAmount),
		Disabled: p.Policy.Disabled, Timestamp: p.Policy.Timestamp, Signature: p.Sig[:],
		Slots: p.Policy.Scarcity.Slots, MaxDustMsat: uint64(p.Policy.Scarcity.MaxDust), MaxBurnMsat: uint64(p.Policy.Scarcity.MaxBurn),
	}
}

func parseAnnouncement(m *peerv1.ChannelAnnouncement) (a announcement, ok bool) {
	a.Terms.ID = channel.ShortID(m.GetShortChannelId())
	for side, end := range []*peerv1.ChannelEnd{m.GetFirst(), m.GetSecond()} {
		a.Policies[side], ok = parsePolicy(end.GetPolicy())
		if !ok || !fill(a.Terms.Nodes[side][:], end.GetNodeKey()) || !fill(a.Terms.FundingKeys[side][:], end.GetFundingKey()) ||
			!fill(a.FundingSigs[side][:], end.GetFundingSignature()) {
			return a, false
		}
	}
	return a, a.Terms.ordered()
}

func (a announcement) message() *peerv1.ChannelAnnouncement {
	end := func(side int) *peerv1.ChannelEnd {
		return &peerv1.ChannelEnd{
			NodeKey: a.Terms.Nodes[side][:], FundingKey: a.Terms.FundingKeys[side][:],
			FundingSignature: a.FundingSigs[side][:], Policy: a.Policies[side].message(),
		}
	}
	return &peerv1.ChannelAnnouncement{ShortChannelId: uint64(a.Terms.ID), First: end(0), Second: end(1)}
}

func parseUpdate(m *peerv1.PolicyUpdate) (u update, ok bool) {
	u.id = channel.ShortID(m.GetShortChannelId())
	if m.GetSecond() {
		u.side = 1
	}
	u.policy, ok = parsePolicy(m.GetPolicy())
	return u, ok
}

func (u update) message() *peerv1.PolicyUpdate {
	return &peerv1.PolicyUpdate{ShortChannelId: uint64(u.id), Second: u.side == 1, Policy: u.policy.message()}
}

func decodeUpdate(data []byte) (update, error) {
	var m peerv1.PolicyUpdate
	if proto.Unmarshal(data, &m) == nil {
		if u, ok := parseUpdate(&m); ok {
			return u, nil
		}
	}
	return update{}, ErrMalformed
}

// ReadPolicy decodes the policy in an onion error from a node, for
// routing.Session.Reprice. It checks no signature: a stranger cannot for a
// private channel, and the onion error itself proves who sent it.
func ReadPolicy(from channel.NodeID, data []byte) (routing.Update, error) {
	u, err := decodeUpdate(data)
	return routing.Update{Channel: u.id, From: from, Policy: u.policy.Policy}, err
}

func parseEndorsement(from channel.NodeID, m *peerv1.ChannelEndorsement) (e endorsement, ok bool) {
	e.id, e.node = channel.ShortID(m.GetShortChannelId()), from
	e.policy, ok = parsePolicy(m.GetPolicy())
	ok = ok && (len(m.GetFundingSignature()) == 0 || fill(e.fundingSig[:], m.GetFundingSignature()))
	return e, ok
}

func (e endorsement) message() *peerv1.ChannelEndorsement {
	m := &peerv1.ChannelEndorsement{ShortChannelId: uint64(e.id), Policy: e.policy.message()}
	if e.fundingSig != (channel.Sig{}) {
		m.FundingSignature = e.fundingSig[:]
	}
	return m
}

func parseNode(m *peerv1.NodeAnnouncement) (*signedNode, bool) {
	n := &signedNode{Node: routing.Node{Alias: m.GetAlias(), Addresses: m.GetAddresses(), Timestamp: m.GetTimestamp()}}
	return n, fill(n.Node.ID[:], m.GetNodeKey()) && fill(n.Sig[:], m.GetSignature()) && n.Node.Timestamp > 0 && withinBounds(n.Node)
}

func withinBounds(n routing.Node) bool {
	bad := func(address string) bool { return len(address) > maxAddress || !utf8.ValidString(address) }
	return len(n.Alias) <= maxAlias && utf8.ValidString(n.Alias) &&
		len(n.Addresses) <= maxAddresses && !slices.ContainsFunc(n.Addresses, bad)
}

func (n signedNode) message() *peerv1.NodeAnnouncement {
	return &peerv1.NodeAnnouncement{
		NodeKey: n.Node.ID[:], Timestamp: n.Node.Timestamp, Alias: n.Node.Alias, Addresses: n.Node.Addresses, Signature: n.Sig[:],
	}
}
