package reputation

import (
	"encoding/binary"
	"slices"

	"golang.org/x/crypto/chacha20"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Bucket is a part of an incoming channel's slots and liquidity. The numbers are stored.
type Bucket uint8

// The buckets.
const (
	General    Bucket = 0 // for anyone, in a few slots for each outgoing channel
	Congestion Bucket = 1 // one chance for an outgoing channel without reputation
	Protected  Bucket = 2 // for outgoing channels with reputation
)

const (
	// An outgoing channel may use this percent of the general slots, or leastAssigned.
	assignedPercent = 5
	leastAssigned   = 5
	// leastCongestionAmount is jam-ln's, and keeps that bucket of use on a small channel.
	leastCongestionAmount penalty.MSat = 15_000_000
)

// Room is an amount of both resources.
type Room struct {
	Slots     uint32
	Liquidity penalty.MSat
}

// Slots is how many of a channel's one direction may hold. BOLT 2 gives each direction
// its own, and without that the other could take those that this one protects.
func Slots(maxLocks uint32) uint32 { return max(maxLocks/2, 1) }

// split divides a direction between the buckets. However small, it has a general slot.
func (r *Rules) split(whole Room) (sizes [3]Room) {
	part := func(percent uint32) Room {
		return Room{whole.Slots * percent / 100, whole.Liquidity / 100 * penalty.MSat(percent)}
	}
	general, congestion := part(r.General), part(r.Congestion)
	general.Slots = max(general.Slots, 1)
	congestion.Slots = min(congestion.Slots, whole.Slots-general.Slots)
	return [3]Room{General: general, Congestion: congestion, Protected: {
		whole.Slots - general.Slots - congestion.Slots, whole.Liquidity - general.Liquidity - congestion.Liquidity,
	}}
}

func (c *Channel) fits(b Bucket, amount penalty.MSat) bool {
	return c.Used[b].Slots < c.Size[b].Slots && c.Used[b].Liquidity.Plus(amount) <= c.Size[b].Liquidity
}

// assign draws the general slots of a pair of channels, as the proposal says.
func assign(salt [32]byte, in, out channel.ShortID, total uint32) (slots []uint16) {
	nonce := binary.BigEndian.AppendUint32(nil, uint32(in>>32))
	stream, err := chacha20.NewUnauthenticatedCipher(salt[:], binary.BigEndian.AppendUint64(nonce, uint64(out)))
	if err != nil {
		panic(err) // only a key or a nonce of another length can fail
	}
	for want := min(max(leastAssigned, total*assignedPercent/100), total); len(slots) < int(want); {
		var word [4]byte
		stream.XORKeyStream(word[:], word[:])
		if slot := uint16(binary.LittleEndian.Uint32(word[:]) % total); !slices.Contains(slots, slot) {
			slots = append(slots, slot)
		}
	}
	return slots
}

// generalSlots gives free ones of the pair's that hold amount, or nil. Each stands
// for an equal part of the liquidity, so a large amount takes several.
func (c *Channel) generalSlots(out *Channel, amount penalty.MSat) (slots []uint16) {
	size := c.Size[General]
	each := size.Liquidity / penalty.MSat(size.Slots)
	if each == 0 || !c.fits(General, amount) {
		return nil
	}
	p := c.pair(out.ID)
	if p.assigned == nil {
		p.assigned = assign(c.Salt, c.shortID, out.shortID, size.Slots)
	}
	need := max(amount.Over(uint64(each)), 1)
	for _, slot := range p.assigned {
		if !c.taken[slot] {
			if slots = append(slots, slot); penalty.MSat(len(slots)) == need {
				return slots
			}
		}
	}
	return nil
}

// congestionTakes needs the whole general bucket to be saturated, not only one pair's slots.
func (c *Channel) congestionTakes(amount penalty.MSat) bool {
	size := c.Size[Congestion]
	return !c.fits(General, amount) && c.fits(Congestion, amount) &&
		(amount < size.Liquidity/penalty.MSat(size.Slots) || amount <= leastCongestionAmount)
}
