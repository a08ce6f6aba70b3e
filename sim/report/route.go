package report

import (
	"fmt"

	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
)

// Prediction is what one payment locks, and how it ends if a node griefs.
type Prediction struct {
	FeeMSat penalty.MSat `json:"fee_msat"`
	Hops    Table        `json:"hops"`
	// Griefer is a position on the path; the sender's is 0.
	Griefer int `json:"griefer"`
	// Outcome has a row for each position.
	Outcome Table `json:"outcome"`
}

// Predict prices a payment sent at height. A griefer of zero is the receiver.
func (s Study) Predict(p sim.Payment, height penalty.Height, griefer int) (Prediction, error) {
	hops, err := s.Graph.Route(p)
	if err != nil {
		return Prediction{}, err
	}
	if griefer < 0 || griefer > len(hops) {
		return Prediction{}, fmt.Errorf("the griefer's position must be 1 to %d, not %d", len(hops), griefer)
	}
	if griefer == 0 {
		griefer = len(hops)
	}
	prediction := Prediction{FeeMSat: hops[0].Amount - p.Amount, Griefer: griefer}
	nodes := []sim.Node{hops[0].Payer}
	var deposits []penalty.MSat
	for _, hop := range hops {
		nodes, deposits = append(nodes, hop.Payee), append(deposits, hop.Deposit)
		prediction.Hops.add(
			field{"from", "payer", nodeValue(hop.Payer)},
			field{"pub_key", "payee", nodeValue(hop.Payee)},
			field{"amount_msat", "amount (msat)", count(hop.Amount)},
			field{"expiry", "expiry", count(height.Plus(hop.Blocks))},
			field{"deposit_msat", "deposit (msat)", count(hop.Deposit)},
		)
	}
	for i, net := range penalty.Outcome(deposits, griefer) {
		var received, paid penalty.MSat
		if i < griefer {
			received = deposits[i]
		}
		if i > 0 && i <= griefer {
			paid = deposits[i-1]
		}
		prediction.Outcome.add(
			field{"pub_key", "node", nodeValue(nodes[i])},
			field{"alias", "", text(nodes[i].Alias)},
			field{"compensation_received_msat", "receives (msat)", count(received)},
			field{"penalty_paid_msat", "forfeits (msat)", count(paid)},
			field{"gain_msat", "gain (msat)", count(net)},
		)
	}
	return prediction, nil
}

// nodeValue is a key to programs and a name to people.
func nodeValue(node sim.Node) value {
	v := text(label(node))
	v.exact = node.Key
	return v
}
