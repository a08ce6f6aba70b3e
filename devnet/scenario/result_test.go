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
		"is in no block":                         func(r *Result) { r.Transactions[0].TxID = "other" },
	} {
		r := &Result{
			Nodes: []NodeResult{{
				Name: "alice", Honest: true, Expected: Gain{Disputes: 5000}, Ledger: Gain{Disputes: 5000},
				MinerFees: 300, Wallet: -295, channels: 1,
			}},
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
