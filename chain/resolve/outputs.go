package resolve

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// anchorDelay is how long an anchor is its owner's alone.
	anchorDelay penalty.Blocks = 16
	// anchorPatience is how long an unswept anchor holds Done back. Sweeping one
	// often costs more than it is worth.
	anchorPatience penalty.Blocks = 20
)

// follow reports on an output that confirmed at height, and on its second stage.
func (e *evaluation) follow(out *channel.Output, height penalty.Height) {
	row := Output{
		Outpoint: out.Outpoint, Sat: penalty.Sat(out.TxOut.Value), Label: outputLabel(out),
		Lock: out.Contract.Lock, Kind: out.Contract.Kind,
	}
	e.report.Watch = append(e.report.Watch, out.Outpoint)
	by, spent := e.spenders[out.Outpoint]
	if !spent {
		row.Claimant, row.From = e.unspent(out, height)
		row.Burned = out.Type == channel.OutputBurn && e.closing.kind != Revoked
		e.report.Outputs = append(e.report.Outputs, row)
		return
	}
	taking := e.spent(out, by)
	row.Claimant, row.SpentBy = taking.By, &by.txid
	e.report.Outputs = append(e.report.Outputs, row)
	if taking.SecondStage != nil {
		e.follow(taking.SecondStage, by.Height)
	}
}

// foresee lists the outputs of our commitment as if the next block held it.
func (e *evaluation) foresee(commitment *channel.Commitment) {
	next := &evaluation{
		channel: e.channel, in: e.in, report: new(Report),
		closing: &closing{kind: Local, commitment: commitment}, onChain: make(map[contractID]Outcome),
	}
	for _, out := range commitment.Outputs {
		next.follow(out, e.in.Height.Plus(1))
	}
	e.report.Foreseen = next.report.Outputs
}

// unspent claims an output if we can, and says who can spend it from which tip.
func (e *evaluation) unspent(out *channel.Output, height penalty.Height) (channel.Side, penalty.Height) {
	if out.Type == channel.OutputContract {
		e.onChain[idOf(out.Contract)] = Outcome{Sat: penalty.Sat(out.TxOut.Value)}
	}
	if spend, ok := e.closing.commitment.Spend(out, e.secretsFor(out)); ok {
		c := e.claim(out, spend, height)
		e.report.Claims = append(e.report.Claims, c)
		if out.Type != channel.OutputAnchor || e.in.Height < height.Plus(anchorPatience) {
			e.waiting = true
		}
		return e.channel.Local, c.NotBefore
	}
	peer, from := e.channel.Local.Other(), height
	switch out.Type {
	case channel.OutputContract:
		// We are its payee, and may yet learn a secret.
		from = max(height, out.Contract.Expiry)
		if e.in.Height < from.Plus(e.in.Depth) {
			e.waiting = true
		}
	case channel.OutputToLocal, channel.OutputSecondStage:
		from = e.holderFrom(height)
	}
	return peer, from
}

// spent books the confirmed spend of an output.
func (e *evaluation) spent(out *channel.Output, by spender) channel.Taking {
	taking := e.closing.commitment.Taken(out, by.Tx, by.txid, by.index)
	if out.Type == channel.OutputUnknown {
		taking.By = e.channel.Local.Other()
	}
	value, final := penalty.Sat(out.TxOut.Value), e.atDepth(by.Height)
	if out.Type == channel.OutputContract {
		e.onChain[idOf(out.Contract)] = Outcome{How: howByPath[taking.Path], Sat: value, Txid: by.txid, Final: final}
	}
	if taking.By == e.channel.Local {
		e.bookSweep(by, value, taking)
	}
	if !final {
		// A reorg could put an output that is not the peer's alone back in play.
		_, claimable := e.closing.commitment.Spend(out, channel.Secrets{})
		e.waiting = e.waiting || claimable || out.Type == channel.OutputContract
	}
	return taking
}

func (e *evaluation) bookSweep(by spender, value penalty.Sat, taking channel.Taking) {
	r := e.report
	i := slices.IndexFunc(r.Sweeps, func(s Sweep) bool { return s.Txid == by.txid })
	if i < 0 {
		i = len(r.Sweeps)
		r.Sweeps = append(r.Sweeps, Sweep{Confirmed: by.Confirmed, Txid: by.txid, Final: e.atDepth(by.Height)})
	}
	r.Sweeps[i].Inputs += value
	if taking.SecondStage != nil {
		r.Sweeps[i].Staged += value
	}
	if taking.Path == channel.PathRevocation {
		r.JusticeSat += value
	}
}

// matureAt is the lowest tip at which a mempool takes a spend with a relative
// lock of delay, of an output that confirmed at height.
func matureAt(height penalty.Height, delay penalty.Blocks) penalty.Height {
	return height.Plus(max(delay, 1) - 1)
}

// holderFrom is matureAt for the holder's to_local and second-stage outputs.
func (e *evaluation) holderFrom(height penalty.Height) penalty.Height {
	return matureAt(height, penalty.Blocks(e.channel.Params.Parties[e.closing.commitment.Holder].Delay))
}

func outputLabel(out *channel.Output) string {
	switch out.Type {
	case channel.OutputToLocal:
		return "to_local"
	case channel.OutputToRemote:
		return "to_remote"
	case channel.OutputAnchor:
		return "anchor"
	case channel.OutputContract:
		return out.Contract.Kind.String()
	case channel.OutputSecondStage:
		return out.Contract.Kind.String() + " second stage"
	case channel.OutputBurn:
		return "burn"
	default:
		return "unknown output"
	}
}
