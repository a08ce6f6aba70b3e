package simulation

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

var safeProtocols = []channel.Protocol{channel.HTLCGP, channel.HTLC}

// upgrade leaves Bob the wallet of a release that kept nothing for contracts.
func (d *duel) upgrade() {
	d.restartWithReserveRate(0)
	d.bob.Withdraw()
	d.Mine(1)
	d.restartWithReserveRate(highestMarket * 250)
}

func (d *duel) restartWithReserveRate(rate channel.FeeRate) {
	d.bob.Config.Channels.ReserveFeeRate = rate
	d.bob.Restart()
	d.Heal()
}

// payFromBallast pays a host from 62,000 vB at 1 sat/vB.
func payFromBallast(t *testing.T, from, to *world.Host, amount int64) {
	const ballast, fee = 2000, 64_000
	coin, ok := from.Wallet.LeaseFeeCoin(stake, false)
	require.True(t, ok)
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(&wire.TxIn{PreviousOutPoint: coin.Outpoint})
	tx.TxOut = append(slices.Repeat([]*wire.TxOut{wire.NewTxOut(int64(coins.DustLimit), from.Script)}, ballast),
		wire.NewTxOut(amount, to.Script), wire.NewTxOut(coin.Output.Value-ballast*int64(coins.DustLimit)-amount-fee, from.Script))
	var err error
	tx.TxIn[0].Witness, err = from.Wallet.SignInput(tx, 0, txscript.NewCannedPrevOutputFetcher(coin.Output.PkScript, coin.Output.Value))
	require.NoError(t, err)
	require.NoError(t, from.Wallet.Publish(t.Context(), tx))
}

// owedAfterUpgrade has Bob settle a payment that upstream then sits on, with 20,000 sat in his wallet.
func (d *duel) owedAfterUpgrade(amount penalty.Sat) {
	b := d.bob.HoldInvoice(amount)
	d.up.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: b, Blocks: 25})
	d.Drain()
	d.upgrade()
	d.up.FallSilentAfter(0)
	require.NoError(d.T, b.Settle())
	d.enemy.Greed = adversary.Greed{}
}

// The wallet holds 20,000 sat, and at 5 sat/vB the whole dispute costs under 4,000.
func TestShortWalletStillPaysForTheClaimThatIsDue(t *testing.T) {
	for _, p := range safeProtocols {
		t.Run(p.String()+" payee", func(t *testing.T) {
			d := newDuel(t, line(p))
			d.owedAfterUpgrade(500_000)
			d.Chain.Floor = 5
			d.fight()
		})
		t.Run(p.String()+" forwarder", func(t *testing.T) {
			d := newDuel(t, line(p))
			d.route(500_000, 0)
			d.Drain()
			d.upgrade()
			d.Chain.Floor = 5
			d.fight()
		})
		t.Run(p.String()+" payee with a larger payment elsewhere, where miners take anything", func(t *testing.T) {
			d := newDuel(t, line(p))
			d.down.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.HoldInvoice(600_000), Blocks: 60})
			d.owedAfterUpgrade(500_000)
			d.fight()
		})
	}
}

// Bob's own coin pays the market's rate many times over.
func TestShortWalletTakesNoCoinThatCostsMoreThanItAdds(t *testing.T) {
	for name, gift := range map[string]int64{"no gift": 0, "a gift": 10_000} {
		t.Run(name, func(t *testing.T) {
			d := newDuel(t, line(channel.HTLC))
			d.owedAfterUpgrade(500_000)
			d.Chain.Floor = 2
			if gift != 0 {
				payFromBallast(t, d.down.Self, d.bob, gift)
			}
			require.GreaterOrEqual(t, d.fight().Gain(), world.Msat(penalty.Sat(500_000)))
		})
	}
}

func TestShortWalletKeepsALargeClaimsCoinsFromSmallOnes(t *testing.T) {
	d := smallClaimsFirst(t)
	d.upgrade()
	d.fight()
}
