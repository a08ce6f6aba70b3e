package main

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
	"github.com/htlc-gp/gpd/sim/report"
)

// addParam adds the flag with this name. Defaults differ between experiments,
// so each command's own help gives them.
func addParam(flags *pflag.FlagSet, name string, p *report.Params) {
	switch name {
	case "vary":
		flags.StringVar(&p.Vary, name, "", "`parameter` to run over the paper's range")
	case "strategy":
		flags.Func(name, "`channels` that the attacker uses: new or existing (default both)", list(&p.Strategies, parseStrategy))
	case "attacker":
		flags.StringVar(&p.Attacker, name, "", "attacking `node`, by key or alias (default: the one of highest capacity)")
	case "basefee-msat":
		flags.Func(name, "the attacker's base fee, in `msat` (default 1000)", optional(&p.BaseFee, amount.ParseMSat))
	case "feeppm":
		flags.Func(name, "the attacker's fee `rate` in parts per million (default 1)", optional(&p.FeePPM, whole[uint32]))
	case "size":
		flags.Func(name, "`amount` of one payment", amounts(&p.Sizes))
	case "budget":
		flags.Func(name, "`amount` that the attacker may lock", amounts(&p.Budgets))
	case "gamma":
		flags.Func(name, "penalty `rate` per minute", list(&p.Gammas, penalty.ParseGamma))
	case "rent":
		flags.Func(name, "rent `rate` per minute under htlc-gp-rent", list(&p.Rhos, penalty.ParseRho))
	case "rentgamma":
		flags.Func(name, fmt.Sprintf("penalty `rate` per minute under htlc-gp-rent (default %s)", penalty.DefaultRentGamma), optional(&p.RentGamma, penalty.ParseGamma))
	case "maxburn":
		flags.Func(name, "burn cap under htlc-gp-rent, as a `share` of each channel (default 1%)", one(&p.BurnShare, parsePercent))
	case "hops":
		flags.Func(name, "path `length`", list(&p.Hops, positive[int]))
	case "timelockdelta":
		flags.Func(name, "`blocks` between hops in the formula (default 40)", one(&p.Delta, positive[penalty.Blocks]))
	case "finalexpiry":
		flags.Func(name, "`blocks` that the last hop lasts (default 40)", one(&p.FinalExpiry, positive[penalty.Blocks]))
	case "receivers":
		flags.Func(name, fmt.Sprintf("`number` of payees to sample (default %d)", report.DefaultReceivers), one(&p.Receivers, positive[int]))
	case "routes":
		flags.Func(name, fmt.Sprintf("`number` of routes to sample (default %d)", report.DefaultRoutes), one(&p.Routes, positive[int]))
	}
}

func one[T any](into *T, parse func(string) (T, error)) func(string) error {
	return func(text string) (err error) {
		*into, err = parse(text)
		return err
	}
}

func optional[T any](into **T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		*into = new(T)
		return one(*into, parse)(text)
	}
}

// list takes values from repeated flags, and from one flag with commas.
func list[T any](into *[]T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		for part := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(part))
			if err != nil {
				return err
			}
			*into = append(*into, value)
		}
		return nil
	}
}

var grouped = regexp.MustCompile(`(^|,)\d{1,3},\d{3}($|\D)`)

// amounts refuses 10,000, which could be one amount or two.
func amounts(into *[]penalty.MSat) func(string) error {
	return func(text string) error {
		if grouped.MatchString(text) {
			return errors.New("commas separate amounts here: write 10000 or 10k, or repeat the flag")
		}
		return list(into, amount.Parse)(text)
	}
}

func whole[N ~int | ~uint32](text string) (N, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number below 2^31", text)
	}
	return N(n), nil
}

func positive[N ~int | ~uint32](text string) (N, error) {
	n, err := whole[N](text)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a whole number above zero", text)
	}
	return n, nil
}

// parsePercent gives parts per million.
func parsePercent(text string) (uint32, error) {
	number, marked := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	if inRange := percent >= 0.0001 && percent <= 100; !marked || err != nil || !inRange {
		return 0, fmt.Errorf("%q is not a share from 0.0001%% to 100%%", text)
	}
	return uint32(math.Round(percent * 10_000)), nil
}

func parseStrategy(text string) (sim.Strategy, error) {
	return sim.Strategy(strings.ToLower(text)), nil
}
