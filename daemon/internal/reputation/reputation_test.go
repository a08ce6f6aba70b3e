package reputation

import (
	"encoding/binary"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

var start = time.Unix(1_700_000_000, 0)

func after(seconds time.Duration) time.Time { return start.Add(seconds * time.Second) }

// open is a channel of 4,800,000 sat, in which a general slot stands for 40,000.
func open(r *Rules, n byte) *Channel {
	return r.Channel(History{ID: channel.ID{n}, Salt: [32]byte{n}, SinceMS: start.UnixMilli()}, channel.ShortID(n), channel.MaxLocks, 4_800_000_000)
}

// The figures are those of the tests in lnd's PR 10919.
func TestCostsAreLnds(t *testing.T) {
	r := Default()
	for held, cost := range map[time.Duration]int64{10: 0, 90: 0, 91: 1, 135: 50, 180: 100, 900: 900} {
		require.Equal(t, cost, r.opportunityCost(100, held*time.Second), held)
	}
	require.EqualValues(t, 567, r.risk(100, 1))
	require.Zero(t, r.risk(100, 0))
	for _, row := range []struct {
		accountable, settled bool
		fast, slow           int64
	}{{true, true, 1000, -1000}, {true, false, 0, -2000}, {false, true, 1000, 0}, {false, false, 0, 0}} {
		require.Equal(t, row.fast, r.effectiveFee(1000, 45*time.Second, row.accountable, row.settled), row)
		require.Equal(t, row.slow, r.effectiveFee(1000, 270*time.Second, row.accountable, row.settled), row)
	}
	require.Positive(t, channel.MaxLocks*r.risk(penalty.MaxMSat, math.MaxUint32))
}

// So are these.
func TestDecayAndWarmUpAreLnds(t *testing.T) {
	r := Default()
	r.Window, r.Multiplier = 100*time.Second, 1
	c := open(&r, 1)
	c.Earned.add(1000, start, r.reputationSpan())
	c.Brought.add(600, start, r.revenueSpan())
	require.Equal(t, []int64{607, 368}, []int64{c.Reputation(after(50)), c.Reputation(after(100))})
	require.Equal(t, []int64{600, 154}, []int64{c.Revenue(start), c.Revenue(after(300))})
	c.Earned.add(1000, after(50), r.reputationSpan())
	require.EqualValues(t, 1607, c.Reputation(after(50)))
	require.EqualValues(t, 1607, c.Reputation(start), "a clock that steps back gives nothing")
}

func TestExtendedHistoryIsTheOneThatWasLived(t *testing.T) {
	const day = 24 * time.Hour
	r := Default()
	live := func(span time.Duration) (*Channel, time.Time) {
		c, ticket := open(&r, 1), &Ticket{Fee: 1000}
		for at := 30 * time.Minute; at < span; at += time.Hour {
			now := start.Add(at)
			ticket.OfferedMS = now.UnixMilli()
			c.Occupy(ticket, c.ID)
			c.Resolve(ticket, c, true, now)
			c.Vacate(ticket, c.ID, true, now)
		}
		return c, start.Add(span)
	}
	long, end := live(168 * day)
	short, now := live(day)
	for range 2 { // the second time adds nothing
		short.Extend(day, 168*day, now)
		require.InEpsilon(t, long.Reputation(end), short.Reputation(now), 1e-4)
		require.InEpsilon(t, long.Revenue(end), short.Revenue(now), 1e-4)
	}
	require.InEpsilon(t, 14*24*1000, short.Revenue(now), 1e-4)
}

// The words are the first of RFC 8439's keystream for a key and a nonce of zeros (A.1).
func TestSlotsComeFromChaCha20(t *testing.T) {
	want := []uint16{0xade0b876 % 97, 0x903df1a0 % 97, 0xe56a5d40 % 97, 0x28bd8653 % 97, 0xb819d2bd % 97}
	require.Equal(t, want, assign([32]byte{}, 0, 0, 97))
	require.Len(t, assign([32]byte{}, 1, 2, 193), 9)
	require.ElementsMatch(t, []uint16{0, 1, 2}, assign([32]byte{}, 1, 2, 3))
}

// PR 1280 expects it to take 38 channels where a direction has 114 slots.
func TestFillingTheGeneralBucketTakesTheProposalsChannels(t *testing.T) {
	const trials = 1000
	r, opened := Default(), 0
	total := r.split(Room{Slots: 114})[General].Slots
	for trial := range uint64(trials) {
		var salt [32]byte
		binary.BigEndian.PutUint64(salt[:], trial)
		for taken := map[uint16]bool{}; len(taken) < int(total); opened++ {
			for _, slot := range assign(salt, 1, channel.ShortID(opened), total) {
				taken[slot] = true
			}
		}
	}
	require.InDelta(t, 38, float64(opened)/trials, 1.5)
}

func TestBucketsOfAnySizeAddUp(t *testing.T) {
	r := Default()
	require.Equal(t, [3]Room{{48, 1_920_000_000}, {24, 960_000_000}, {48, 1_920_000_000}}, open(&r, 1).Size)
	for locks := uint32(1); locks <= channel.MaxLocks; locks++ {
		in := r.Channel(History{}, 1, locks, 1_000_000_000)
		require.Equal(t, max(locks/2, 1), in.Size[General].Slots+in.Size[Congestion].Slots+in.Size[Protected].Slots)
		ticket, _ := Admit(in, open(&r, 2), Forward{Amount: 1}, start)
		require.NotNil(t, ticket, locks)
	}
}

// place admits a forward and has it take its place.
func place(in, out *Channel, f Forward, now time.Time) *Ticket {
	t, _ := Admit(in, out, f, now)
	if t != nil {
		t.OfferedMS = now.UnixMilli()
		in.Occupy(t, out.ID)
		out.Entrust(t)
	}
	return t
}

// The rows are PR 1280's "Forwarding HTLCs".
func TestForwardsGoWhereTheProposalSays(t *testing.T) {
	const refused Bucket = 9
	for i, row := range []struct {
		accountable, upgradable, reputable, generalFull, protectedFull bool
		bucket                                                         Bucket
		signal                                                         bool
	}{
		{bucket: General},
		{upgradable: true, reputable: true, bucket: General},
		{generalFull: true, reputable: true, bucket: refused},
		{generalFull: true, upgradable: true, reputable: true, bucket: Protected, signal: true},
		{generalFull: true, upgradable: true, bucket: Congestion, signal: true},
		{generalFull: true, protectedFull: true, upgradable: true, reputable: true, bucket: Congestion, signal: true},
		{accountable: true, upgradable: true, bucket: refused},
		{accountable: true, upgradable: true, reputable: true, bucket: Protected, signal: true},
		{accountable: true, upgradable: true, reputable: true, protectedFull: true, bucket: General, signal: true},
		{accountable: true, upgradable: true, reputable: true, protectedFull: true, generalFull: true, bucket: refused},
	} {
		r := Default()
		in, out := open(&r, 1), open(&r, 2)
		// The threshold, and the risk of a fee of 100 msat for a block.
		in.Brought, out.Earned = sum{5000, start.UnixMilli()}, sum{5566, start.UnixMilli()}
		if row.reputable {
			out.Earned.Value++
		}
		if row.generalFull {
			require.Len(t, place(in, out, Forward{Amount: 200_000_000}, start).Slots, 5)
			in.Used[General] = in.Size[General]
		}
		if row.protectedFull {
			in.Used[Protected] = in.Size[Protected]
		}
		ticket := place(in, out, Forward{Amount: 1000, Left: 1, Fee: 100, Accountable: row.accountable, Upgradable: row.upgradable}, start)
		if row.bucket == refused {
			require.Nil(t, ticket, i)
			continue
		}
		require.Equal(t, []any{row.bucket, row.signal, row.signal}, []any{ticket.Bucket, ticket.Accountable, out.Risk == 567}, i)
		_, still := Admit(in, out, Forward{Amount: 1000, Left: 1, Fee: 100}, start)
		require.Equal(t, row.reputable && !row.signal, still, "row %d: a risk in flight counts", i)
	}
}

func TestCongestionIsOneSmallChanceInTwoWeeks(t *testing.T) {
	r := Default()
	in, out := open(&r, 1), open(&r, 2)
	require.Nil(t, place(in, out, Forward{Amount: 200_000_001}, start), "more than five slots hold")
	place(in, out, Forward{Amount: 200_000_000}, start)
	require.Nil(t, place(in, out, Forward{Amount: 1, Left: 40, Fee: 100, Upgradable: true}, start), "other channels still find general slots")
	in.Used[General] = in.Size[General]
	f := Forward{Amount: 40_000_000, Left: 40, Fee: 100, Upgradable: true}
	require.Nil(t, place(in, out, f, start), "a congestion slot holds less")
	f.Amount--
	end := func(ticket *Ticket, now time.Time) {
		out.Resolve(ticket, in, false, now)
		in.Vacate(ticket, out.ID, false, now)
	}
	quick := place(in, out, f, start)
	require.Nil(t, place(in, out, f, start))
	end(quick, after(90))
	end(place(in, out, f, after(90)), after(181))
	require.Nil(t, place(in, out, f, after(181).Add(r.Window)))
	require.NotNil(t, place(in, out, f, after(182).Add(r.Window)))
}
