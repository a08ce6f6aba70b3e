package resolve

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
)

// contractID tells apart the deposit and the payment of one lock.
type contractID struct {
	lock channel.LockID
	kind channel.Kind
}

func idOf(c channel.Contract) contractID { return contractID{c.Lock, c.Kind} }

var howByPath = map[channel.Path]How{
	channel.PathPreimage:   Preimage,
	channel.PathCancel:     Cancelled,
	channel.PathRefund:     Refunded,
	channel.PathTimeout:    TimedOut,
	channel.PathRevocation: Justice,
}

// contracts lists each contract of the unrevoked commitments once.
func (c *Channel) contracts() []channel.Contract {
	var all []channel.Contract
	seen := make(map[contractID]bool)
	for _, spec := range append([]channel.Spec{c.Ours}, c.Theirs...) {
		for _, contract := range spec.Contracts {
			if !seen[idOf(contract)] {
				seen[idOf(contract)] = true
				all = append(all, contract)
			}
		}
	}
	return all
}

func (e *evaluation) listContracts() {
	for _, contract := range e.channel.contracts() {
		var outcome Outcome
		if e.closing != nil {
			outcome = e.outcome(idOf(contract))
		}
		outcome.Contract = contract
		e.report.Contracts = append(e.report.Contracts, outcome)
	}
}

func (e *evaluation) outcome(id contractID) Outcome {
	outcome, hasOutput := e.onChain[id]
	withClose := Outcome{Sat: outcome.Sat, Txid: e.report.Txid, Final: e.report.Final}
	switch {
	case e.closing.kind == Revoked:
		withClose.How = Justice
	case hasOutput && outcome.How == Pending && e.report.Done:
		withClose.How = TimedOut
	case hasOutput:
		return outcome
	case slices.ContainsFunc(e.closing.contracts, func(c channel.Contract) bool { return idOf(c) == id }):
		withClose.How = Trimmed
	default:
		withClose.How = Absent
	}
	return withClose
}
