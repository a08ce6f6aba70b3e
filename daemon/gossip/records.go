package gossip

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/curve"
)

// The tags keep a signature of one kind from passing as another, or as a
// transaction's.
const (
	tagTerms  = "gpd/gossip/v1/channel"
	tagPolicy = "gpd/gossip/v1/policy"
	tagNode   = "gpd/gossip/v1/node"
)

type digest = chainhash.Hash

// terms are what never changes about a channel. Nodes[0] is the lesser key,
// and a side is an index in both arrays.
type terms struct {
	ID          channel.ShortID   `cbor:"1,keyasint"`
	Nodes       [2]channel.NodeID `cbor:"2,keyasint"`
	FundingKeys [2]channel.PubKey `cbor:"3,keyasint"`
}

func (t *terms) digest() digest {
	return *chainhash.TaggedHash([]byte(tagTerms), binary.BigEndian.AppendUint64(nil, uint64(t.ID)),
		t.Nodes[0][:], t.Nodes[1][:], t.FundingKeys[0][:], t.FundingKeys[1][:])
}

func (t *terms) ordered() bool { return bytes.Compare(t.Nodes[0][:], t.Nodes[1][:]) < 0 }

// side is a node's end of the channel, or -1.
func (t *terms) side(node channel.NodeID) int { return slices.Index(t.Nodes[:], node) }

func (t *terms) policyDigest(side int, p routing.Policy) digest {
	fields := []byte{byte(side), 0}
	if p.Disabled {
		fields[1] = 1
	}
	for _, n := range []uint64{
		uint64(p.Timestamp), uint64(p.BaseFee), uint64(p.FeePPM), uint64(p.Delta), uint64(p.MinAmount), uint64(p.MaxAmount),
	} {
		fields = binary.BigEndian.AppendUint64(fields, n)
	}
	// A policy without limits is signed as it was before there were any.
	if limits := [3]uint64{uint64(p.Scarcity.Slots), uint64(p.Scarcity.MaxDust), uint64(p.Scarcity.MaxBurn)}; limits != [3]uint64{} {
		for _, n := range limits {
			fields = binary.BigEndian.AppendUint64(fields, n)
		}
	}
	own := t.digest()
	return *chainhash.TaggedHash([]byte(tagPolicy), own[:], fields)
}

func (t *terms) signedPolicy(side int, p *signedPolicy) bool {
	return verify(t.Nodes[side], t.policyDigest(side, p.Policy), p.Sig)
}

func (t *terms) signedFunding(side int, sig channel.Sig) bool {
	return verify(t.FundingKeys[side], t.digest(), sig)
}

type signedPolicy struct {
	Policy routing.Policy `cbor:"1,keyasint"`
	Sig    channel.Sig    `cbor:"2,keyasint"`
}

// newer is true of any policy against the zero one, since timestamps are positive.
func (p *signedPolicy) newer(than *signedPolicy) bool {
	return p.Policy.Timestamp > than.Policy.Timestamp
}

type announcement struct {
	Terms       terms           `cbor:"1,keyasint"`
	FundingSigs [2]channel.Sig  `cbor:"2,keyasint"`
	Policies    [2]signedPolicy `cbor:"3,keyasint"`
}

func (a *announcement) signed() bool {
	for side := range 2 {
		if !a.Terms.signedPolicy(side, &a.Policies[side]) || !a.Terms.signedFunding(side, a.FundingSigs[side]) {
			return false
		}
	}
	return true
}

func (a *announcement) update(side int) update {
	return update{direction{a.Terms.ID, side}, a.Policies[side]}
}

// covers reports whether whoever has a has no use for other.
func (a *announcement) covers(other *announcement) bool {
	return a.Terms == other.Terms && !other.Policies[0].newer(&a.Policies[0]) && !other.Policies[1].newer(&a.Policies[1])
}

type direction struct {
	id   channel.ShortID
	side int
}

type update struct {
	direction
	policy signedPolicy
}

// endorsement is a peer's part of the announcement of a channel with us.
type endorsement struct {
	id     channel.ShortID
	node   channel.NodeID
	policy signedPolicy
	// fundingSig is zero for a private channel.
	fundingSig channel.Sig
}

type signedNode struct {
	Node routing.Node `cbor:"1,keyasint"`
	Sig  channel.Sig  `cbor:"2,keyasint"`
}

func (n *signedNode) digest() digest {
	fields := binary.BigEndian.AppendUint64(nil, uint64(n.Node.Timestamp))
	for _, text := range append([]string{n.Node.Alias}, n.Node.Addresses...) {
		fields = append(binary.BigEndian.AppendUint16(fields, uint16(len(text))), text...)
	}
	return *chainhash.TaggedHash([]byte(tagNode), n.Node.ID[:], fields)
}

func (n *signedNode) signed() bool { return verify(n.Node.ID, n.digest(), n.Sig) }

func sign(key *btcec.PrivateKey, d digest) channel.Sig { return channel.Sig(curve.Sign(&key.Key, d)) }

func verify(key [33]byte, d digest, sig channel.Sig) bool {
	return curve.Parse(key).Verify(d, curve.Sig(sig))
}

func publicKey(key *btcec.PrivateKey) [33]byte { return curve.PublicKey(&key.Key) }
