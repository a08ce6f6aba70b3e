package channel

import (
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/penalty"
)

// Protocol is a way to lock a payment.
type Protocol uint8

// The numbers are stored.
const (
	HTLCGP     Protocol = iota // two rounds, with the deposit in a contract of its own
	HTLC                       // the baseline, with no deposit
	HTLC1                      // the paper's HTLC1.0: one output holds payment and deposit
	HTLCGPRent                 // HTLC-GP, in which every hold pays for its time
	Upfront                    // HTLC, with a fee for each offer whatever becomes of it
	HTLCGPZeta                 // HTLC-GP, with a γ and a longest route that follow from ζ and k
	Reputation                 // Upfront, with part of each channel kept for peers that resolve quickly
)

// protocol is all that a channel needs to know of a Protocol. What a node does
// with an attempt is that protocol's flow, in package forwarding.
type protocol struct {
	name string
	// gamma is the default, and zero if a payee locks no money of its own.
	gamma penalty.Gamma
	// updates are those that it allows beyond the releases and the fee.
	updates []UpdateKind
	// These are what the methods of the same names report.
	upfront, capped, accountable bool
}

var protocols = [...]protocol{
	HTLCGP: {name: "htlc-gp", gamma: penalty.DefaultGamma, updates: []UpdateKind{UpdateDeposit, UpdatePay}},
	HTLC:   {name: "htlc", updates: []UpdateKind{UpdateOffer}},
	HTLC1:  {name: "htlc1", gamma: penalty.DefaultGamma, updates: []UpdateKind{UpdateOffer}},
	HTLCGPRent: {name: "htlc-gp-rent", gamma: penalty.DefaultRentGamma, updates: []UpdateKind{
		UpdateDeposit, UpdatePay, UpdateLease, UpdateReject, UpdateAccept, UpdateWaive, UpdateConcede,
	}},
	Upfront:    {name: "upfront", updates: []UpdateKind{UpdateOffer}, upfront: true},
	HTLCGPZeta: {name: "htlc-gp-zeta", gamma: penalty.DefaultZetaGamma, updates: []UpdateKind{UpdateDeposit, UpdatePay}, capped: true},
	Reputation: {name: "reputation", updates: []UpdateKind{UpdateOffer}, upfront: true, accountable: true},
}

// ProtocolNames lists the first four protocols. A constant's value is part of the
// API, so ProtocolChoices has the whole list.
const ProtocolNames = "htlc-gp, htlc-gp-rent, htlc or htlc1"

// ProtocolChoices lists every protocol, for help texts and errors.
func ProtocolChoices() string {
	var later []string
	for _, info := range protocols[HTLCGPRent+1:] {
		later = append(later, info.name)
	}
	return strings.Replace(ProtocolNames, "htlc or", strings.Join(later, ", ")+", htlc or", 1)
}

// ParseProtocol reads a protocol's name.
func ParseProtocol(name string) (Protocol, error) {
	for p, info := range protocols {
		if strings.EqualFold(strings.TrimSpace(name), info.name) {
			return Protocol(p), nil
		}
	}
	return 0, fmt.Errorf("unknown protocol %q: use %s", name, ProtocolChoices())
}

func (p Protocol) info() *protocol {
	if int(p) >= len(protocols) {
		return &protocol{name: fmt.Sprintf("protocol %d", uint8(p))}
	}
	return &protocols[p]
}

func (p Protocol) String() string { return p.info().name }

func (p Protocol) allows(k UpdateKind) bool {
	return k.Releases() || k == UpdateFee || slices.Contains(p.info().updates, k)
}

// DefaultGamma is γ unless the user sets it.
func (p Protocol) DefaultGamma() penalty.Gamma { return p.info().gamma }

// Deposits reports whether a payee locks money of its own.
func (p Protocol) Deposits() bool { return p.info().gamma != 0 }

// TwoRounds reports whether the deposit is locked before the payment.
func (p Protocol) TwoRounds() bool { return p.allows(UpdateDeposit) }

// Proposals reports whether an attempt begins with a message that binds nobody.
func (p Protocol) Proposals() bool { return p.TwoRounds() && !p.Leases() }

// Leases reports whether an attempt begins with a lease and ends with a bill.
func (p Protocol) Leases() bool { return p.allows(UpdateLease) }

// Upfront reports whether an offer pays a fee at once, which no release gives back.
func (p Protocol) Upfront() bool { return p.info().upfront }

// AttemptFees reports whether an attempt costs its sender something even if it fails.
func (p Protocol) AttemptFees() bool { return p.Leases() || p.Upfront() }

// Accountable reports whether an offer can hold its payee to account for its time.
func (p Protocol) Accountable() bool { return p.info().accountable }

// Capped reports whether ζ and k set γ, and bound a route's length and deposits.
func (p Protocol) Capped() bool { return p.info().capped }

// Contracts appends the contracts that hold l's money under protocol p.
func (p Protocol) Contracts(to []Contract, l *Lock) []Contract {
	contract := func(kind Kind, amount penalty.MSat) Contract {
		return Contract{Kind: kind, Lock: l.ID, Amount: amount, Expiry: l.Expiry, Hashes: l.Hashes}
	}
	if !p.TwoRounds() {
		return append(to, contract(KindHTLC, l.Amount+l.Deposit))
	}
	to = append(to, contract(KindCancellation, l.Deposit))
	if l.Paid {
		to = append(to, contract(KindPayment, l.Amount))
	}
	return to
}
