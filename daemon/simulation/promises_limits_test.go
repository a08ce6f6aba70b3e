package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// These play the attacks at the edge of each promise of rent.

// invented has the largest stake that leaves the next channel a slot's weight:
// a 200th of a quarter of the capacity.
var invented = adversary.Invention{Total: 2 * stake.MSat() / maxLocks * penalty.Leverage, Stake: 5_000_000}

// newSquat has sent one payment of 1 sat from end to end, which its payee holds.
func newSquat(t *testing.T, cast string, lease adversary.Invention) (s *squat, up, down *adversary.Seat) {
	s = &squat{siege: siege{depth: depth, punctual: true, slow: 10 * time.Minute}}
	s.World = newWorld(t, shape{protocol: channel.HTLCGPRent, hosts: len(cast), feeless: true}, 1)
	keepTranscript(t, s.World)
	for _, h := range s.Hosts {
		h.Config.Channels.Rent.Allowance = 0
	}
	s.takeOver(cast)
	s.enemy.Greed.After = 1000
	s.Heal()
	s.Mine(1)
	s.nextBlock, up, down = s.Now.Add(s.slow), s.enemy.Seats[0], s.enemy.Seats[1]
	up.Send(adversary.Attempt{Path: s.line[1:], Bill: s.enemy.Invoice(down.Self, 1000), Blocks: finalExpiry, Lease: lease})
	s.Drain()
	require.Len(t, down.Owed(), 1)
	return s, up, down
}

func TestSlowBlocksRefundAJam(t *testing.T) {
	jam := func(t *testing.T, held time.Duration) world.Promises {
		s, _, down := newSquat(t, "x..x", invented)
		s.Pass(held) // no block comes
		down.Release(channel.UpdateCancel, down.Owed()...)
		s.Pass(2 * time.Second)
		s.lift()
		require.Zero(t, s.Promises.Slack)
		return s.Promises
	}
	// At the default ρ a slot of 1,000,000 sat costs 200 msat a minute, and the last
	// channel's total of 18.06 such slots reaches the stake of 5,000 sat in 23 hours.
	t.Run("within the locktime it costs the weight of both channels", func(t *testing.T) {
		p := jam(t, 3*time.Hour)
		require.InDelta(t, 200*180, p.Jam, 10)
		require.GreaterOrEqual(t, p.Paid, int64(2*200*180))
	})
	// The sender's total of 16 slots earns all that back within 27 hours.
	t.Run("long after it only the attempt fee is lost", func(t *testing.T) {
		require.Less(t, jam(t, 27*time.Hour).Paid, int64(200*5), "more than five minutes' rent")
	})
}

func TestTimeoutInsuresOnlyItsOwnChannelsStake(t *testing.T) {
	timeOut := func(t *testing.T, upstreamCloses bool) (world.Promises, int64) {
		s, up, _ := newSquat(t, "x.x", invented)
		bob := s.Hosts[0]
		if upstreamCloses {
			up.PublishLatest()
		}
		for bob.Saw(step.TimedOut) == 0 || bob.Switch.Attempts() != 0 {
			s.pass(s.slow)
		}
		s.lift()
		require.Equal(t, 1, s.Promises.Timeouts)
		return s.Promises, s.Accounts()[bob].Gain()
	}
	t.Run("the forwarder is whole if upstream takes its rent", func(t *testing.T) {
		_, gain := timeOut(t, false)
		require.Positive(t, gain)
	})
	// The deposit brings 1,000 sat and two stakes, and the two closes burn three.
	t.Run("it loses a stake less 1,000 sat if upstream burns too", func(t *testing.T) {
		p, gain := timeOut(t, true)
		require.InDelta(t, -4_000_000, gain, 3000)
		require.InDelta(t, 11_000_000+15_000_000, p.Paid, 3000, "the deposit's step, and three stakes")
	})
}

func TestHarmCanBeTwiceWhatAttackersPay(t *testing.T) {
	// The sender stakes as much as the payee, and collects all of it as rent.
	s, _, down := newSquat(t, "x.x", invented)
	s.Pass(27 * time.Hour)
	s.enemy.Greed = adversary.Greed{After: -1000, Cancels: true}
	down.PublishLatest()
	for s.Hosts[0].Switch.Attempts() != 0 {
		s.block()
	}
	s.lift()
	require.InDelta(t, 10_000_000, s.Promises.Harm, 3000)
	require.InDelta(t, 5_000_000, s.Promises.Paid, 3000)
}

// A payee cannot know that its revocation arrived, so a payer can say that it did not.
func TestOutageJustAfterABillIsPaidFor(t *testing.T) {
	// The sender's total of 16 slots costs 3,200 msat a minute, after a grace of 17 s.
	for upFor, want := range map[time.Duration]int64{0: 3200 * (3600 - 17) / 60, 4 * time.Second: 0} {
		s, up, down := newSquat(t, "x.x", invented)
		bob := s.Hosts[0]
		up.Haggling = adversary.Haggling{LeavesBills: true, Claim: adversary.Utmost}
		down.Release(channel.UpdateCancel, down.Owed()...)
		s.Drain()
		s.Pass(upFor)
		bob.Crash()
		s.Pass(time.Hour)
		s.Heal()
		up.AcceptBills()
		s.Pass(2 * time.Second)
		s.lift()
		require.InDelta(t, want, int64(bob.Ledger.Total(ledger.RentPaid)), 100)
		require.GreaterOrEqual(t, s.Promises.Slack, want)
	}
}
