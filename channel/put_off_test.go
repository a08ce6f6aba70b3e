package channel_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/htlc-gp/gpd/channel" //nolint:revive // as in machine_test.go
	"github.com/htlc-gp/gpd/internal/curve"
)

func TestCatchingUpGivesWhatSigningWouldHave(t *testing.T) {
	lock := lockOf(Opener, 1, 100_000_000, 240_000_000)
	// The last round is left at each of its steps.
	for delivered := range 4 {
		play := func(p *pair) {
			p.round(Acceptor, update(UpdateDeposit, lock))
			p.lead(Opener, update(UpdatePay, lock))
			for i := range delivered {
				require.NoError(t, p.deliver(Acceptor^Side(i%2)))
			}
		}
		signed, putOff := newPair(t, HTLCGP, million, million), newPair(t, HTLCGP, million, million)
		play(signed)
		for side, m := range putOff.ends {
			m.PutOffSigning(putOff.ends[side^1])
		}
		before, _ := curve.Signatures()
		play(putOff)
		after, _ := curve.Signatures()
		require.Equal(t, before, after)
		for side := range Side(2) {
			require.NoError(t, putOff.ends[side].CatchUp())
			require.Equal(t, signed.stored(side), putOff.stored(side))
		}
	}
}

func TestRevocationsFollowTheKeyringAcrossRunsOfSecrets(t *testing.T) {
	p := newPair(t, HTLC, million, million)
	for n := range uint64(520) {
		p.round(Opener, Update{Kind: UpdateFee, FeeRate: 500})
		secret, revoked := p.ends[Acceptor].Revoked.Secret(n)
		require.True(t, revoked)
		require.Equal(t, p.keys[Opener].Secret(n), secret)
	}
}
