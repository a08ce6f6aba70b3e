package regtest

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/wire/v2"
)

// maxWeight leaves room for the header and the coinbase.
const maxWeight = blockchain.MaxBlockWeight - 4000

// pack is a candidate with those of its ancestors that the block lacks so far,
// parents first. A miner can take it only whole.
type pack struct {
	members     []*candidate
	fee, weight int64
	sigOps      int
}

func newPack(last *candidate, taken map[*candidate]bool) *pack {
	p, seen := &pack{}, map[*candidate]bool{}
	var add func(*candidate)
	add = func(c *candidate) {
		if taken[c] || seen[c] {
			return
		}
		seen[c] = true
		for _, parent := range c.parents {
			add(parent)
		}
		p.members = append(p.members, c)
		p.fee, p.weight, p.sigOps = p.fee+c.fee, p.weight+c.weight, p.sigOps+c.sigOps
	}
	add(last)
	return p
}

func (p *pack) last() *candidate { return p.members[len(p.members)-1] }

func (p *pack) rate() float64 { return float64(p.fee) / float64(p.weight) }

func (p *pack) pays(satPerVB uint32) bool {
	return p.fee*blockchain.WitnessScaleFactor >= int64(satPerVB)*p.weight
}

func byRate(a, b *pack) int {
	if order := cmp.Compare(a.rate(), b.rate()); order != 0 {
		return order
	}
	return slices.Compare(b.last().id[:], a.last().id[:])
}

// choose fills a block with the best packs first, as Bitcoin Core does. It stops at
// those below minRate, in sat/vB, and counts them.
func choose(waiting []*candidate, minRate uint32) (txs []*wire.MsgTx, fees int64, leftOut int) {
	taken := map[*candidate]bool{}
	packs := make([]*pack, len(waiting))
	for i, c := range waiting {
		packs[i] = newPack(c, taken)
	}
	var weight int64
	var sigOps int
	for len(packs) > 0 {
		best := slices.MaxFunc(packs, byRate)
		if !best.pays(minRate) {
			break
		}
		if weight+best.weight <= maxWeight && sigOps+best.sigOps <= blockchain.MaxBlockSigOpsCost {
			for _, c := range best.members {
				taken[c], txs = true, append(txs, c.tx)
			}
			fees, weight, sigOps = fees+best.fee, weight+best.weight, sigOps+best.sigOps
		}
		packs = slices.DeleteFunc(packs, func(p *pack) bool { return p == best || taken[p.last()] })
		for i, p := range packs {
			if slices.ContainsFunc(p.members, func(c *candidate) bool { return taken[c] }) {
				packs[i] = newPack(p.last(), taken)
			}
		}
	}
	return txs, fees, len(packs)
}
