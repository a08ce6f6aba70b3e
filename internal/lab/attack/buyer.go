package attack

import (
	"time"

	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// A buyer pays for this many slots at a time, or a tenth of what it has bought.
	slotsPerPurchase = 5
	mostPurchases    = 5000

	// buyerSide spares a buyer from paying to send its money back.
	buyerSide penalty.Sat = 2_000_000_000
	// The slot jam fills the other buckets first.
	buyerWait = time.Minute
)

// buyer is jam-ln's attacker that pays the victim fees through an exit, until
// the exit's reputation opens a target's protected bucket.
type buyer struct {
	*lane
	// till is the sender's own channel with the victim.
	till      int
	purchases int
	bought    penalty.MSat
}

func (p *plan) addBuyers() {
	sender, payee := p.addJam()
	if !p.protocol().Accountable() {
		return
	}
	entries := map[int]*pool{}
	for _, l := range p.lanes {
		entries[l.target.channel] = l.entries
	}
	for _, t := range p.targets {
		b := &buyer{till: p.addChannel(sender, p.victim, buyerSide, topology.Policy{})}
		b.lane = p.addLane(sender, payee, t, entries[t.channel], p.addExit(payee, buyerSide))
		b.wait, b.refused = min(buyerWait, p.spec.Duration/4), b.buy
	}
}

func (b *buyer) buy() bool {
	if len(b.live) >= b.protected || b.purchases == mostPurchases {
		return false
	}
	b.purchases++
	risk := b.exitPolicy.Fee(b.amounts[0]).Times(uint64(float64(b.expiry+b.exitPolicy.Delta)*b.riskPerBlock) + 1)
	fee := max(risk*slotsPerPurchase, b.bought/10)
	// Half of an exit's share of the till fits the general bucket.
	amount := min(fee.Times(1_000_000).Over(uint64(max(b.exitPolicy.FeePPM, 1))), (b.network.Channels[b.till].Balances[0] / b.share).MSat())
	purchase := lab.Payment{From: b.from, To: b.to, Amount: max(amount, 1000), Path: []int{b.till, b.exit}, Attempts: 1}
	b.stage.Pay(purchase, func(o lab.Outcome) {
		if b.bought += o.Fee; o.Status == payments.Succeeded || b.over() {
			b.after(0, b.pass)
			return
		}
		purchase.From, purchase.To, purchase.Path = b.to, b.from, []int{b.exit, b.till}
		b.stage.Pay(purchase, func(lab.Outcome) { b.after(0, b.pass) })
	})
	return true
}
