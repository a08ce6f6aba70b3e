// Package attack has the laboratory's attacks, each written once for both engines.
//
// All send payments to themselves: from mallory, into a neighbour of the victim,
// over the channel that they attack, and out of the victim to trudy.
//
//	mallory --entry--> neighbour --target--> victim --exit--> trudy
//
// An attacker knows the graph and the defence. It reads no honest node's state,
// and so learns that a channel is full by being refused.
package attack

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// resource is what an attack uses up.
type resource uint8

const (
	slots resource = iota
	liquidity
	// deposits are the victim's money too, but the attacker sends none of its own.
	deposits
	proposals
)

// ending is what becomes of a payment that is held.
type ending uint8

const (
	// cancelled by the attacker once its time is up, and sent again.
	cancelled ending = iota
	// released by a node's own rule or mode, and sent again.
	released
	// onChain closes the exit, and so ends the attack.
	onChain
)

// kind is all that sets an attack apart.
type kind struct {
	uses resource
	ends ending
	// hold is the default. Zero is as long as suits the defence.
	hold time.Duration
	// margin is how many blocks before its expiry a payment is let go.
	margin penalty.Blocks
	// sender and payee are modes of misbehaviour. With lasting, they outlast the run.
	sender, payee string
	lasting       bool
	// extra adds to the plan.
	extra func(*plan)
}

const (
	// safeMargin keeps a node from cancelling a hold invoice by itself.
	safeMargin = 13
	// fastHold is within the 90 s that reputation does not count.
	fastHold = 80 * time.Second
)

var kinds = map[string]kind{
	"timeout":        {uses: liquidity, ends: onChain, payee: "withhold", lasting: true},
	"late-release":   {uses: liquidity, ends: released, margin: 1, payee: "late-release"},
	"slot-jam":       {uses: slots, margin: safeMargin},
	"liquidity-jam":  {uses: liquidity, margin: safeMargin},
	"deposit-freeze": {uses: deposits, ends: released, margin: safeMargin, sender: "no-pay", payee: "hold"},
	"proposal-flood": {uses: proposals, ends: released, hold: time.Second, margin: safeMargin, payee: "no-answer"},
	"competitor":     {uses: slots, margin: safeMargin, extra: (*plan).addRival},
	"sink":           {uses: slots, margin: safeMargin, extra: (*plan).addSink},
	"buy-reputation": {uses: slots, margin: safeMargin, extra: (*plan).addBuyers},
	"grace-recycle":  {uses: slots, hold: penalty.LastGrace - time.Second, margin: safeMargin},
	"bill-nothing":   {uses: slots, margin: safeMargin, payee: "no-rent", lasting: true},
	"close-late":     {uses: liquidity, ends: onChain, margin: 3, payee: "cancel-on-chain", lasting: true},
}

// applies reports whether a protocol has what the attack uses up.
func (k *kind) applies(p channel.Protocol) bool { return k.uses < deposits || p.TwoRounds() }
