package config

import (
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

// Rent is about the protocol htlc-gp-rent.
type Rent struct {
	Rate penalty.Rho
	// Blocks counts mining as time.
	Blocks  bool
	MaxBurn BurnCap
	// Allowance is what the node lets go of on a channel to spare it a dispute.
	Allowance penalty.Sat
}

// BurnCap bounds what one side has in a channel's burn output. One field is set.
type BurnCap struct {
	Sat penalty.Sat
	// PPM is in parts per million of the capacity.
	PPM uint32
}

const ppmPerPercent = 10_000

func (b BurnCap) String() string {
	if b.Sat != 0 {
		return fmt.Sprint(b.Sat)
	}
	return strconv.FormatFloat(float64(b.PPM)/ppmPerPercent, 'f', -1, 64) + "%"
}

func parseBurnCap(text string) (BurnCap, error) {
	number, percent := strings.CutSuffix(text, "%")
	if !percent {
		if sat, err := amount.ParseSat(text); err == nil && sat > 0 {
			return BurnCap{Sat: sat}, nil
		}
	} else if number = strings.TrimSpace(number); strings.Trim(number, "0123456789.") == "" {
		share, ok := new(big.Rat).SetString(number)
		if ok && share.Sign() > 0 && share.Cmp(big.NewRat(100, 1)) <= 0 && share.Mul(share, big.NewRat(ppmPerPercent, 1)).IsInt() {
			return BurnCap{PPM: uint32(share.Num().Uint64())}, nil
		}
	}
	return BurnCap{}, errors.New("must be a share of the capacity from 0.0001% to 100%, or a whole number of sat above zero")
}

// rentFlags mean nothing in another protocol.
var rentFlags = [...]string{"rent", "rentblocks", "maxburn", "rentallowance"}

func (r *Rent) define(f *pflag.FlagSet) {
	f.Var(value(&r.Rate, "rate", penalty.ParseRho), "rent", "htlc-gp-rent: rent per minute; the same on every node")
	boolean(f, &r.Blocks, "rentblocks", "htlc-gp-rent: count each block after a lease's second as ten minutes; the same on every node")
	f.Var(value(&r.MaxBurn, "sat|%", parseBurnCap), "maxburn", "htlc-gp-rent: most that a side stakes in a new channel, which a forced close would burn")
	f.Var(value(&r.Allowance, "sat", amount.ParseSat), "rentallowance", "htlc-gp-rent: rent that this node lets go of in a channel's life, to spare it a dispute")
}

// checkRent keeps a user from believing that rent is paid where it is not.
func (l *Loader) checkRent() error {
	for _, name := range rentFlags {
		if flag, p := l.settings.Lookup(name), l.config.Payments.Protocol; flag.Changed && flag.Value.String() != "false" && !p.Leases() {
			return fmt.Errorf("%s needs protocol %s, and the protocol is %s", name, channel.HTLCGPRent, p)
		}
	}
	return nil
}
