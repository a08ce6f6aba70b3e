package simulation

import (
	"bytes"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

func feeUpdate(rate uint32) *peerv1.Update_FeeRate { return &peerv1.Update_FeeRate{FeeRate: rate} }

// scene is the world just before a message from Alice reaches Bob.
type scene struct {
	protocol channel.Protocol
	// skip counts Alice's messages before it.
	skip int
	next *message
}

// converse has Alice send Bob every kind of message. It stops before the one
// that stop picks.
func converse(w *world, stop func(*message) bool) {
	alice, bob, carol := w.hosts[0], w.hosts[1], w.hosts[2]
	var held *bill
	for _, begin := range []func(){
		func() { w.disconnect(alice, bob); w.connect(alice, bob) },
		func() { alice.openChannel(bob) },
		func() { bob.openChannel(alice) },
		func() { held = bob.pay(alice.holdInvoice(20_000)) },
		func() { alice.pay(carol.invoice(10_000)) },
		func() { _ = held.cancel() },
		func() { bob.pay(alice.invoice(10_000)) },
		func() { b := alice.invoice(10_000); _ = b.cancel(); bob.pay(b) },
		func() { _ = alice.close(alice.linkTo(bob), false) },
	} {
		begin()
		if w.deliverUntil(func(p *pipe) bool { return p.from == alice && p.peek() != nil && stop(p.peek()) }) != nil {
			return
		}
	}
}

func quietWorld(t require.TestingT, p channel.Protocol) *world {
	w := newWorld(t, line(p), 1)
	w.heal()
	return w
}

// scenes has one for each kind of message, in a two-round and a one-round protocol.
func scenes(t require.TestingT) (all []scene) {
	for _, p := range []channel.Protocol{channel.HTLCGP, channel.HTLC1} {
		skip := 0
		converse(quietWorld(t, p), func(m *message) bool {
			if !slices.ContainsFunc(all, func(s scene) bool { return slices.Equal(kinds(s.next), kinds(m)) }) {
				all = append(all, scene{p, skip, m})
			}
			skip++
			return false
		})
	}
	return all
}

// stage plays up to the scene, and takes its message off the wire.
func (s scene) stage(t require.TestingT) (w *world, alice, bob *host) {
	w = quietWorld(t, s.protocol)
	alice, bob = w.hosts[0], w.hosts[1]
	skip := s.skip
	converse(w, func(*message) bool { skip--; return skip < 0 })
	w.pipe(alice, bob).take()
	alice.rogue = true
	return w, alice, bob
}

// damaged gives a copy of m for each way of spoiling one of its fields.
func damaged[M proto.Message](m M) (copies []M) {
	change := func(edit func(protoreflect.Message)) {
		copies = append(copies, proto.CloneOf(m))
		edit(copies[len(copies)-1].ProtoReflect())
	}
	m.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, was protoreflect.Value) bool {
		change(func(c protoreflect.Message) { c.Clear(field) })
		for _, value := range spoiled(field, was) {
			change(func(c protoreflect.Message) { c.Set(field, value) })
		}
		switch {
		case field.Message() != nil && field.IsList():
			for _, item := range damaged(was.List().Get(0).Message().Interface()) {
				change(func(c protoreflect.Message) {
					c.Mutable(field).List().Set(0, protoreflect.ValueOf(item.ProtoReflect()))
				})
			}
		case field.Message() != nil:
			for _, part := range damaged(was.Message().Interface()) {
				change(func(c protoreflect.Message) { c.Set(field, protoreflect.ValueOf(part.ProtoReflect())) })
			}
		}
		return true
	})
	return copies
}

func spoiled(field protoreflect.FieldDescriptor, was protoreflect.Value) (values []protoreflect.Value) {
	var raw []any
	switch kind := field.Kind(); {
	case field.IsList():
	case kind == protoreflect.BytesKind:
		raw = []any{[]byte{1}, bytes.Repeat([]byte{0xff}, len(was.Bytes())), bytes.Repeat([]byte{0xfe}, 64<<10)}
	case kind == protoreflect.Uint64Kind:
		raw = []any{uint64(math.MaxUint64)}
	case kind == protoreflect.Uint32Kind:
		raw = []any{uint32(math.MaxUint32)}
	case kind == protoreflect.Int64Kind:
		raw = []any{int64(math.MaxInt64), int64(math.MinInt64)}
	case kind == protoreflect.BoolKind:
		raw = []any{!was.Bool()}
	}
	for _, value := range raw {
		values = append(values, protoreflect.ValueOf(value))
	}
	return values
}

func allocated() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.TotalAlloc
}

// endure checks that a message costs little, and leaves a store that still loads.
func (w *world) endure(from, to *host, m *message) {
	before := allocated()
	w.inject(from, to, m)
	require.Less(w.t, allocated()-before, uint64(2<<20), "%s", described{m})
	_, err := (&host{identity: to.identity, world: w, cfg: to.cfg, disk: &disk{Memory: to.backup()}}).open()
	require.NoError(w.t, err)
}

func TestFault31NoFieldCausesAPanic(t *testing.T) {
	all := scenes(t)
	require.GreaterOrEqual(t, len(all), 18)
	for _, s := range all {
		w, alice, bob := s.stage(t)
		stores := []*store.Memory{alice.backup(), bob.backup()}
		chain := w.chain.clone()
		for _, m := range damaged(s.next) {
			w.endure(alice, bob, m)
			if !slices.Contains([]string{"open", "accept", "funding_signed", "funded"}, kinds(s.next)[0]) {
				w.rollBack(chain, stores, s.next)
			} else {
				w, alice, bob = s.stage(t)
			}
		}
	}
}

// rollBack returns Alice and Bob to a scene, as far as their stores recall it.
// That is far quicker than playing it again.
func (w *world) rollBack(chain *chain, stores []*store.Memory, next *message) {
	alice, bob := w.hosts[0], w.hosts[1]
	w.chain = chain.clone()
	alice.restore(stores[0])
	bob.restore(stores[1])
	w.connect(alice, bob)
	if w.deliverUntil(func(p *pipe) bool { return p.from == alice && is(p.peek(), kinds(next)[0]) }) != nil {
		w.pipe(alice, bob).take()
	}
}

func TestFault31NoOrderCausesAPanic(t *testing.T) {
	all := scenes(t)
	for _, s := range all {
		w, alice, bob := s.stage(t)
		for _, i := range w.rand.Perm(len(all)) {
			m := proto.CloneOf(all[(i+s.skip)%len(all)].next)
			m.ChannelId = s.next.GetChannelId()
			w.endure(alice, bob, m)
		}
	}
}

func FuzzPeerMessage(f *testing.F) {
	all := scenes(f)
	for i, s := range all {
		data, err := proto.Marshal(s.next)
		require.NoError(f, err)
		f.Add(uint8(i), data)
	}
	f.Fuzz(func(t *testing.T, at uint8, data []byte) {
		m := new(message)
		if proto.Unmarshal(data, m) != nil {
			return
		}
		w, alice, bob := all[int(at)%len(all)].stage(t)
		w.endure(alice, bob, m)
		w.drain()
		w.mine(2)
	})
}
