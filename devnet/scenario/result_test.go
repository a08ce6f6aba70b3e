package scenario

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
)

func TestJudgeCatchesEachKindOfWrongOutcome(t *testing.T) {
	for want, spoil := range map[string]func(*Result){
		"":                                       func(*Result) {},
		"alice gained +5,001 msat from disputes": func(r *Result) { r.Nodes[0].Ledger.Disputes++ },
		"alice gained -1 msat from payments":     func(r *Result) { r.Nodes[0].Ledger.Payments-- },
		"lost 1 sat beyond miners' fees":         func(r *Result) { r.Nodes[0].Wallet-- },
		"the blocks show only 300":               func(r *Result) { r.Nodes[0].Wallet--; r.Nodes[0].MinerFees++ },
		"the wallets hold 599":                   func(r *Result) { r.Audit.Wallets-- },
		"has 700 sat more than it should":        func(r *Result) { r.Nodes[0].Wallet = 705 },
		"+1 msat from attempt fees":              func(r *Result) { r.Nodes[0].Ledger.AttemptFees++ },
		"+3 msat from rent":                      func(r *Result) { r.Nodes[0].Ledger.Rent, r.Nodes[0].RentSlack = 3, 2 },
		"-1 msat from burned stakes":             func(r *Result) { r.Nodes[0].Ledger.Burned-- },
		"+4,999 msat by its balances and coins":  func(r *Result) { r.Nodes[0].net-- },
		`does not show that "a promise"`:         func(r *Result) { r.Toll.Promises[0].Holds = false },
		"is in no block":                         func(r *Result) { r.Transactions[0].TxID = "other" },
	} {
		r := &Result{
			Nodes: []NodeResult{{
				Name: "alice", Honest: true, Expected: Gain{Disputes: 5000}, Ledger: Gain{Disputes: 5000},
				MinerFees: 300, Wallet: -295, channels: 1, net: 5000,
			}},
			Toll:         &Toll{Promises: []Claim{{"a promise", true}}},
			Transactions: []Transaction{{AuditedTx: devnet.AuditedTx{TxID: "close"}}},
			Audit: &devnet.Audit{Funded: 1000, MinerFees: 400, Wallets: 600, Transactions: []devnet.AuditedTx{
				{TxID: "open", Height: 10, Fee: 100}, {TxID: "close", Height: 11, Fee: 300},
			}},
		}
		spoil(r)
		r.judge(10)
		if want == "" {
			require.NoError(t, r.Err())
		} else {
			require.ErrorContains(t, r.Err(), want)
		}
	}
}
