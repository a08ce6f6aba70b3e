// Package misbehave holds every way in which a node can be told to break the
// protocol, for demos and tests. A daemon uses it only with --allowmisbehave.
package misbehave

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Off is the mode of an honest node.
const Off = "off"

type (
	honest    = forwarding.Honest
	situation = forwarding.Situation
	release   = forwarding.Release
)

var modes = map[string]func() forwarding.Conduct{
	Off:               func() forwarding.Conduct { return honest{} },
	"withhold":        func() forwarding.Conduct { return withhold{} },
	"hold":            func() forwarding.Conduct { return hold{} },
	"forfeit":         func() forwarding.Conduct { return forfeit{} },
	"no-pay":          func() forwarding.Conduct { return noPay{} },
	"no-sign":         func() forwarding.Conduct { return noSign{} },
	"swallow":         func() forwarding.Conduct { return new(swallow) },
	"refuse-cancel":   func() forwarding.Conduct { return refuseCancel{} },
	"late-release":    func() forwarding.Conduct { return lateRelease{} },
	"settle-on-chain": func() forwarding.Conduct { return settleOnChain{} },
	"collude":         func() forwarding.Conduct { return new(collude) },
	"cancel-on-chain": func() forwarding.Conduct { return cancelOnChain{} },
	"no-answer":       func() forwarding.Conduct { return noAnswer{} },
	"no-rent":         func() forwarding.Conduct { return noRent{} },
	"overcharge":      func() forwarding.Conduct { return overcharge{} },
}

// Modes lists the names that New takes.
func Modes() []string { return slices.Sorted(maps.Keys(modes)) }

// New gives the conduct of a mode, which is written "NAME [over=AMOUNT] [for=DURATION]".
// With over, only larger payments are treated so. With for, each attempt is
// treated so only for that long after it came. The further word "accountable"
// has hold take only HTLCs with that signal.
func New(mode string) (forwarding.Conduct, error) {
	words := strings.Fields(mode)
	if len(words) == 0 {
		words = []string{""}
	}
	conduct := modes[words[0]]
	if conduct == nil {
		return nil, fmt.Errorf("unknown mode %q: use one of %s", words[0], strings.Join(Modes(), ", "))
	}
	switch t, err := parseTerms(words[0], words[1:]); {
	case err != nil:
		return nil, err
	case t != terms{}:
		return limited{terms: t, mode: conduct()}, nil
	}
	return conduct(), nil
}

func left(s situation) penalty.Blocks { return s.Height.Until(s.Expiry) }

// withhold never releases, off chain or on.
type withhold struct{ honest }

func (withhold) Release(situation, release) release { return forwarding.Hold }

// hold keeps whatever an attempt has locked upstream, for as long as that is safe.
type hold struct{ honest }

func (hold) Hold(situation) bool { return true }

// forfeit gives up its deposit when it is paid.
type forfeit struct{ honest }

func (forfeit) Release(s situation, r release) release {
	if s.Role == forwarding.Payee && s.Paid {
		return forwarding.Forfeit
	}
	return r
}

// noPay takes a deposit and never starts round two.
type noPay struct{ honest }

func (noPay) Pay(situation) bool { return false }

// noSign leaves every round unfinished. It takes the peer's signatures, and lets
// none of its own out, but for those of its leases: with none, no round would begin.
type noSign struct{ honest }

func (noSign) Say(m *peerv1.ChannelMessage) bool {
	return m.GetCommit() == nil && m.GetCountersign() == nil ||
		slices.ContainsFunc(m.GetCommit().GetUpdates(), func(u *peerv1.Update) bool { return u.GetLease() != nil })
}

// swallow falls silent once it has a payment that it should forward.
type swallow struct {
	honest
	silent bool
}

func (c *swallow) Pay(s situation) bool {
	c.silent = c.silent || s.Role == forwarding.Forwarder
	return !c.silent
}

func (c *swallow) Hear(*peerv1.ChannelMessage) bool { return !c.silent }

func (c *swallow) Release(s situation, r release) release {
	if s.Role == forwarding.Forwarder && s.Paid {
		c.silent = true
		return forwarding.Hold
	}
	return r
}

// refuseCancel griefs in reverse: it hopes to collect the deposit at expiry.
type refuseCancel struct{ honest }

func (refuseCancel) Hear(m *peerv1.ChannelMessage) bool {
	return !slices.ContainsFunc(m.GetCommit().GetUpdates(), func(u *peerv1.Update) bool { return u.GetCancel() != nil })
}

// lateRelease holds a payment until the last block at which cancelling is free.
type lateRelease struct{ honest }

func (lateRelease) Release(s situation, r release) release {
	switch {
	case s.Role != forwarding.Payee || !s.Paid:
		return r
	case left(s) > 1:
		return forwarding.Hold
	}
	return forwarding.Cancel
}

// settleOnChain shows x only on chain. Its commitment and its second stage take
// the last blocks before expiry.
type settleOnChain struct{ honest }

const lastMoment penalty.Blocks = 3

func (settleOnChain) Release(s situation, r release) release {
	if s.Role == forwarding.Payee && s.Paid && left(s) > lastMoment {
		return forwarding.Hold
	}
	return r
}

func (settleOnChain) Close(s situation, due bool) bool {
	return due || s.Role == forwarding.Payee && s.Paid && left(s) <= lastMoment
}

// cancelOnChain holds a payment to the last, and then takes its deposit back on
// chain, where no rent is paid.
type cancelOnChain struct{ settleOnChain }

func (c cancelOnChain) Release(s situation, r release) release {
	if r = c.settleOnChain.Release(s, r); r != forwarding.Hold && s.Role == forwarding.Payee {
		return forwarding.Cancel
	}
	return r
}

// collude is both ends of a self-payment. Once the payment has come round, it
// tries to take it back with r as the sender, and claims it with x as the payee.
type collude struct {
	settleOnChain
	r *channel.CancelSecret
}

func (c *collude) Close(s situation, due bool) bool {
	if s.Role == forwarding.Payee && s.Paid {
		c.r = s.Cancel
	}
	return c.settleOnChain.Close(s, due) || s.Role == forwarding.Sender && s.Paid && c.r != nil
}

func (c *collude) Show(s situation, shown channel.Secrets) channel.Secrets {
	if s.Role == forwarding.Sender && c.r != nil && left(s) > 0 {
		shown.Refund = (*channel.RefundSecret)(c.r)
	}
	return shown
}
