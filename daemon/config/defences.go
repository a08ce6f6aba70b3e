package config

import (
	"fmt"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

func (c *Config) defineDefences(f *pflag.FlagSet) {
	p := &c.Payments
	f.Var(value(&p.Upfront, "%", penalty.ParseUpfront), "upfrontfee", "upfront: share of a routing fee that each attempt pays besides, even if it fails; the same on every node")
	f.Var(value(&p.Zeta.Least, "fraction", penalty.ParseFraction), "zeta", "htlc-gp-zeta: compensation for each hop of the longest route, as a share of the amount; the same on every node")
	f.Var(value(&p.Zeta.Cap, "fraction", penalty.ParseFraction), "zetacap", "htlc-gp-zeta: compensation for the whole of that route; the same on every node")
}

// CheckDefenceFlag refuses a flag of one defence under a protocol in which it means nothing.
func CheckDefenceFlag(name string, p channel.Protocol) error {
	var needs string
	switch name {
	case "upfrontfee":
		if !p.Upfront() {
			needs = channel.Upfront.String()
		}
	case "zeta", "zetacap":
		if !p.Capped() {
			needs = channel.HTLCGPZeta.String()
		}
	case "gamma":
		if p.Capped() {
			return fmt.Errorf("gamma cannot be set under %s, where it follows from zeta, zetacap, finalexpiry and timelockdelta", p)
		}
	}
	if needs == "" {
		return nil
	}
	return fmt.Errorf("%s needs protocol %s, and the protocol is %s", name, needs, p)
}

// resolvePayments works out a γ that no flag has set.
func (l *Loader) resolvePayments() (err error) {
	p := &l.config.Payments
	if p.Protocol.Deposits() && !l.settings.Changed("gamma") {
		p.Gamma = p.Protocol.DefaultGamma()
	}
	l.settings.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && err == nil {
			err = CheckDefenceFlag(flag.Name, p.Protocol)
		}
	})
	if err == nil && p.Protocol.Capped() {
		p.Gamma, err = p.Zeta.Gamma(p.FinalExpiry, l.config.Policy.ExpiryDelta)
	}
	return err
}

// Payments checks the flags of defences, and gives the settings of payments by the
// flags alone. Unlike Load it reads no environment and no file.
func (l *Loader) Payments() (Payments, error) {
	err := l.resolvePayments()
	return l.config.Payments, err
}
