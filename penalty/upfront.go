package penalty

import (
	"errors"
	"math/big"
	"strconv"
	"strings"
)

// Upfront is the share of a routing fee that is also paid whatever becomes of the
// attempt, in parts per million.
type Upfront uint32

// DefaultUpfront is the 1% of lightning/bolts PR 1052.
const DefaultUpfront Upfront = ppmPerPercent

const ppmPerPercent = 10_000

// ParseUpfront reads a percentage such as "1%", exactly.
func ParseUpfront(text string) (Upfront, error) {
	number, percent := strings.CutSuffix(strings.TrimSpace(text), "%")
	if number = strings.TrimSpace(number); (percent || number == "0") && strings.Trim(number, "0123456789.") == "" {
		share, ok := new(big.Rat).SetString(number)
		if ok && share.Cmp(big.NewRat(100, 1)) <= 0 && share.Mul(share, big.NewRat(ppmPerPercent, 1)).IsInt() {
			return Upfront(share.Num().Uint64()), nil
		}
	}
	return 0, errors.New("must be a percentage such as 1%, up to 100% and in steps of 0.0001%")
}

// String gives what ParseUpfront reads back.
func (u Upfront) String() string {
	return strconv.FormatFloat(float64(u)/ppmPerPercent, 'f', -1, 64) + "%"
}

// Of is what a forwarder with this routing fee keeps of an attempt, rounded down.
func (u Upfront) Of(routingFee MSat) MSat { return Fee(routingFee, 0, uint32(u)) }
