package invoices

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/htlc-gp/gpd/penalty"
)

// units are BOLT 11's multipliers, largest first. "p", a tenth of an msat, is
// handled apart.
var units = []struct {
	suffix string
	size   penalty.MSat
}{{"", 100_000_000_000}, {"m", 100_000_000}, {"u", 100_000}, {"n", 100}}

var errAmountTooLarge = errors.New("the amount exceeds 21 million bitcoin")

// formatPrefix writes the part before the bech32 separator.
func formatPrefix(network Network, amount penalty.MSat) (string, error) {
	if _, ok := networkNames[network]; !ok {
		return "", fmt.Errorf("unknown network %q", network)
	}
	prefix := "ln" + string(network)
	switch {
	case amount == 0:
		return prefix, nil
	case amount > penalty.MaxMSat:
		return "", errAmountTooLarge
	}
	for _, unit := range units {
		if amount%unit.size == 0 {
			return fmt.Sprintf("%s%d%s", prefix, amount/unit.size, unit.suffix), nil
		}
	}
	return fmt.Sprintf("%s%d0p", prefix, amount), nil
}

func parsePrefix(prefix string) (Network, penalty.MSat, error) {
	name, amount := strings.TrimPrefix(prefix, "ln"), ""
	if i := strings.IndexAny(name, "0123456789"); i >= 0 {
		name, amount = name[:i], name[i:]
	}
	if _, ok := networkNames[Network(name)]; !ok {
		return "", 0, fmt.Errorf("unknown network %.10q", name)
	}
	if amount == "" {
		return Network(name), 0, nil
	}
	msat, err := parseAmount(amount)
	return Network(name), msat, err
}

func parseAmount(text string) (penalty.MSat, error) {
	suffix := strings.TrimLeft(text, "0123456789")
	digits := strings.TrimSuffix(text, suffix)
	if digits[0] == '0' {
		return 0, errors.New("the amount is zero or starts with a zero")
	}
	var size penalty.MSat
	for _, unit := range units {
		if unit.suffix == suffix {
			size = unit.size
		}
	}
	if suffix == "p" {
		whole, ok := strings.CutSuffix(digits, "0")
		if !ok {
			return 0, errors.New("the amount is finer than a millisatoshi")
		}
		digits, size = whole, 1
	}
	if size == 0 {
		return 0, fmt.Errorf("unknown multiplier %.10q in the amount", suffix)
	}
	count, err := strconv.ParseUint(digits, 10, 64)
	if err != nil || size.Times(count) > penalty.MaxMSat {
		return 0, errAmountTooLarge
	}
	return size.Times(count), nil
}
