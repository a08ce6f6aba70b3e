package scenario

import (
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// anchor is BOLT 3's output with which a side raises a commitment's fee.
const anchor penalty.Sat = 330

// Result is the outcome of a scenario.
type Result struct {
	Scenario string  `json:"scenario"`
	Protocol string  `json:"protocol"`
	Variant  Variant `json:"variant,omitzero"`
	// OK says that there are no Problems.
	OK           bool          `json:"ok"`
	Problems     []string      `json:"problems"`
	Steps        []string      `json:"steps"`
	Nodes        []NodeResult  `json:"nodes"`
	Transactions []Transaction `json:"transactions"`
	Audit        *devnet.Audit `json:"audit"`
	// Toll is set under htlc-gp-rent, in a story with attackers or promises.
	Toll *Toll `json:"toll,omitempty"`

	diverted int
	faults   []string
}

// NodeResult is what the story did to one node.
type NodeResult struct {
	Name     string `json:"name"`
	Honest   bool   `json:"honest"`
	Expected Gain   `json:"expected"`
	// Ledger and MinerFees are from the node's own ledger.
	Ledger    Gain        `json:"ledger"`
	MinerFees penalty.Sat `json:"miner_fees_sat"`
	// Anchors is what it paid, as the opener of channels that were force-closed,
	// toward its peers' fees.
	Anchors penalty.Sat `json:"peer_anchors_sat"`
	// Wallet is its coins at the end, less its coins and channel balances at the start.
	Wallet penalty.Sat `json:"wallet_change_sat"`
	// Locked is its own money in contracts during an attack, if the story measured that.
	Locked penalty.MSat `json:"locked_msat,omitempty"`
	// Restored says that it went back to an old database, whose ledger misses
	// part of the story. Only its wallet is judged.
	Restored bool `json:"restored,omitempty"`
	// RentSlack is how far its rent may be from the expected one, since nodes do
	// not all see a block, or the end of a grace, at the same moment.
	RentSlack int64 `json:"rent_slack_msat,omitempty"`

	// Each channel and each amount claimed on chain is rounded to a satoshi.
	channels, onChain int
	// forced counts its channels that were force-closed, and contracts bounds what they held.
	forced, contracts int
	// net is its gain in msat by its balances and coins, without chainCosts,
	// which are miners' fees and anchors.
	net, chainCosts, rentPaid int64
}

// Transaction is one that the story pointed out.
type Transaction struct {
	devnet.AuditedTx
	What string `json:"what"`
}

func (r *NodeResult) book(entry *controlv1.LedgerEntry) {
	value := int64(entry.GetAmountMsat())
	switch entry.GetKind() {
	case controlv1.EntryKind_ENTRY_KIND_CHAIN_FEE:
		r.MinerFees += penalty.MSat(value).Sat()
		r.chainCosts += value
		return
	case controlv1.EntryKind_ENTRY_KIND_ANCHOR_PAID:
		r.chainCosts += value
		return
	case controlv1.EntryKind_ENTRY_KIND_ANCHOR_SWEPT:
		r.chainCosts -= value
		return
	case controlv1.EntryKind_ENTRY_KIND_ROUTING_FEE, controlv1.EntryKind_ENTRY_KIND_PAYMENT_RECEIVED:
		r.Ledger.Payments += value
	case controlv1.EntryKind_ENTRY_KIND_PAYMENT_FEE, controlv1.EntryKind_ENTRY_KIND_PAYMENT_SENT:
		r.Ledger.Payments -= value
	case controlv1.EntryKind_ENTRY_KIND_COMPENSATION, controlv1.EntryKind_ENTRY_KIND_JUSTICE:
		r.Ledger.Disputes += value
	case controlv1.EntryKind_ENTRY_KIND_PENALTY, controlv1.EntryKind_ENTRY_KIND_DUST_LOSS:
		r.Ledger.Disputes -= value
	case controlv1.EntryKind_ENTRY_KIND_ATTEMPT_FEE_RECEIVED:
		r.Ledger.AttemptFees += value
	case controlv1.EntryKind_ENTRY_KIND_ATTEMPT_FEE_PAID:
		r.Ledger.AttemptFees -= value
	case controlv1.EntryKind_ENTRY_KIND_RENT_RECEIVED:
		r.Ledger.Rent += value
	case controlv1.EntryKind_ENTRY_KIND_RENT_PAID:
		r.Ledger.Rent, r.rentPaid = r.Ledger.Rent-value, r.rentPaid+value
	case controlv1.EntryKind_ENTRY_KIND_BURNED:
		r.Ledger.Burned -= value
	}
	if entry.GetOnChain() {
		r.onChain++
	}
}

// netRounding bounds the msat that commitments cut off their outputs. An opener
// books all of that as a fee, whoever lost it.
func (r NodeResult) netRounding() int64 {
	const balancesAndBurn = 3
	return int64(balancesAndBurn*r.forced+r.contracts) * 999
}

// problems holds the ledger to the msat off chain and to the satoshi on chain,
// and then holds the node's real coins to the same expectation.
func (r NodeResult) problems() (found []string) {
	rounding := int64(r.onChain) * 999
	// A side may be left with both anchors of a channel that it did not pay for.
	if won := int64(r.Wallet)*1000 - r.Expected.Total(); won > rounding+r.RentSlack+int64(r.channels)*int64(2*anchor.MSat()) {
		found = append(found, fmt.Sprintf("%s has %s sat more than it should", r.Name, amount.Sats(uint64(won))))
	}
	if r.Restored {
		return found
	}
	found = slices.Concat(found,
		r.differs("from payments", r.Ledger.Payments, r.Expected.Payments, rounding),
		r.differs("from disputes", r.Ledger.Disputes, r.Expected.Disputes, rounding),
		r.differs("from attempt fees", r.Ledger.AttemptFees, r.Expected.AttemptFees, 0),
		r.differs("from rent", r.Ledger.Rent, r.Expected.Rent, r.RentSlack),
		r.differs("from burned stakes", r.Ledger.Burned, r.Expected.Burned, 0))
	lost := r.Expected.Total() - int64(r.Wallet+r.MinerFees+r.Anchors)*1000
	if r.Honest && lost > rounding+r.RentSlack+int64(r.channels)*999 {
		found = append(found, fmt.Sprintf("%s is honest, and lost %s sat beyond miners' fees", r.Name, amount.Sats(uint64(lost))))
	}
	return found
}

func (r NodeResult) differs(how string, got, want, slack int64) []string {
	if max(got-want, want-got) <= slack {
		return nil
	}
	return []string{fmt.Sprintf("%s gained %s msat %s, not %s", r.Name, report.Signed(got), how, report.Signed(want))}
}

// judgeToll also holds every node's coins to its ledger. Or an attacker's miners'
// fees could pass for rent.
func (r *Result) judgeToll() {
	for _, node := range r.Nodes {
		r.Problems = append(r.Problems, node.differs("by its balances and coins", node.net, node.Ledger.Total(), node.netRounding())...)
	}
	for _, p := range r.Toll.Promises {
		if !p.Holds {
			r.Problems = append(r.Problems, fmt.Sprintf("the run does not show that %q", p.Text))
		}
	}
}

// judge fills in the problems. start is the height at which the story began.
func (r *Result) judge(start penalty.Height) {
	r.Problems = append([]string{}, r.faults...)
	if err := r.Audit.Check(); err != nil {
		r.Problems = append(r.Problems, err.Error())
	}
	if r.Toll != nil {
		r.judgeToll()
	}
	var booked, paid penalty.Sat
	for _, node := range r.Nodes {
		r.Problems = append(r.Problems, node.problems()...)
		if node.Honest {
			booked += node.MinerFees
		}
	}
	for _, tx := range r.Audit.Transactions {
		if tx.Height > start {
			paid += tx.Fee
		}
	}
	// Or a ledger could pass any loss off as a fee.
	if booked > paid {
		r.Problems = append(r.Problems, fmt.Sprintf("honest nodes booked %d sat as miners' fees, and the blocks show only %d", booked, paid))
	}
	for i, shown := range r.Transactions {
		at := slices.IndexFunc(r.Audit.Transactions, func(tx devnet.AuditedTx) bool { return tx.TxID == shown.TxID })
		if at < 0 {
			r.Problems = append(r.Problems, fmt.Sprintf("%s (%s) is in no block", shown.What, shown.TxID))
			continue
		}
		r.Transactions[i].AuditedTx = r.Audit.Transactions[at]
	}
	r.OK = len(r.Problems) == 0
}

// Err gives the problems as one line, or nil.
func (r *Result) Err() error {
	if r.OK {
		return nil
	}
	return fmt.Errorf("not the expected outcome: %s", strings.Join(r.Problems, "; "))
}

// String lays the result out for people.
func (r *Result) String() string {
	gains := report.Table{
		{"", "", "PAYMENTS", "expected", "PENALTIES", "expected", "MINERS' FEES", "WALLET"},
		{"NODE", "HONEST", "msat", "msat", "msat", "msat", "sat", "sat"},
	}
	for _, n := range r.Nodes {
		payments, disputes := report.Signed(n.Ledger.Payments), report.Signed(n.Ledger.Disputes)
		if n.Restored {
			payments, disputes = "-", "-"
		}
		gains.Add(n.Name, report.YesNo(n.Honest), payments, report.Signed(n.Expected.Payments),
			disputes, report.Signed(n.Expected.Disputes), report.Signed(-n.MinerFees), report.Signed(n.Wallet))
	}
	parts := []string{gains.String()}
	if slices.ContainsFunc(r.Nodes, func(n NodeResult) bool { return n.Anchors > 0 }) {
		parts[0] += fmt.Sprintf("\nOn chain, amounts round down to whole satoshis, and a channel's opener pays %d sat for the peer's anchor.", anchor)
	}
	if slices.ContainsFunc(r.Nodes, func(n NodeResult) bool { return n.Restored }) {
		parts[0] += "\nAn old database has no ledger of what followed, so that node is judged by its wallet."
	}
	rented := r.Protocol == channel.HTLCGPRent.String()
	if rented {
		parts = append(parts, r.rentTable())
	}
	if r.Toll != nil {
		parts = append(parts, r.Toll.String())
	}
	if len(r.Transactions) > 0 {
		txs := report.Table{{"TRANSACTION", "BLOCK", "FEE sat", "WHAT"}}
		for _, tx := range r.Transactions {
			txs.Add(tx.TxID, fmt.Sprint(tx.Height), amount.Group(tx.Fee), tx.What)
		}
		parts = append(parts, txs.String())
	}
	verdict := "The outcome is the expected one, and no honest node lost more than miners' fees."
	if slices.ContainsFunc(r.Nodes, func(n NodeResult) bool { return n.Honest && n.Expected.Disputes < 0 }) {
		verdict = "The outcome is the expected one, and no honest node lost more than miners' fees and the dust shown."
	}
	if rented {
		verdict = "The outcome is the expected one, and no honest node lost more than miners' fees and what is shown."
	}
	burned := ""
	if r.Audit.Burned != 0 {
		burned = fmt.Sprintf(", burn outputs hold %s", amount.Group(r.Audit.Burned))
	}
	if !r.OK {
		verdict = "The outcome is NOT the expected one."
	}
	return strings.Join(append(parts, fmt.Sprintf("Audit of btcd's blocks: %s sat went in; wallets hold %s%s and miners took %s.\n%s",
		amount.Group(r.Audit.Funded), amount.Group(r.Audit.Wallets), burned, amount.Group(r.Audit.MinerFees), verdict)), "\n\n")
}

func (r *Result) rentTable() string {
	table := report.Table{
		{"", "ATTEMPT FEES", "expected", "RENT", "expected", "BURNED", "expected"},
		{"NODE", "msat", "msat", "msat", "msat", "msat", "msat"},
	}
	note := ""
	for _, n := range r.Nodes {
		cells := []string{n.Name}
		for _, pair := range [][2]int64{{n.Ledger.AttemptFees, n.Expected.AttemptFees}, {n.Ledger.Rent, n.Expected.Rent}, {n.Ledger.Burned, n.Expected.Burned}} {
			booked := report.Signed(pair[0])
			if n.Restored {
				booked = "-"
			}
			cells = append(cells, booked, report.Signed(pair[1]))
		}
		table.Add(cells...)
		if n.Ledger.Rent != n.Expected.Rent && n.RentSlack != 0 {
			note = "\nRent can be off by a block, or by the seconds that a busy machine took beyond the grace."
		}
	}
	return table.String() + note
}
