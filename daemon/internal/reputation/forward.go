package reputation

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Forward is an HTLC that asks to be passed on.
type Forward struct {
	// Amount and Left, the blocks to its expiry, are the incoming HTLC's.
	Amount penalty.MSat
	Left   penalty.Blocks
	// Fee is what the policy asks. More would let one payment buy a reputation.
	Fee penalty.MSat
	// Accountable is the incoming signal. Upgradable says that the payee accepts one.
	Accountable, Upgradable bool
}

// Ticket is a forward's place. It is stored with the forward.
type Ticket struct {
	Bucket Bucket       `cbor:"1,keyasint,omitempty"`
	Slots  []uint16     `cbor:"2,keyasint,omitempty"`
	Amount penalty.MSat `cbor:"3,keyasint"`
	Fee    penalty.MSat `cbor:"4,keyasint,omitempty"`
	// Accountable is the outgoing signal, and Risk is zero without it.
	Accountable bool  `cbor:"5,keyasint,omitempty"`
	Risk        int64 `cbor:"6,keyasint,omitempty"`
	// OfferedMS is when the outgoing channel got the HTLC.
	OfferedMS int64 `cbor:"7,keyasint,omitempty"`
}

// Damaged reports a stored ticket that would cause a panic later.
func (t *Ticket) Damaged() bool {
	return t.Bucket > Protected || slices.ContainsFunc(t.Slots, func(slot uint16) bool { return slot >= channel.MaxLocks })
}

// Admit finds a forward its place, and takes nothing yet. If there is none, reputable
// says whether the outgoing channel had the reputation for it.
func Admit(in, out *Channel, f Forward, now time.Time) (t *Ticket, reputable bool) {
	risk := in.rules.risk(f.Fee, f.Left)
	reputable = out.Reputation(now)-out.Risk-risk >= in.Revenue(now)
	protected := reputable && f.Upgradable && in.fits(Protected, f.Amount)
	t = &Ticket{Amount: f.Amount, Fee: f.Fee, Accountable: true, Risk: risk}
	switch slots := in.generalSlots(out, f.Amount); {
	case f.Accountable && !reputable:
		// Upstream holds us to account, and we could not hold downstream.
		return nil, false
	case protected && (f.Accountable || slots == nil):
		t.Bucket = Protected
	case slots != nil:
		if t.Slots = slots; !f.Accountable {
			t.Accountable, t.Risk = false, 0
		}
	case !f.Accountable && f.Upgradable && in.congestionTakes(f.Amount) && !in.pair(out.ID).congested && !in.misusedBy(out.shortID, now):
		t.Bucket = Congestion
	default:
		return nil, reputable
	}
	return t, reputable
}

// Occupy takes a ticket's place in its incoming channel.
func (c *Channel) Occupy(t *Ticket, out channel.ID) {
	c.Used[t.Bucket].Slots += t.slots()
	c.Used[t.Bucket].Liquidity += t.Amount
	c.mark(t, out, true)
}

// Vacate frees that place once the incoming HTLC is gone.
func (c *Channel) Vacate(t *Ticket, out channel.ID, paid bool, now time.Time) {
	c.Used[t.Bucket].Slots -= t.slots()
	c.Used[t.Bucket].Liquidity -= t.Amount
	c.mark(t, out, false)
	if paid {
		c.Brought.add(float64(t.Fee), now, c.rules.revenueSpan())
	}
}

func (t *Ticket) slots() uint32 { return uint32(max(len(t.Slots), 1)) }

func (c *Channel) mark(t *Ticket, out channel.ID, taken bool) {
	for _, slot := range t.Slots {
		c.taken[slot] = taken
	}
	if t.Bucket == Congestion {
		c.pair(out).congested = taken
	}
}

// Entrust counts a ticket's risk against its outgoing channel.
func (c *Channel) Entrust(t *Ticket) { c.Risk += t.Risk }

// Resolve scores the outgoing channel once its HTLC is gone, or will never be offered.
// in is nil if the incoming channel has closed since.
func (c *Channel) Resolve(t *Ticket, in *Channel, settled bool, now time.Time) {
	if c.Risk -= t.Risk; t.OfferedMS == 0 {
		return
	}
	held := now.Sub(time.UnixMilli(t.OfferedMS))
	c.Earned.add(float64(c.rules.effectiveFee(t.Fee, held, t.Accountable, settled)), now, c.rules.reputationSpan())
	if t.Bucket == Congestion && held > c.rules.Period && in != nil {
		in.noteMisuse(c.shortID, now)
	}
}
