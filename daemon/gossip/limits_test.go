package gossip

import (
	"encoding/hex"
	"math"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

var limits = penalty.Scarcity{Slots: 240, MaxDust: 5_000_000, MaxBurn: 200_000_000}

func TestLimitsTravelWithThePolicy(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes := n.line(3)
		open := func(private bool) LocalChannel {
			ofA, ofB := n.fund("node0", "node1", 100)
			ofA.Private, ofB.Private, ofA.Policy.Scarcity = private, private, limits
			ofA.Policy.Scarcity.Capacity = 1 // only the chain says what it is
			nodes[0].SetLocal(ofA)
			nodes[1].SetLocal(ofB)
			synctest.Wait()
			return ofA
		}
		public, private := open(false), open(true)
		frames := n.frames.Load()
		nodes[0].SetLocal(public)
		synctest.Wait()
		require.Equal(t, frames, n.frames.Load(), "nothing changed")

		require.Equal(t, limits, nodes[0].policyOf(t, public.ID, nodes[0].self).Scarcity)
		require.Equal(t, limits, n.restart(nodes[2]).policyOf(t, public.ID, nodes[0].self).Scarcity)
		policy, _ := n.restart(nodes[1]).PeerPolicy(private.ID)
		require.Equal(t, limits, policy.Scarcity)
		u, err := ReadPolicy(nodes[0].self, nodes[0].SignedPolicy(private.ID))
		require.NoError(t, err)
		require.Equal(t, limits, u.Policy.Scarcity)
	})
}

func signedUpdate(scarcity penalty.Scarcity) (terms, *peerv1.PolicyUpdate) {
	t := terms{ID: 7, Nodes: [2]channel.NodeID{publicKey(secret("x")), publicKey(secret("y"))}}
	p := routing.Policy{BaseFee: 1000, FeePPM: 1, Delta: 40, MinAmount: 1, Timestamp: 5, Scarcity: scarcity}
	return t, update{direction{t.ID, 0}, signedPolicy{p, sign(secret("x"), t.policyDigest(0, p))}}.message()
}

func TestTheSignatureCoversEachLimit(t *testing.T) {
	for name, change := range map[string]func(*peerv1.SignedPolicy){
		"nothing": func(*peerv1.SignedPolicy) {},
		"slots":   func(p *peerv1.SignedPolicy) { p.Slots++ },
		"dust":    func(p *peerv1.SignedPolicy) { p.MaxDustMsat++ },
		"burn":    func(p *peerv1.SignedPolicy) { p.MaxBurnMsat++ },
		"all":     func(p *peerv1.SignedPolicy) { p.Slots, p.MaxDustMsat, p.MaxBurnMsat = 0, 0, 0 },
	} {
		terms, m := signedUpdate(limits)
		change(m.Policy)
		u, _ := parseUpdate(m)
		require.Equal(t, name == "nothing", terms.signedPolicy(0, &u.policy), name)
	}
}

func TestPolicyWithoutLimitsIsSignedAsReleased(t *testing.T) {
	_, m := signedUpdate(penalty.Scarcity{})
	data, err := proto.Marshal(m)
	require.NoError(t, err)
	require.Equal(t, "0907000000000000001a4d080510e8071801202828014240696c68b78c408b9c204eeb8865bde6b9b973"+
		"0ea8ad49043a2156a6d11b55a7551c0628107a92fdf41ddb999ae1c9fa4e64defed3d7298c47d04e6fc9e5f3b558", hex.EncodeToString(data))
}

func TestTheLargestPolicyFitsAnOnionError(t *testing.T) {
	const most = math.MaxUint64
	p := routing.Policy{
		BaseFee: most, FeePPM: math.MaxUint32, Delta: math.MaxUint32, MinAmount: most, MaxAmount: most, Disabled: true, Timestamp: math.MaxInt64,
		Scarcity: penalty.Scarcity{Slots: math.MaxUint32, MaxDust: most, MaxBurn: most},
	}
	require.LessOrEqual(t, proto.Size(update{direction{most, 1}, signedPolicy{Policy: p}}.message()), 200)
}
