package channel_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/htlc-gp/gpd/channel" //nolint:revive // reads as a transcript
	"github.com/htlc-gp/gpd/penalty"
)

func leaseOf(l Lock, stake, fee penalty.MSat) Update {
	return Update{Kind: UpdateLease, Lock: l, Lease: penalty.Lease{Stake: stake, Fee: fee}}
}

func billing(kind UpdateKind, l Lock, rent penalty.MSat) Update {
	u := update(kind, l)
	u.Rent = rent
	return u
}

// leasedPair has the opener leasing a slot for 100,000 sat, at a stake of 1000 sat and a fee of 7 msat.
func leasedPair(t *testing.T) (*pair, Lock) {
	p, l := newPair(t, HTLCGPRent, million, million), lockOf(Opener, 1, 100_000_000, 3_000_000)
	p.round(Opener, leaseOf(l, 1_000_000, 7))
	return p, l
}

// requireGains compares both ends' balances with the million sat that they began with.
func (p *pair) requireGains(opener, acceptor int64, burn penalty.MSat) {
	for _, m := range p.ends {
		b := m.Agreed.Balances
		require.Equal(p.t, [2]int64{opener, acceptor}, [2]int64{int64(b[0]) - 1e9, int64(b[1]) - 1e9})
		require.Equal(p.t, burn, m.Agreed.Burn())
	}
}

func (p *pair) requireRefused(by Side, u Update, why string) {
	require.ErrorContains(p.t, p.ends[by].Draft().Apply(u), why)
}

func TestALeaseFromFeeToDispute(t *testing.T) {
	p, l := leasedPair(t)
	p.requireGains(-1_000_007, -1_999_993, 3_000_000)
	p.round(Acceptor, update(UpdateDeposit, l))
	p.round(Opener, update(UpdatePay, l))
	p.round(Acceptor, billing(UpdateCancel, l, 300))
	p.requireGains(-1_000_007, -1_999_993, 3_000_000)

	p.round(Opener, Update{Kind: UpdateAccept, Lock: l, Disputed: 5000})
	p.requireGains(-7+300-5000, 7-300-10_000, 15_000)
	require.Empty(t, p.ends[Opener].Agreed.Leases)
	p.round(Opener, Update{Kind: UpdateWaive, Disputed: 1000})
	p.requireGains(-7+300-4000, 7-300-8000, 12_000)
	p.round(Acceptor, Update{Kind: UpdateConcede, Disputed: 4000})
	p.requireGains(-7+300+4000, 7-300-4000, 0)
}

func TestLeaseUpdatesThatBreakTheProtocolAreRefused(t *testing.T) {
	p, l := leasedPair(t)
	other, larger := lockOf(Opener, 2, 1000, 1000), l
	larger.Deposit++
	p.requireRefused(Opener, leaseOf(l, 1, 1), "exists already")
	p.requireRefused(Acceptor, leaseOf(other, 1, 1), "the wrong side")
	p.requireRefused(Opener, leaseOf(other, penalty.Overflow/2+1, 1), "out of range")
	p.requireRefused(Opener, leaseOf(other, 9_000_001, 1), "over the burn cap, by 2 msat")
	p.requireRefused(Opener, leaseOf(other, 1, 990_000_000), "the payer's balance")
	p.requireRefused(Acceptor, update(UpdateDeposit, other), "not what a lease asks for")
	p.requireRefused(Acceptor, update(UpdateDeposit, larger), "not what a lease asks for")
	p.requireRefused(Opener, billing(UpdateReject, l, 0), "not this side's to reject")
	p.requireRefused(Acceptor, billing(UpdateReject, l, 1_000_001), "over the stake")
	p.requireRefused(Opener, Update{Kind: UpdateAccept, Lock: l}, "no bill")

	p.round(Acceptor, update(UpdateDeposit, l))
	p.requireRefused(Acceptor, billing(UpdateReject, l, 0), "not this side's to reject")
	p.requireRefused(Acceptor, billing(UpdateSettle, l, 1_000_001), "over the stake")

	p.round(Acceptor, billing(UpdateCancel, l, 400_000))
	p.requireRefused(Acceptor, update(UpdateDeposit, l), "not what a lease asks for")
	p.requireRefused(Acceptor, billing(UpdateReject, l, 0), "not this side's to reject")
	p.requireRefused(Acceptor, Update{Kind: UpdateAccept, Lock: l}, "no bill")
	p.requireRefused(Opener, Update{Kind: UpdateAccept, Lock: l, Disputed: 600_001}, "over the stake")

	p.round(Opener, Update{Kind: UpdateAccept, Lock: l, Disputed: 600_000})
	p.requireRefused(Opener, Update{Kind: UpdateWaive, Disputed: 600_001}, "no part of a dispute")
	p.requireRefused(Opener, Update{Kind: UpdateConcede, Disputed: 1}, "no part of a dispute")
	p.requireRefused(Acceptor, Update{Kind: UpdateWaive, Disputed: 1}, "no part of a dispute")
	p.requireRefused(Opener, leaseOf(other, 9_400_001, 1), "over the burn cap, by 2 msat")

	gp, l := paidPair(t)
	gp.requireRefused(Opener, leaseOf(other, 1, 1), "another protocol")
	gp.requireRefused(Acceptor, billing(UpdateCancel, l, 1), "over the stake")
}

func TestLeasesAndBillsTakeSlots(t *testing.T) {
	p, l := leasedPair(t)
	for n := range uint64(testLimits.MaxLocks - 1) {
		p.round(Acceptor, leaseOf(lockOf(Acceptor, n, 1000, 1000), 1, 1))
	}
	next := leaseOf(lockOf(Opener, 2, 1000, 1000), 1, 1)
	p.round(Acceptor, billing(UpdateReject, l, 0))
	p.requireRefused(Opener, next, "as many contracts as it may")
	p.round(Opener, Update{Kind: UpdateAccept, Lock: l}, next)
}

func TestTheDepositCapAppliesToTheWeight(t *testing.T) {
	p, l := newPair(t, HTLCGPRent, million, million), lockOf(Opener, 1, 1, 5_000_000)
	p.round(Opener, leaseOf(l, 1, 1))
	p.round(Acceptor, update(UpdateDeposit, l))
}
