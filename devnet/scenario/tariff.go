package scenario

import (
	"cmp"
	"math/big"
	"slices"
	"strconv"
	"time"

	"github.com/htlc-gp/gpd/devnet/topology"
)

// The formulas of htlc-gp-rent, written a second time. They share no code with
// package penalty, so that they check the daemons' arithmetic. Amounts are in msat.

const (
	blockTime = 10 * time.Minute
	// freeBlocks cost no rent where mining counts as time.
	freeBlocks = 2
	// allowance is what an honest node lets go of on a new channel.
	allowance = 100_000
	// burnShare is the capacity over the burn cap.
	burnShare = 100
)

// terms are what an attempt locks and pays on one channel.
type terms struct {
	payer, payee                               string
	amount, deposit, weight, total, stake, fee int64
	grace                                      time.Duration
}

// tariff prices attempts on a network.
type tariff struct{ *topology.Topology }

// scaled is ⌈a · b / c⌉.
func scaled(a, b, c int64) int64 {
	n := new(big.Int).Mul(big.NewInt(a), big.NewInt(b))
	return n.Add(n, big.NewInt(c-1)).Div(n, big.NewInt(c)).Int64()
}

// accrued is what a rate in parts per billion a minute comes to.
func accrued(rate, value int64, d time.Duration) int64 {
	return scaled(value, rate*max(d.Milliseconds(), 0), 1e9*time.Minute.Milliseconds())
}

func (t tariff) rent(weight int64, d time.Duration) int64 { return accrued(int64(t.Rho()), weight, d) }

// mined is the time that blocks stand for.
func mined(blocks int) time.Duration { return time.Duration(max(blocks-freeBlocks, 0)) * blockTime }

// due is the rent of a lease after some time beyond its grace.
func (t tariff) due(lease terms, overdue time.Duration) int64 {
	return min(lease.stake, t.rent(lease.total, overdue))
}

// option reads a number among a node's options.
func (t tariff) option(node, name string, otherwise int64) int64 {
	if n, err := strconv.ParseInt(cmp.Or(t.Node(node).Options[name], t.Options[name]), 10, 64); err == nil {
		return n
	}
	return otherwise
}

// channel gives a channel's capacity, and the routing fee that payer asks on it.
func (t tariff) channel(payer, payee string) (capacity, baseFee, ppm int64) {
	c := t.Channels[slices.IndexFunc(t.Channels, func(c topology.Channel) bool {
		return c.Nodes == [2]string{payer, payee} || c.Nodes == [2]string{payee, payer}
	})]
	baseFee, ppm = 1000, 1
	if policy := c.Policies[slices.Index(c.Nodes[:], payer)]; policy.BaseFee != nil && policy.FeePPM != nil {
		baseFee, ppm = int64(*policy.BaseFee), int64(*policy.FeePPM)
	}
	return int64(c.Capacity()) * 1000, baseFee, ppm
}

// price gives the terms of each channel of an order.
func (t tariff) price(o order) []terms {
	route, locktimes := make([]terms, len(o.path)-1), make([]time.Duration, len(o.path)-1)
	amount, locktime, grace := int64(o.value), finalExpiry*blockTime, 15*time.Second
	for i := range slices.Backward(route) {
		route[i], locktimes[i] = terms{payer: o.path[i], payee: o.path[i+1], amount: amount, grace: grace}, locktime
		_, baseFee, ppm := t.channel(o.path[i], o.path[i+1])
		amount += baseFee + amount*ppm/1e6
		locktime += time.Duration(t.option(o.path[i], "timelockdelta", 40)) * blockTime
		grace += 2 * time.Second
	}

	before := terms{deposit: accrued(int64(t.Gamma), int64(o.psi), locktimes[0]), total: int64(o.psi)}
	for i := range route {
		r := &route[i]
		capacity, _, _ := t.channel(r.payer, r.payee)
		base := before.deposit + max(accrued(int64(t.Gamma), r.amount, locktimes[i]), 1_000_000)
		r.weight = max(scaled(capacity, 1, t.option(r.payer, "maxlocks", 240)), r.amount+base, 2*burnShare*before.stake, scaled(before.total, 1, 16))
		if r.amount < dustLimit {
			r.weight = max(r.weight, scaled(capacity, r.amount, dustCap))
		}
		r.total = before.total + r.weight
		r.stake = max(before.stake, t.rent(r.total, locktimes[i]))
		r.deposit = base + 2*r.stake
		before = *r
	}

	last := &route[len(route)-1]
	last.fee = t.rent(last.weight, last.grace)
	for i := len(route) - 2; i >= 0; i-- {
		out := route[i+1]
		_, _, ppm := t.channel(out.payer, out.payee)
		route[i].fee = out.fee + out.fee*ppm/1e6 + t.rent(out.weight, out.grace)
	}
	return route
}
