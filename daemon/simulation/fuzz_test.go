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
	"github.com/htlc-gp/gpd/internal/world"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

func feeUpdate(rate uint32) *peerv1.Update_FeeRate { return &peerv1.Update_FeeRate{FeeRate: rate} }

// scene is the world just before a message from Alice reaches Bob.
type scene struct {
	protocol channel.Protocol
	// skip counts Alice's messages before it.
	skip int
	next *world.Message
}

// converse has Alice send Bob every kind of message. It stops before the one
// that stop picks.
func converse(w *world.World, stop func(*world.Message) bool) {
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	var held *world.Bill
	for _, begin := range []func(){
		func() { w.Disconnect(alice, bob); w.Connect(alice, bob) },
		func() { alice.OpenChannel(bob) },
		func() { bob.OpenChannel(alice) },
		func() { held = bob.Pay(alice.HoldInvoice(20_000)) },
		func() { alice.Pay(carol.Invoice(10_000)) },
		func() { _ = held.Cancel() },
		func() { bob.Pay(alice.Invoice(10_000)) },
		func() { b := alice.Invoice(10_000); _ = b.Cancel(); bob.Pay(b) },
		func() { _ = alice.Close(alice.LinkTo(bob), false) },
	} {
		begin()
		if w.DeliverUntil(func(p *world.Pipe) bool { return p.From == alice && p.Peek() != nil && stop(p.Peek()) }) != nil {
			return
		}
	}
}

func quietWorld(t require.TestingT, p channel.Protocol) *world.World {
	w := newWorld(t, line(p), 1)
	w.Heal()
	return w
}

// scenes has one for each kind of message, in protocols of one round, two, and leases.
func scenes(t require.TestingT) (all []scene) {
	for _, p := range []channel.Protocol{channel.HTLCGP, channel.HTLC1, channel.HTLCGPRent} {
		skip := 0
		converse(quietWorld(t, p), func(m *world.Message) bool {
			if !slices.ContainsFunc(all, func(s scene) bool { return slices.Equal(world.Kinds(s.next), world.Kinds(m)) }) {
				all = append(all, scene{p, skip, m})
			}
			skip++
			return false
		})
	}
	return all
}

// stage plays up to the scene, and takes its message off the wire.
func (s scene) stage(t require.TestingT) (w *world.World, alice, bob *world.Host) {
	w = quietWorld(t, s.protocol)
	alice, bob = w.Hosts[0], w.Hosts[1]
	skip := s.skip
	converse(w, func(*world.Message) bool { skip--; return skip < 0 })
	w.Pipe(alice, bob).Take()
	alice.Rogue = true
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
func endure(w *world.World, from, to *world.Host, m *world.Message) {
	before := allocated()
	w.Inject(from, to, m)
	require.Less(w.T, allocated()-before, uint64(2<<20), "%s", world.Described{Message: m})
	_, err := (&world.Host{Identity: to.Identity, World: w, Config: to.Config, Disk: &world.Disk{Memory: to.Backup()}}).Open()
	require.NoError(w.T, err)
}

func TestFault31NoFieldCausesAPanic(t *testing.T) {
	all := scenes(t)
	require.GreaterOrEqual(t, len(all), 21)
	for _, s := range all {
		w, alice, bob := s.stage(t)
		stores := []*store.Memory{alice.Backup(), bob.Backup()}
		chain := w.Chain.Clone()
		for _, m := range damaged(s.next) {
			endure(w, alice, bob, m)
			if !slices.Contains([]string{"open", "accept", "funding_signed", "funded"}, world.Kinds(s.next)[0]) {
				rollBack(w, chain, stores, s.next)
			} else {
				w, alice, bob = s.stage(t)
			}
		}
	}
}

// rollBack returns Alice and Bob to a scene, as far as their stores recall it.
// That is far quicker than playing it again.
func rollBack(w *world.World, chain *world.Chain, stores []*store.Memory, next *world.Message) {
	alice, bob := w.Hosts[0], w.Hosts[1]
	w.Chain = chain.Clone()
	alice.Restore(stores[0])
	bob.Restore(stores[1])
	w.Connect(alice, bob)
	if w.DeliverUntil(func(p *world.Pipe) bool { return p.From == alice && world.Is(p.Peek(), world.Kinds(next)[0]) }) != nil {
		w.Pipe(alice, bob).Take()
	}
}

func TestFault31NoOrderCausesAPanic(t *testing.T) {
	all := scenes(t)
	for _, s := range all {
		w, alice, bob := s.stage(t)
		for _, i := range w.Rand.Perm(len(all)) {
			m := proto.CloneOf(all[(i+s.skip)%len(all)].next)
			m.ChannelId = s.next.GetChannelId()
			endure(w, alice, bob, m)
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
		m := new(world.Message)
		if proto.Unmarshal(data, m) != nil {
			return
		}
		w, alice, bob := all[int(at)%len(all)].stage(t)
		endure(w, alice, bob, m)
		w.Drain()
		w.Mine(2)
	})
}
