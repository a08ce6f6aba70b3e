package routing

import (
	"fmt"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/onion"
)

// Explain says in one line what failed where. Its arguments are those of Learn.
func (r *Router) Explain(route *Route, hop int, f *onion.Failure) string {
	if !readable(route, hop, f) {
		return "a node on the route failed the attempt, and its error could not be read"
	}
	g, b := r.graph, assess(route, hop, f)
	g.mu.RLock()
	defer g.mu.RUnlock()
	erring := "this node"
	if hop >= 0 {
		erring = g.name(route.Hops[hop].Node)
	}
	if f.Code == onion.WalletTooThin {
		return thinWallet(erring, f)
	}
	if b.hop == none {
		return fmt.Sprintf("the payee %s refused the attempt: %s", erring, f)
	}
	name, payer, payee := g.describeHop(route, b.hop)
	if h := &route.Hops[b.hop]; f.Detail == onion.BurnCap {
		return g.misfit(route, b.hop, BurnCap, gap{why: overBurnCap(f.Limit, f.Missing, h.Lease.Stake)}).text
	}
	if b.liquidity == 0 {
		return fmt.Sprintf("%s failed: %s", name, trouble(f, route, erring, payee))
	}
	short := payee
	if b.liquidity == PaymentLiquidity {
		short = payer
	}
	why := shortage(f, route.Hops[b.hop], short)
	if !capped(f) {
		why += besides(&route.Hops[b.hop], b.liquidity)
	}
	return g.misfit(route, b.hop, b.liquidity, gap{why: why}).text
}

// thinWallet names a figure only for our own wallet: no node tells others its balance.
func thinWallet(erring string, f *onion.Failure) string {
	text := erring + " refused the attempt, since its on-chain wallet could not pay to claim the contracts in a dispute: it needs "
	if f.Missing != 0 {
		return text + sats(f.Missing) + " more, or fewer payments in flight (see walletbalance)"
	}
	return text + "more coins, or fewer payments in flight"
}

// shortage is the why of a failure for want of room.
func shortage(f *onion.Failure, hop Hop, short string) string {
	switch {
	case capped(f) && f.Detail == onion.DepositMultiple && hop.leased():
		return overLastDeposit(f.Limit)
	case capped(f) && f.Detail == onion.DepositMultiple:
		return overMultiple(uint64(f.Limit/max(hop.Amount, 1)), &hop)
	case capped(f) && f.Detail == onion.DepositShare:
		return overShare(f.Limit, f.Limit.Plus(f.Missing).Minus(hop.Deposit))
	case capped(f) && f.Missing != 0:
		return "it exceeds the channel's cap by " + sats(f.Missing)
	case capped(f):
		return "it exceeds the channel's cap"
	case f.Missing == 0:
		return short + " has too little"
	case f.Detail == onion.Reserve:
		return fmt.Sprintf("%s is missing %s, counting the %s that it must keep in reserve", short, sats(f.Missing), sats(f.Limit))
	}
	return fmt.Sprintf("%s is missing %s", short, sats(f.Missing))
}

// trouble is the why of any other failure. payee is that of the channel at fault.
func trouble(f *onion.Failure, route *Route, erring, payee string) string {
	switch f.Detail {
	case onion.NoChain:
		return erring + " cannot reach its btcd or is still catching up with the chain, and takes no payment until then"
	case onion.NotOpen:
		return "the channel is closing, or " + erring + " has not seen it confirm"
	case onion.Slots:
		return SlotsFull.describe(payee)
	case onion.Dust:
		return fmt.Sprintf("contracts below the dust limit of %d sat may total %s there (gpd --maxdust), and this would pass that by %s; "+
			"it does not count a payment or a deposit that reaches the dust limit", channel.DustLimit, sats(f.Limit), sats(f.Missing))
	case onion.CommitmentFee:
		return fmt.Sprintf("the channel's opener is missing %s for the commitment fee of another contract", sats(f.Missing))
	case onion.FeeShare:
		return fmt.Sprintf("with another contract the commitment fee would pass its share of the channel by %s; that needs a larger channel or a lower fee rate", sats(f.Missing))
	case onion.Reserve:
		return fmt.Sprintf("the channel's payer is missing %s", sats(f.Missing))
	}
	switch f.Code {
	case onion.TemporaryChannelFailure:
		return fmt.Sprintf("%s is offline or does not answer", payee)
	case onion.UnknownNextPeer:
		return fmt.Sprintf("%s has no such channel open: it has closed, or is not yet confirmed", erring)
	case onion.ChannelDisabled:
		return fmt.Sprintf("%s has disabled the channel, as a node does when it closes one", erring)
	}
	text := f.Code.String()
	switch f.Code {
	case onion.LeaseRefused:
		text = erring + " refuses the weight, the stake, the attempt fee or the grace of its lease"
	case onion.GraceSpent:
		text = "the attempt was too slow: it had used up its grace at " + erring
	}
	if f.Missing != 0 {
		text += ", by " + sats(f.Missing)
	}
	if f.Height != 0 && f.Height != route.Height {
		text += fmt.Sprintf(": %s is at height %d, and this node was at %d", erring, f.Height, route.Height)
	}
	return text
}
