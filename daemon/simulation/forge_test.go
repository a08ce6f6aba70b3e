package simulation

import (
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// forgery is an attempt made without the sender's own checks. A script may
// change any of it before it is sent.
type forgery struct {
	sender *world.Host
	hashes channel.Hashes
	first  routing.Hop
	hops   []onion.Hop
	key    [32]byte
}

// forge starts from a correct attempt to pay b over path.
func forge(sender *world.Host, b *world.Bill, path ...*world.Host) *forgery {
	route, err := sender.Payments.Route(b.Order(path...))
	require.NoError(sender.World.T, err)
	f := &forgery{sender: sender, hashes: channel.Hashes{Payment: b.Hash, Cancel: b.Request.Cancel}, first: route.Hops[0]}
	for i, hop := range route.Hops {
		terms := route.Hops[min(i+1, len(route.Hops)-1)]
		f.hops = append(f.hops, onion.Hop{Node: hop.Node, Payload: onion.Payload{
			Next: terms.Channel, Amount: terms.Amount, Deposit: terms.Deposit, Expiry: terms.Expiry, Lease: terms.Lease,
		}})
	}
	last := &f.hops[len(f.hops)-1]
	last.Next, last.PaymentSecret = 0, b.PaymentSecret
	last.Phi = sender.Gamma().Phi(last.Deposit, penalty.Leg{Amount: last.Amount, Blocks: route.Height.Until(last.Expiry)})
	return f
}

// seal makes an onion under a fresh key.
func (f *forgery) seal() []byte {
	f.key = f.sender.World.Secret()
	packet, err := onion.Build(f.key, f.hops, f.hashes.Payment, f.hashes.Cancel)
	require.NoError(f.sender.World.T, err)
	return packet
}

// proposal is a message that the sender's node knows nothing of.
func (f *forgery) proposal() *world.Message {
	id := f.sender.Links.ByShortID(f.first.Channel).ID()
	return &world.Message{ChannelId: id[:], Body: &peerv1.ChannelMessage_Propose{Propose: &peerv1.Propose{
		Onion: f.seal(),
		Terms: &peerv1.Terms{
			AmountMsat: uint64(f.first.Amount), DepositMsat: uint64(f.first.Deposit), Expiry: uint32(f.first.Expiry),
			PaymentHash: f.hashes.Payment[:], CancellationHash: f.hashes.Cancel[:],
		},
	}}}
}

// start has the sender's switch take a sealed onion, and delivers nothing.
func (f *forgery) start(packet []byte) {
	f.sender.Do(func() {
		require.Nil(f.sender.World.T, f.sender.Switch.Send(forwarding.Attempt{First: f.first, Hashes: f.hashes, Packet: packet}))
	})
}

// send sees an attempt through, and gives the code of its onion error, or zero.
func (f *forgery) send(packet []byte) (code onion.Code) {
	w := f.sender.World
	var nodes []channel.NodeID
	for _, hop := range f.hops {
		nodes = append(nodes, hop.Node)
	}
	f.start(packet)
	w.DeliverUntil(func(p *world.Pipe) bool {
		reason := p.Peek().GetReject().GetReason()
		for _, u := range p.Peek().GetCommit().GetUpdates() {
			reason = slices.Concat(reason, u.GetCancel().GetReason(), u.GetReject().GetReason())
		}
		if p.To == f.sender && len(reason) != 0 {
			_, failure, err := onion.Decrypt(f.key, nodes, reason)
			require.NoError(w.T, err)
			code = failure.Code
		}
		return false
	})
	return code
}
