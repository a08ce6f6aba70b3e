// Package fees holds the limits that keep a mistyped fee rate from giving a
// node's coins to miners, and writes rates as users do.
package fees

import (
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// small is a fee that is not questioned, however little it moves.
const small penalty.Sat = 5_000

// PerVByte is a rate in whole sat/vB.
func PerVByte(rate channel.FeeRate) uint64 { return uint64(rate) * 4 / 1000 }

// Weight is what a transaction pays its rate for.
func Weight(tx *wire.MsgTx) int64 { return int64(3*tx.SerializeSizeStripped() + tx.SerializeSize()) }

// Most is the highest fee for a payment or a funding of amount.
func Most(amount penalty.Sat) penalty.Sat { return max(amount/2, small) }

// MostUnhurried is the highest fee for a claim that no deadline presses, and
// that nobody is asked about. It is lower, since waiting loses nothing.
func MostUnhurried(value penalty.Sat) penalty.Sat { return max(value/10, min(value/2, small)) }

// ExcessError refuses a fee above Most.
type ExcessError struct {
	Rate        channel.FeeRate
	Fee, Amount penalty.Sat
	// Fits is a rate, in sat/vB, at which the fee would be allowed.
	Fits uint64
}

func (e *ExcessError) Error() string {
	return fmt.Sprintf("at %d sat/vB the fee would be %d sat, which is more than half of the %d sat that it moves: give --sat_per_vbyte %d or less",
		PerVByte(e.Rate), e.Fee, e.Amount, e.Fits)
}
