package config

import (
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Reputation is about the protocol reputation. Each node may have its own.
type Reputation struct {
	// Period is how long a forward may take and still count as quick.
	Period time.Duration
	// Window is the time over which revenue counts, and Multiplier how many of them a reputation lasts.
	Window     time.Duration
	Multiplier uint32
	// General and Congestion are those buckets' percent of a channel. The rest is protected.
	General, Congestion uint32
}

func (c *Config) defineDefences(f *pflag.FlagSet) {
	p := &c.Payments
	f.Var(value(&p.Upfront, "%", penalty.ParseUpfront), "upfrontfee", "upfront and reputation: share of a routing fee that each attempt pays besides, even if it fails; the same on every node")
	f.Var(value(&p.Zeta.Least, "fraction", penalty.ParseFraction), "zeta", "htlc-gp-zeta: compensation for each hop of the longest route, as a share of the amount; the same on every node")
	f.Var(value(&p.Zeta.Cap, "fraction", penalty.ParseFraction), "zetacap", "htlc-gp-zeta: compensation for the whole of that route; the same on every node")

	r := &c.Reputation
	f.Var(value(&r.Period, "duration", parseDuration), "resolutionperiod", "reputation: a forward that takes longer earns no reputation, or costs some")
	f.Var(value(&r.Window, "duration", parseDuration), "revenuewindow", "reputation: an incoming channel's revenue in this time is the reputation that it asks for")
	f.Var(number(&r.Multiplier, 1, 1000), "reputationmultiplier", "reputation: how many revenue windows a reputation lasts")
	f.Var(number(&r.General, 1, 100), "generalbucket", "reputation: percent of a channel that any forward may use")
	f.Var(number(&r.Congestion, 0, 99), "congestionbucket", "reputation: percent of a channel in which a peer without reputation gets one more chance")
}

// CheckDefenceFlag refuses a flag of one defence under a protocol in which it means nothing.
func CheckDefenceFlag(name string, p channel.Protocol) error {
	var needs string
	switch name {
	case "upfrontfee":
		if !p.Upfront() {
			needs = fmt.Sprintf("%s or %s", channel.Upfront, channel.Reputation)
		}
	case "resolutionperiod", "revenuewindow", "reputationmultiplier", "generalbucket", "congestionbucket":
		if !p.Accountable() {
			needs = channel.Reputation.String()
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
