package adversary

import (
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Forge sends a message out of place: one that it has sent before, perhaps
// changed, or one that it makes up.
func (s *Seat) Forge() {
	var id uint64
	if locks := s.machine.Newest().Locks; len(locks) != 0 {
		id = pick(s.Adversary, locks...).ID.N
	}
	m := pick(s.Adversary,
		s.falseGreeting(),
		&world.Message{Body: &peerv1.ChannelMessage_TurnYield{}},
		&world.Message{Body: &peerv1.ChannelMessage_TurnRequest{}},
		&world.Message{Body: &peerv1.ChannelMessage_Abort{Abort: &peerv1.Abort{Id: id}}},
		&world.Message{Body: &peerv1.ChannelMessage_Reject{Reject: &peerv1.Reject{Id: id}}},
		&world.Message{Body: &peerv1.ChannelMessage_Shutdown{Shutdown: &peerv1.Shutdown{Script: s.Self.Script}}},
		&world.Message{Body: &peerv1.ChannelMessage_CloseSigned{CloseSigned: &peerv1.CloseSigned{FeeSat: 500, Signature: make([]byte, 64)}}},
	)
	if old := slices.Concat(s.sent, s.withheld); len(old) != 0 && s.oneIn(2) {
		if m = proto.CloneOf(pick(s.Adversary, old[max(0, len(old)-4):]...)); s.oneIn(2) {
			s.spoil(m.ProtoReflect())
		}
	}
	s.logf("forges %s", world.Described{Message: m})
	id32 := s.machine.Rules.Params.ID()
	m.ChannelId = id32[:]
	s.Self.Say(s.Peer, m)
}

// Lie has the seat open its next connection with a false account of where it stands.
func (s *Seat) Lie() { s.lie = true }

func (s *Seat) falseGreeting() *world.Message {
	if s.oneIn(2) {
		return &world.Message{Body: &peerv1.ChannelMessage_Error{Error: &peerv1.Error{Text: "forged", StateLost: !s.oneIn(3)}}}
	}
	m := resumeMessage(s.machine.Resume())
	s.spoil(m.ProtoReflect())
	return m
}

// spoil changes one field, at any depth.
func (s *Seat) spoil(m protoreflect.Message) {
	var fields []protoreflect.FieldDescriptor
	for i, all := 0, m.Descriptor().Fields(); i < all.Len(); i++ {
		if f := all.Get(i); f.Name() != "channel_id" && (m.Has(f) || f.Message() == nil && f.ContainingOneof() == nil) {
			fields = append(fields, f)
		}
	}
	if len(fields) == 0 {
		return
	}
	switch f := pick(s.Adversary, fields...); {
	case f.IsList():
		if list := m.Mutable(f).List(); list.Len() != 0 && f.Message() != nil {
			s.spoil(list.Get(s.rand.IntN(list.Len())).Message())
		}
	case f.Message() != nil:
		s.spoil(m.Mutable(f).Message())
	case f.Kind() == protoreflect.BytesKind:
		data := slices.Clone(m.Get(f).Bytes())
		if len(data) != 0 {
			data[s.rand.IntN(len(data))]++
		}
		m.Set(f, protoreflect.ValueOfBytes(data))
	case f.Kind() == protoreflect.Uint64Kind:
		m.Set(f, protoreflect.ValueOfUint64(m.Get(f).Uint()+uint64(pick(s.Adversary, -1, 1, 2))))
	case f.Kind() == protoreflect.Uint32Kind:
		m.Set(f, protoreflect.ValueOfUint32(uint32(m.Get(f).Uint())+uint32(pick(s.Adversary, -1, 1, 20))))
	case f.Kind() == protoreflect.BoolKind:
		m.Set(f, protoreflect.ValueOfBool(!m.Get(f).Bool()))
	}
}

// IgnoreLimits has the seat sign states that are over the channel's limits.
func (s *Seat) IgnoreLimits() {
	s.machine.Rules.Limits = channel.Limits{MaxLocks: channel.MaxLocks, MaxDust: 1 << 40, DepositMultiple: 1_000_000, DepositShare: 100, MaxBurn: 1 << 40}
}
