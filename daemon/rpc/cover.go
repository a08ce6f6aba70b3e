package rpc

import (
	"fmt"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// cover works out what the wallet lets the node take on. It is for one turn in the core.
type cover struct {
	link.Cover
	links *link.Set
	rate  channel.FeeRate
}

func newCover(n *node.Node) cover { return cover{n.Links.Cover(), n.Links, n.Links.ReserveFeeRate()} }

// lacks is what the wallet is short of a further price.
func (c cover) lacks(price penalty.Sat) penalty.Sat { return max(price+c.Missing-c.Spare, 0) }

// receiving gives what the wallet is short of for a payment to this node on a channel.
func (c cover) receiving(id channel.ShortID) func(routing.Hop) penalty.Sat {
	price := c.links.ByShortID(id).Price()
	return func(hop routing.Hop) penalty.Sat { return c.lacks(price(dutyOf(hop))) }
}

func dutyOf(hop routing.Hop) link.Duty {
	return link.Duty{Lock: channel.Lock{Amount: hop.Amount, Deposit: hop.Deposit}}
}

// largestForward is the most that the wallet lets the last forwarder of r pass on,
// between whichever of its channels. It is not limited if that is more than any holds.
func (c cover) largestForward(r sampleRoute) (most penalty.Sat, limited bool) {
	var prices []func(link.Duty) penalty.Sat
	var limits penalty.Scarcity // of the largest channel
	for _, l := range c.links.All() {
		if l.Phase() != link.Open {
			continue
		}
		prices = append(prices, l.Price())
		if capacity := l.Channel().Rules.Params.Capacity; capacity > most {
			most, limits = capacity, l.Policy().Scarcity
		}
	}
	fits := func(amount penalty.Sat) bool {
		in, out := dutyOf(r.terms(r.hops-2, amount.MSat(), limits)), dutyOf(r.terms(r.hops-1, amount.MSat(), limits))
		out.Upstream = in.Lock.Deposit
		var dearestIn, dearestOut penalty.Sat
		for _, price := range prices {
			dearestIn, dearestOut = max(dearestIn, price(in)), max(dearestOut, price(out))
		}
		return c.lacks(dearestIn+dearestOut) == 0
	}
	if len(prices) < 2 || fits(most) {
		return 0, false
	}
	return largestThat(most, fits), true
}

// shortBy says that the wallet lacks an amount. A new coin must also pay for its own input.
func (c cover) shortBy(missing penalty.Sat) string {
	return fmt.Sprintf("its on-chain wallet is %d sat short of what claiming the contracts would cost at %d sat/vB; "+
		"pay it %d sat or more, or lower gpd --reservefeerate", missing, fees.PerVByte(c.rate), missing+c.rate.Fee(coins.InputWeight))
}

// largestThat is the largest amount up to most that fits, or zero. No amount may
// fit that is above one that does not.
func largestThat(most penalty.Sat, fits func(penalty.Sat) bool) (largest penalty.Sat) {
	for tooMuch := most + 1; tooMuch-largest > 1; {
		if middle := (largest + tooMuch) / 2; fits(middle) {
			largest = middle
		} else {
			tooMuch = middle
		}
	}
	return largest
}
