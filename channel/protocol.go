package channel

import (
	"fmt"
	"strings"
)

// Protocol is one of the paper's three ways to lock a payment.
type Protocol uint8

// The numbers are stored.
const (
	HTLCGP Protocol = iota // two rounds, with the deposit in a contract of its own
	HTLC                   // the baseline, with no deposit
	HTLC1                  // the paper's HTLC1.0: one output holds payment and deposit
)

var protocols = [...]struct {
	name                string
	deposits, twoRounds bool
}{
	HTLCGP: {name: "htlc-gp", deposits: true, twoRounds: true},
	HTLC:   {name: "htlc"},
	HTLC1:  {name: "htlc1", deposits: true},
}

// ParseProtocol reads a protocol's name.
func ParseProtocol(name string) (Protocol, error) {
	for p, info := range protocols {
		if strings.EqualFold(strings.TrimSpace(name), info.name) {
			return Protocol(p), nil
		}
	}
	return 0, fmt.Errorf("unknown protocol %q: use htlc-gp, htlc or htlc1", name)
}

func (p Protocol) String() string {
	if int(p) >= len(protocols) {
		return fmt.Sprintf("protocol %d", uint8(p))
	}
	return protocols[p].name
}

// Deposits reports whether a payee locks money of its own.
func (p Protocol) Deposits() bool { return int(p) < len(protocols) && protocols[p].deposits }

// TwoRounds reports whether the deposit is locked before the payment.
func (p Protocol) TwoRounds() bool { return int(p) < len(protocols) && protocols[p].twoRounds }
