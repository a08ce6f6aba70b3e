package ui

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/safetext"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// lifeOfChannel lists the statuses of a channel in the order that it takes them.
var lifeOfChannel = []string{"unknown", "opening", "active", "inactive", "closing", "force_closing", "closed"}

type channelState struct {
	Point  string `json:"point"`
	Status string `json:"status"`
	// Nodes are in the topology's order, and Balances in theirs.
	Nodes     [2]string  `json:"nodes"`
	Balances  [2]uint64  `json:"balances_msat"`
	Capacity  int64      `json:"capacity_sat"`
	Contracts []contract `json:"contracts"`
	tenancy
	// Closer is the node whose commitment was published, and Reason why.
	Closer string `json:"closer,omitempty"`
	Reason string `json:"reason,omitempty"`

	peerAlias string
	// stale says that the node which reported this is down.
	stale bool
}

type contract struct {
	// Kind is "deposit", "payment" or "htlc".
	Kind        string `json:"kind"`
	Payer       string `json:"payer"`
	Amount      uint64 `json:"amount_msat"`
	Expiry      uint32 `json:"expiry"`
	PaymentHash string `json:"payment_hash"`
	// Claimed says that a transaction has spent it, and is not yet final.
	Claimed bool `json:"claimed,omitempty"`
}

// mergeChannels gives each channel once, from the end that knows best.
func mergeChannels(t *topology.Topology, reports []report, chain *chainView, nameOf func(string) string) []channelState {
	place := func(name string) int {
		if i := slices.IndexFunc(reports, func(r report) bool { return r.name == name }); i >= 0 {
			return i
		}
		return len(reports)
	}
	best := map[string]channelState{}
	for _, r := range reports {
		for _, c := range r.channels(chain, nameOf) {
			other, known := best[c.Point]
			if known && !c.outranks(other) {
				c, other = other, c
			}
			c.Closer = cmp.Or(c.Closer, other.Closer)
			best[c.Point] = c
		}
	}
	// With both ends down from the start, the topology is all there is.
	for i, c := range t.Channels {
		if reports[place(c.Nodes[0])].info == nil && reports[place(c.Nodes[1])].info == nil {
			point := fmt.Sprint("planned:", i)
			best[point] = channelState{Point: point, Status: "unknown", Nodes: c.Nodes, Capacity: int64(c.Capacity()), Contracts: []contract{}}
		}
	}
	channels := slices.AppendSeq([]channelState{}, maps.Values(best))
	for i := range channels {
		c := &channels[i]
		if place(c.Nodes[0]) > place(c.Nodes[1]) {
			slices.Reverse(c.Nodes[:])
			slices.Reverse(c.Balances[:])
		}
		if c.stale && c.Status == "active" {
			c.Status = "inactive"
		}
	}
	slices.SortFunc(channels, func(a, b channelState) int {
		return cmp.Or(place(a.Nodes[0])-place(b.Nodes[0]), place(a.Nodes[1])-place(b.Nodes[1]), cmp.Compare(a.Point, b.Point))
	})
	return channels
}

// outranks prefers an end that is up, and then the later stage. But a channel is
// not closed while one end has something left to claim.
func (c channelState) outranks(other channelState) bool {
	if c.stale != other.stale {
		return other.stale
	}
	if c.Status == "force_closing" && other.Status == "closed" || c.Status == "closed" && other.Status == "force_closing" {
		return c.Status == "force_closing"
	}
	return slices.Index(lifeOfChannel, c.Status) > slices.Index(lifeOfChannel, other.Status)
}

// channels lists the node's channels, with the node as their first end.
func (r report) channels(chain *chainView, nameOf func(string) string) (all []channelState) {
	for _, c := range r.open {
		status := "inactive"
		if c.GetActive() {
			status = "active"
		}
		all = append(all, r.channel(c, status, nameOf))
	}
	for _, p := range r.pending.GetOpening() {
		all = append(all, r.channel(p.GetChannel(), "opening", nameOf))
	}
	for _, p := range r.pending.GetClosing() {
		all = append(all, r.channel(p.GetChannel(), "closing", nameOf))
	}
	for _, p := range r.pending.GetForceClosing() {
		c := r.channel(p.GetChannel(), "force_closing", nameOf)
		c.closedBy(p.GetCloseType(), p.GetReason())
		if c.Disputes = nil; p.GetCloseType() == controlv1.CloseType_CLOSE_TYPE_BREACH {
			c.Burn = 0 // justice takes it
		}
		if len(p.GetOutputs()) > 0 {
			c.Contracts = unresolved(c.Contracts, p.GetOutputs(), chain, r.info.GetConfirmations())
		}
		all = append(all, c)
	}
	for _, closed := range r.closed.GetChannels() {
		c := channelState{
			Point: closed.GetChannelPoint(), Status: "closed", Nodes: [2]string{r.name, nameOf(closed.GetRemotePubkey())},
			Capacity: closed.GetCapacitySat(), Contracts: []contract{}, tenancy: tenancy{Burn: closed.GetBurnMsat()}, stale: r.down,
		}
		c.closedBy(closed.GetCloseType(), closed.GetReason())
		all = append(all, c)
	}
	return all
}

func (r report) channel(c *controlv1.Channel, status string, nameOf func(string) string) channelState {
	s := channelState{
		Point: c.GetChannelPoint(), Status: status, Nodes: [2]string{r.name, nameOf(c.GetRemotePubkey())},
		Balances: [2]uint64{c.GetLocalBalanceMsat(), c.GetRemoteBalanceMsat()}, Capacity: c.GetCapacitySat(),
		Contracts: []contract{}, peerAlias: safetext.Line(c.GetPeerAlias()), stale: r.down,
	}
	for _, k := range c.GetContracts() {
		s.Contracts = append(s.Contracts, contract{
			Kind: contractKind(enumName(k.GetKind(), "CONTRACT_KIND_")), Payer: s.payer(k.GetDirection()),
			Amount: k.GetAmountMsat(), Expiry: k.GetExpiry(), PaymentHash: k.GetPaymentHash(),
		})
	}
	s.readTenancy(c)
	return s
}

// payer takes a direction as the channel's first end sees it.
func (c *channelState) payer(d controlv1.Direction) string {
	if d == controlv1.Direction_DIRECTION_INCOMING {
		return c.Nodes[1]
	}
	return c.Nodes[0]
}

func contractKind(name string) string {
	if name == "cancellation" {
		return "deposit"
	}
	return name
}

func (c *channelState) closedBy(how controlv1.CloseType, reason string) {
	c.Reason = safetext.Line(reason)
	switch how {
	case controlv1.CloseType_CLOSE_TYPE_LOCAL_FORCE:
		c.Closer = c.Nodes[0]
	case controlv1.CloseType_CLOSE_TYPE_REMOTE_FORCE, controlv1.CloseType_CLOSE_TYPE_BREACH:
		c.Closer = c.Nodes[1]
	}
}

// unresolved keeps the contracts of a confirmed commitment whose outputs are
// unspent, or spent by a transaction that is not yet final.
func unresolved(contracts []contract, outputs []*controlv1.PendingOutput, chain *chainView, final uint32) []contract {
	left := []contract{}
	for _, c := range contracts {
		i := slices.IndexFunc(outputs, func(o *controlv1.PendingOutput) bool {
			return o.GetPaymentHash() == c.PaymentHash && contractKind(o.GetKind()) == c.Kind
		})
		if i < 0 {
			continue
		}
		if c.Claimed = outputs[i].GetSpentBy() != ""; !c.Claimed || !chain.buried(outputs[i].GetSpentBy(), final) {
			left = append(left, c)
		}
	}
	return left
}
