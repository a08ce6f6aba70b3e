package ui

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/safetext"
)

// state is all that the page draws. static/types.js mirrors it.
type state struct {
	// ID differs between networks.
	ID       string `json:"id"`
	Protocol string `json:"protocol"`
	Gamma    string `json:"gamma"`
	// Rent is ρ, if the protocol has rent, and RentBlocks says that mining counts as time.
	Rent       string `json:"rent,omitempty"`
	RentBlocks bool   `json:"rent_blocks,omitempty"`
	Height     uint32 `json:"height"`
	ChainDown  bool   `json:"chain_down"`
	// NextExpiry is the first height above Height at which a contract expires, or zero.
	NextExpiry uint32 `json:"next_expiry"`
	Actions    uint64 `json:"actions"`

	Nodes        []nodeState    `json:"nodes"`
	Channels     []channelState `json:"channels"`
	Transactions []transaction  `json:"transactions"`
}

type nodeState struct {
	// Name is the public key of a node that is Foreign: a peer outside the network.
	Name      string `json:"name"`
	Alias     string `json:"alias"`
	Foreign   bool   `json:"foreign"`
	Down      bool   `json:"down"`
	Misbehave string `json:"misbehave"`

	Wallet       int64  `json:"wallet_sat"`
	Compensation uint64 `json:"compensation_msat"`
	Penalty      uint64 `json:"penalty_msat"`
	RoutingFees  uint64 `json:"routing_fees_msat"`
	ChainFees    int64  `json:"chain_fees_sat"`
	Sent         uint64 `json:"sent_msat"`
	Received     uint64 `json:"received_msat"`
	// AttemptFees and Rent are what was received less what was paid.
	AttemptFees int64  `json:"attempt_fees_msat"`
	Rent        int64  `json:"rent_msat"`
	Burned      uint64 `json:"burned_msat"`
	// Entries are the ledger's latest, newest first.
	Entries []entry `json:"entries"`
}

type entry struct {
	Kind    string `json:"kind"`
	Amount  uint64 `json:"amount_msat"`
	Peer    string `json:"peer"`
	Height  uint32 `json:"height"`
	OnChain bool   `json:"on_chain"`
}

func newState(t *topology.Topology, reports []report, chain *chainView, nameOf func(string) string) *state {
	s := &state{Protocol: t.Protocol.String(), Gamma: t.Gamma.String(), Height: chain.height()}
	for _, r := range reports {
		s.Nodes = append(s.Nodes, r.node(nameOf))
		s.Rent, s.RentBlocks = cmp.Or(s.Rent, r.info.GetRent()), s.RentBlocks || r.info.GetRentBlocks()
		if s.Height == 0 {
			s.Height = r.info.GetBlockHeight()
		}
	}
	s.Channels = mergeChannels(t, reports, chain, nameOf)
	for _, c := range s.Channels {
		for _, name := range c.Nodes {
			if !slices.ContainsFunc(s.Nodes, func(n nodeState) bool { return n.Name == name }) {
				s.Nodes = append(s.Nodes, nodeState{Name: name, Alias: c.peerAlias, Foreign: true, Entries: []entry{}})
			}
		}
		for _, contract := range c.Contracts {
			if contract.Expiry > s.Height && (s.NextExpiry == 0 || contract.Expiry < s.NextExpiry) {
				s.NextExpiry = contract.Expiry
			}
		}
	}
	s.Transactions = chain.transactions(s.Channels)
	return s
}

func (r report) node(nameOf func(string) string) nodeState {
	n := nodeState{
		Name: r.name, Alias: safetext.Line(r.info.GetAlias()), Down: r.down,
		Wallet: r.wallet.GetConfirmedBalance(), ChainFees: r.ledger.GetChainFeesSat(),
		Compensation: r.ledger.GetCompensationReceivedMsat(), Penalty: r.ledger.GetPenaltyPaidMsat(),
		RoutingFees: r.ledger.GetRoutingFeesMsat(), Sent: r.ledger.GetPaymentsSentMsat(), Received: r.ledger.GetPaymentsReceivedMsat(),
		AttemptFees: int64(r.ledger.GetAttemptFeesReceivedMsat()) - int64(r.ledger.GetAttemptFeesPaidMsat()),
		Rent:        int64(r.ledger.GetRentReceivedMsat()) - int64(r.ledger.GetRentPaidMsat()), Burned: r.ledger.GetBurnedMsat(),
		Entries: []entry{},
	}
	if mode := r.info.GetMisbehave(); mode != "off" {
		n.Misbehave = mode
	}
	for _, e := range slices.Backward(r.ledger.GetEntries()) {
		line := entry{Kind: enumName(e.GetKind(), "ENTRY_KIND_"), Amount: e.GetAmountMsat(), Height: e.GetHeight(), OnChain: e.GetOnChain()}
		if e.GetPeer() != "" {
			line.Peer = nameOf(e.GetPeer())
		}
		n.Entries = append(n.Entries, line)
	}
	return n
}
