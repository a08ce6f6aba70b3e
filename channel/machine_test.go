package channel_test

import (
	"sync"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"

	. "github.com/htlc-gp/gpd/channel" //nolint:revive // reads as a transcript
	"github.com/htlc-gp/gpd/penalty"
)

// pair is both ends of a channel, with the messages on their way between them.
type pair struct {
	t     require.TestingT
	ends  [2]*Machine
	keys  [2]*Keyring
	inbox [2][]any
	// final holds the updates that each side has seen become irrevocable.
	final [2][]Update
}

type (
	turnRequest struct{}
	turnYield   struct{}
)

var testLimits = Limits{MaxLocks: 6, MaxDust: 1_000_000, DepositMultiple: 250, DepositShare: 50, MaxBurn: 20_000_000}

func newPair(t require.TestingT, protocol Protocol, opener, acceptor penalty.Sat) *pair {
	p := &pair{t: t, keys: [2]*Keyring{NewKeyring([32]byte{1}), NewKeyring([32]byte{2})}}
	rules := Rules{Protocol: protocol, Limits: testLimits, Params: Params{Capacity: opener + acceptor, DustLimit: DustLimit}}
	for side, keys := range p.keys {
		rules.Params.Parties[side] = Party{Basepoints: keys.Basepoints(), Delay: 144}
	}
	for side := range Side(2) {
		peer := p.keys[side.Other()]
		m, err := NewMachine(&Channel{
			Rules: rules, Local: side, PeerPoints: [2]PubKey{peer.Point(0), peer.Point(1)},
			Agreed: State{Balances: [2]penalty.MSat{opener.MSat(), acceptor.MSat()}, FeeRate: 500},
		}, p.keys[side], nil)
		require.NoError(t, err)
		p.ends[side] = m
	}
	for side, m := range p.ends {
		var err error
		p.ends[side^1].Signatures, err = m.Builder().Sign(m.TheirSpec(&m.Agreed))
		require.NoError(t, err)
	}
	p.reconnect()
	p.drain()
	return p
}

func (p *pair) send(from Side, m any) { p.inbox[from.Other()] = append(p.inbox[from.Other()], m) }

func (p *pair) reconnect() {
	p.inbox = [2][]any{}
	for side := range Side(2) {
		p.ends[side].Disconnect()
		p.send(side, p.ends[side].Resume())
	}
}

func (p *pair) stored(side Side) []byte {
	data, err := cbor.Marshal(p.ends[side].Channel)
	require.NoError(p.t, err)
	return data
}

// concurrently is a ForEach for the race detector to watch.
func concurrently(n int, f func(int)) {
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { f(i) })
	}
	group.Wait()
}

func (p *pair) restore(side Side, data []byte) {
	c := new(Channel)
	require.NoError(p.t, cbor.Unmarshal(data, c))
	var err error
	p.ends[side], err = NewMachine(c, p.keys[side], concurrently)
	require.NoError(p.t, err)
	p.reconnect()
}

// deliver hands a side its next message.
func (p *pair) deliver(side Side) (err error) {
	m, message := p.ends[side], p.inbox[side][0]
	p.inbox[side] = p.inbox[side][1:]
	var (
		resend Resend
		round  *Round
	)
	switch message := message.(type) {
	case *Resume:
		resend, err = m.PeerResumed(message)
	case *Commit:
		resend.Countersign, err = m.Follow(message)
	case *Countersign:
		resend.Revoke, round, err = m.Countersigned(message)
	case *Revoke:
		round, err = m.PeerRevoked(message)
	case turnRequest:
		if m.TurnAsked(); m.TurnWanted() && m.Yield() {
			p.send(side, turnYield{})
		}
	case turnYield:
		err = m.TurnYielded()
	}
	switch {
	case resend.Commit != nil:
		p.send(side, resend.Commit)
	case resend.Countersign != nil:
		p.send(side, resend.Countersign)
	case resend.Revoke != nil:
		p.send(side, resend.Revoke)
	}
	if round != nil {
		p.final[side] = append(p.final[side], round.Updates...)
	}
	return err
}

func (p *pair) drain() {
	for len(p.inbox[0])+len(p.inbox[1]) != 0 {
		for side := range Side(2) {
			if len(p.inbox[side]) != 0 {
				require.NoError(p.t, p.deliver(side))
			}
		}
	}
}

func (p *pair) ask(side Side) {
	if p.ends[side].AskTurn() {
		p.send(side, turnRequest{})
	}
}

// lead starts a round and delivers nothing of it.
func (p *pair) lead(side Side, updates ...Update) *Commit {
	p.ask(side)
	p.drain()
	draft := p.ends[side].Draft()
	for _, u := range updates {
		require.NoError(p.t, draft.Apply(u))
	}
	commit, err := p.ends[side].Lead(draft)
	require.NoError(p.t, err)
	p.send(side, commit)
	return commit
}

func (p *pair) round(side Side, updates ...Update) {
	p.lead(side, updates...)
	p.drain()
}

func secretsOf(n uint64) Secrets {
	return Secrets{Preimage: &Preimage{1, byte(n)}, Cancel: &CancelSecret{2, byte(n)}, Refund: &RefundSecret{3, byte(n)}}
}

func lockOf(payer Side, n uint64, amount, deposit penalty.MSat) Lock {
	s := secretsOf(n)
	return Lock{
		ID: LockID{Payer: payer, N: n}, Amount: amount, Deposit: deposit, Expiry: 500,
		Hashes: Hashes{Payment: s.Preimage.Hash(), Cancel: s.Cancel.Hash(), Refund: s.Refund.Hash()},
	}
}

func update(kind UpdateKind, l Lock) Update {
	u := Update{Kind: kind, Lock: l}
	if kind.Releases() {
		u.Secrets = secretsOf(l.ID.N)
	}
	return u
}

const million = penalty.Sat(1_000_000)

// paidPair has the opener paying 100,000 sat against a deposit of 240,000.
func paidPair(t *testing.T) (*pair, Lock) {
	p, l := newPair(t, HTLCGP, million, million), lockOf(Opener, 1, 100_000_000, 240_000_000)
	p.round(Acceptor, update(UpdateDeposit, l))
	p.round(Opener, update(UpdatePay, l))
	return p, l
}

func TestEachReleaseMovesTheMoneyItShould(t *testing.T) {
	for kind, want := range map[UpdateKind][2]penalty.MSat{
		UpdateSettle:  {900_000_000, 1_100_000_000},
		UpdateCancel:  {1_000_000_000, 1_000_000_000},
		UpdateForfeit: {1_240_000_000, 760_000_000},
	} {
		p, l := paidPair(t)
		require.Equal(t, [2]penalty.MSat{900_000_000, 760_000_000}, p.ends[Opener].Agreed.Balances)
		p.round(Acceptor, update(kind, l))
		for _, m := range p.ends {
			require.Equal(t, want, m.Agreed.Balances)
			require.Empty(t, m.Agreed.Locks)
		}
	}
}

func TestUpdatesThatBreakTheProtocolAreRefused(t *testing.T) {
	p, l := paidPair(t)
	without := func(kind UpdateKind, drop func(*Secrets)) Update {
		u := update(kind, l)
		drop(&u.Secrets)
		return u
	}
	other, sameHashes := lockOf(Opener, 2, 1_000_000, 1_000_000), lockOf(Opener, 3, 1_000_000, 1_000_000)
	sameHashes.Hashes.Refund = RefundHash(sameHashes.Hashes.Cancel)
	for name, c := range map[string]struct {
		by      Side
		updates []Update
	}{
		"the payer cancels":           {Opener, []Update{update(UpdateCancel, l)}},
		"the payer takes a forfeit":   {Opener, []Update{update(UpdateForfeit, l)}},
		"a settle without x":          {Acceptor, []Update{without(UpdateSettle, func(s *Secrets) { s.Preimage = new(Preimage) })}},
		"a cancel without r":          {Acceptor, []Update{without(UpdateCancel, func(s *Secrets) { s.Cancel = nil })}},
		"a cancel with r for s":       {Acceptor, []Update{without(UpdateCancel, func(s *Secrets) { s.Refund = (*RefundSecret)(s.Cancel) })}},
		"a payment with no deposit":   {Opener, []Update{update(UpdatePay, other)}},
		"a second payment":            {Opener, []Update{update(UpdatePay, l)}},
		"the payer places a deposit":  {Opener, []Update{update(UpdateDeposit, other)}},
		"a plain HTLC":                {Opener, []Update{update(UpdateOffer, other)}},
		"equal hashes":                {Acceptor, []Update{update(UpdateDeposit, sameHashes)}},
		"an id used again in a round": {Acceptor, []Update{update(UpdateCancel, l), update(UpdateDeposit, l)}},
		"a lock that never was held":  {Acceptor, []Update{update(UpdateDeposit, other), update(UpdateCancel, other)}},
		"the acceptor sets the fee":   {Acceptor, []Update{{Kind: UpdateFee, FeeRate: 1000}}},
	} {
		m := p.ends[c.by]
		draft, last := m.Draft(), len(c.updates)-1
		for _, u := range c.updates[:last] {
			require.NoError(t, draft.Apply(u), name)
		}
		require.ErrorAs(t, draft.Apply(c.updates[last]), new(Violation), name)
	}
}

func shortfall(t *testing.T, err error) Shortfall {
	t.Helper()
	var short *Shortfall
	require.ErrorAs(t, err, &short)
	return *short
}

func TestShortfallsSayWhatIsMissing(t *testing.T) {
	// The acceptor holds 500,000 sat and keeps 1% of the 1,500,000 as its reserve.
	m := newPair(t, HTLCGP, million, million/2).ends[Opener]
	admits := func(l Lock) error { return m.Rules.Admits(&m.Agreed, l) }
	require.NoError(t, admits(lockOf(Opener, 1, 10_000_000, 485_000_000)))
	require.Equal(t, Shortfall{LimitDeposit, 1}, shortfall(t, admits(lockOf(Opener, 1, 10_000_000, 485_000_001))))
	require.Equal(t, Shortfall{LimitPayment, 7}, shortfall(t, admits(lockOf(Acceptor, 1, 485_000_007, 1_000_000))))
	require.Equal(t, Shortfall{LimitDepositMultiple, 5}, shortfall(t, admits(lockOf(Opener, 1, 1_000_000, 250_000_005))))
	require.Equal(t, Shortfall{LimitDepositShare, 9}, shortfall(t, admits(lockOf(Acceptor, 1, 10_000_000, 750_000_009))))
}

func TestFault03DustStaysUnderItsCapAtAnyFee(t *testing.T) {
	p := newPair(t, HTLCGP, million, million)
	p.round(Acceptor, update(UpdateDeposit, lockOf(Opener, 1, 300_000, 300_000)))
	for _, rate := range []FeeRate{MinFeeRate, MaxFeeRate} {
		p.round(Opener, Update{Kind: UpdateFee, FeeRate: rate})
		for side, m := range p.ends {
			// The payment that is still to come counts already.
			err := m.Draft().Apply(update(UpdateDeposit, lockOf(Side(side).Other(), 2, 200_000, 200_001)))
			require.Equal(t, Shortfall{LimitDust, 1}, shortfall(t, err))
		}
	}
}

func TestFault04OutsizedFeeIsRefused(t *testing.T) {
	p := newPair(t, HTLCGP, 100_000, 100_000)
	// 1124 weight units at 20,000 sat/kw and two anchors are over a tenth of the channel.
	err := p.ends[Opener].Draft().Apply(Update{Kind: UpdateFee, FeeRate: 20_000})
	require.Equal(t, Shortfall{LimitFeeShare, (22_480 + 660 - 20_000) * 1000}, shortfall(t, err))

	commit := p.lead(Opener, Update{Kind: UpdateFee, FeeRate: 1000})
	commit.Updates = []Update{{Kind: UpdateFee, FeeRate: MaxFeeRate + 1}}
	require.ErrorContains(t, p.deliver(Acceptor), "fee rate")
	require.Nil(t, p.ends[Acceptor].Round)
}

func TestFault04RevokedFeeComesOutOfTheOpener(t *testing.T) {
	p := newPair(t, HTLC, 150_000, 150_000)
	p.round(Opener, Update{Kind: UpdateFee, FeeRate: MaxFeeRate})
	p.round(Opener, Update{Kind: UpdateFee, FeeRate: MinFeeRate})
	// The revoked commitment pays 1124 weight units at 25,000 sat/kw, and two anchors.
	const most = (150_000 - 28_100 - 660 - 3_000) * 1000
	err := p.ends[Opener].Draft().Apply(update(UpdateOffer, lockOf(Opener, 1, most+1, 0)))
	require.Equal(t, Shortfall{LimitPayment, 1}, shortfall(t, err))
}

func TestFault05DrainedOpenerKeepsABuffer(t *testing.T) {
	p := newPair(t, HTLC, million, million)
	room, _ := p.ends[Opener].Rules.Room(&p.ends[Opener].Agreed, Opener)
	all := lockOf(Opener, 1, room, 0)
	p.round(Opener, update(UpdateOffer, all))
	p.round(Acceptor, update(UpdateSettle, all))
	p.round(Opener, Update{Kind: UpdateFee, FeeRate: 1000})
	p.round(Acceptor, update(UpdateOffer, lockOf(Acceptor, 2, 50_000_000, 0)))
	require.Len(t, p.ends[Opener].Agreed.Locks, 1)
}

func TestNothingIsRevokedForABadSignature(t *testing.T) {
	p, l := paidPair(t)
	before := p.stored(Opener)
	p.lead(Acceptor, update(UpdateDeposit, lockOf(Opener, 2, l.Amount, l.Deposit))).Signatures.SecondStage[0][40] ^= 1
	require.ErrorAs(t, p.deliver(Opener), new(Violation))
	require.Empty(t, p.inbox[Acceptor])
	require.Equal(t, before, p.stored(Opener))
}

func TestMessagesOutOfTurnAreRefused(t *testing.T) {
	p, l := paidPair(t)
	commit := p.lead(Acceptor, update(UpdateSettle, l))
	for _, message := range []any{commit, &Revoke{}, turnYield{}, p.ends[Opener].Resume()} {
		p.inbox[Acceptor] = []any{message}
		require.ErrorAs(t, p.deliver(Acceptor), new(Violation))
	}
	require.NoError(t, p.deliver(Opener))
	p.inbox[Acceptor][0].(*Countersign).Revoke.Secret[0] ^= 1
	require.ErrorContains(t, p.deliver(Acceptor), "revocation")
}

func TestFault08RetransmissionIsTheSameMessage(t *testing.T) {
	for delivered := range 3 {
		p, l := paidPair(t)
		p.lead(Acceptor, update(UpdateDeposit, lockOf(Opener, 2, 5_000_000, 9_000_000)), update(UpdateSettle, l))
		to := Opener
		for range delivered {
			require.NoError(t, p.deliver(to))
			to = to.Other()
		}
		lost := p.inbox[to][0]
		p.restore(to.Other(), p.stored(to.Other()))
		require.NoError(t, p.deliver(Opener))
		require.NoError(t, p.deliver(Acceptor))
		require.Equal(t, []any{lost}, p.inbox[to])
		require.Empty(t, p.inbox[to.Other()])
	}
}

func TestFault09OnlyProofMakesAStateLost(t *testing.T) {
	p, l := paidPair(t)
	old := p.stored(Opener)
	p.round(Acceptor, update(UpdateSettle, l))
	p.restore(Opener, old)
	proof := *p.inbox[Opener][0].(*Resume)
	require.ErrorIs(t, p.deliver(Opener), ErrStateLost)
	require.ErrorAs(t, p.deliver(Acceptor), new(Violation))

	proof.LastSecret[0] ^= 1
	_, err := p.ends[Opener].PeerResumed(&proof)
	require.ErrorAs(t, err, new(Violation))
}
