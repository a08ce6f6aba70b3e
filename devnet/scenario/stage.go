package scenario

import (
	"context"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Gain is what a node wins or loses, miners' fees apart.
type Gain struct {
	// Payments is what it received and earned by forwarding, less what it sent
	// and paid to forwarders.
	Payments int64 `json:"payments_msat"`
	// Disputes is compensation and justice, less penalties and lost dust.
	Disputes int64 `json:"disputes_msat"`
	// The rest is htlc-gp-rent's: what it received less what it paid, and its
	// stakes that forced closes destroyed.
	AttemptFees int64 `json:"attempt_fees_msat,omitempty"`
	Rent        int64 `json:"rent_msat,omitempty"`
	Burned      int64 `json:"burned_msat,omitempty"`
}

// Total is the sum, in msat.
func (g Gain) Total() int64 { return g.Payments + g.Disputes + g.AttemptFees + g.Rent + g.Burned }

// Stage is a network on which a scenario plays. Every node is taken to be honest
// and to gain nothing, until the scenario says otherwise.
type Stage struct {
	*devnet.Network
	*report.Narrator

	variant      Variant
	height       penalty.Height // at the start
	actors       map[string]*actor
	transactions []Transaction
	diverted     int
	// miner mines the story's blocks, at the market's rate.
	miner *devnet.Miner
	// faults are what went wrong in a story that could still be told to its end.
	faults []string
	// spends are those of the story's blocks, up to the height read.
	spends map[wire.OutPoint]spend
	read   penalty.Height

	leases []*lease
	// paused says that no block is mined while a release travels.
	paused bool
	// letGo is what honest nodes should have spent of their allowances.
	letGo int64
}

type actor struct {
	start     devnet.Balance
	entries   int             // in its ledger at the start
	opened    map[string]bool // by channel point
	expected  Gain
	slack     int64 // in its expected rent
	contracts int   // at most, in commitments on chain
	locked    penalty.MSat
	dishonest bool
	restored  bool
}

func newStage(ctx context.Context, network *devnet.Network, narrator *report.Narrator) (*Stage, error) {
	s := &Stage{Network: network, Narrator: narrator, miner: network.Miner(), actors: map[string]*actor{}, spends: map[wire.OutPoint]spend{}}
	return s, s.openAccounts(ctx)
}

// openAccounts makes the present the point from which gains and losses count.
func (s *Stage) openAccounts(ctx context.Context) error {
	err := s.Settle(ctx)
	if err != nil {
		return err
	}
	for _, node := range s.Nodes() {
		if s.actors[node.Name], err = newActor(ctx, node); err != nil {
			return err
		}
	}
	s.height, err = s.Height(ctx)
	s.read, s.leases = s.height, nil
	return err
}

func newActor(ctx context.Context, node *devnet.Node) (*actor, error) {
	balance, err := node.Balance(ctx)
	if err != nil {
		return nil, err
	}
	ledger, err := node.FullLedger(ctx)
	if err != nil {
		return nil, err
	}
	channels, err := node.Channels(ctx)
	a := &actor{start: balance, entries: len(ledger.GetEntries()), opened: map[string]bool{}}
	for _, c := range channels {
		a.opened[c.GetChannelPoint()] = c.GetInitiator()
	}
	return a, err
}

// Expect adds to what a node should have gained by the end.
func (s *Stage) Expect(name string, gain Gain) {
	expected := &s.actors[name].expected
	expected.Payments += gain.Payments
	expected.Disputes += gain.Disputes
	expected.AttemptFees += gain.AttemptFees
	expected.Rent += gain.Rent
	expected.Burned += gain.Burned
}

// Blame marks a node as one that breaks the protocol, and so may lose money.
func (s *Stage) Blame(name string) { s.actors[name].dishonest = true }

// Misbehave blames a node and sets its mode.
func (s *Stage) Misbehave(ctx context.Context, name, mode string) error {
	s.Blame(name)
	return s.Node(name).SetMisbehaviour(ctx, mode)
}

// Show adds a transaction to those listed in the result.
func (s *Stage) Show(txid, what string) {
	s.Detail("%s: %s", what, txid)
	s.transactions = append(s.transactions, Transaction{AuditedTx: devnet.AuditedTx{TxID: txid}, What: what})
}

// fault tells something that should not have happened, and fails the result.
func (s *Stage) fault(format string, args ...any) {
	s.Detail("NOT AS EXPECTED: "+format, args...)
	s.faults = append(s.faults, fmt.Sprintf(format, args...))
}

// measureCapital notes how much of its own money each node has in contracts and stakes now.
func (s *Stage) measureCapital(ctx context.Context) error {
	for _, node := range s.Nodes() {
		balance, err := node.ChannelBalance(ctx, &controlv1.ChannelBalanceRequest{})
		if err != nil {
			return err
		}
		s.actors[node.Name].locked = penalty.MSat(balance.GetDepositsPlacedMsat() + balance.GetOutgoingPaymentsMsat() + balance.GetStakedMsat())
	}
	return nil
}

// clear brings every node back, honest, and closes all channels.
func (s *Stage) clear(ctx context.Context) error {
	status, err := s.Status(ctx)
	if err != nil {
		return err
	}
	var stopped []string
	for _, node := range status.Nodes {
		if !node.Running {
			stopped = append(stopped, node.Name)
		}
	}
	if len(stopped) > 0 {
		if err := s.Start(ctx, stopped...); err != nil {
			return err
		}
	}
	for _, node := range s.Nodes() {
		if s.actors[node.Name].dishonest {
			if err := node.SetMisbehaviour(ctx, "off"); err != nil {
				return err
			}
		}
	}
	return s.CloseAll(ctx)
}

// account reads a node's outcome, once it has no channel left.
func (s *Stage) account(ctx context.Context, node *devnet.Node) (NodeResult, error) {
	a := s.actors[node.Name]
	r := NodeResult{Name: node.Name, Honest: !a.dishonest, Expected: a.expected, Locked: a.locked, Restored: a.restored, RentSlack: a.slack, contracts: a.contracts}
	ledger, err := node.FullLedger(ctx)
	if err != nil {
		return r, err
	}
	// A node that was restored from an old copy has a shorter ledger.
	for _, entry := range ledger.GetEntries()[min(a.entries, len(ledger.GetEntries())):] {
		r.book(entry)
	}
	closed, err := node.ClosedChannels(ctx, &controlv1.ClosedChannelsRequest{})
	if err != nil {
		return r, err
	}
	for _, c := range closed.GetChannels() {
		r.channels++
		if c.GetCloseType() == controlv1.CloseType_CLOSE_TYPE_COOPERATIVE {
			// A close pays whole satoshis, and the rest was the node's until then. The
			// two rests make a satoshi, which the opener books as a fee and did not pay.
			rest := int64(c.GetLocalBalanceMsat() % 1000)
			if r.net += rest; rest != 0 && a.opened[c.GetChannelPoint()] {
				r.chainCosts -= 1000
			}
			continue
		}
		if r.forced++; a.opened[c.GetChannelPoint()] {
			r.Anchors += anchor
		}
	}
	end, err := node.Balance(ctx)
	r.Wallet = end.Wallet - a.start.Wallet - a.start.Channels.Sat()
	r.net += int64(end.Wallet-a.start.Wallet)*1000 - int64(a.start.Channels) + r.chainCosts
	return r, err
}

func (s *Stage) result(ctx context.Context, story Scenario) (*Result, error) {
	audit, err := s.Audit(ctx)
	if err != nil {
		return nil, err
	}
	r := &Result{
		Scenario: story.Name, Protocol: s.Topology.Protocol.String(), Variant: s.variant,
		diverted: s.diverted, faults: s.faults, Audit: audit, Transactions: s.transactions, Steps: s.Steps(),
	}
	for _, node := range s.Nodes() {
		account, err := s.account(ctx, node)
		if err != nil {
			return nil, err
		}
		r.Nodes = append(r.Nodes, account)
	}
	r.Toll = s.toll(r.Nodes, story.promises)
	r.judge(s.height)
	return r, nil
}
