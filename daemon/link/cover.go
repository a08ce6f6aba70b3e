package link

import (
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// Cover is how the wallet stands against the node's duties.
type Cover struct {
	// Contracts is the part of the reserve that they call for.
	Contracts penalty.Sat
	// Spare is what new duties may count on, and Missing what the present ones
	// lack. At most one is above zero.
	Spare, Missing penalty.Sat
}

// Cover reads the wallet.
func (s *Set) Cover() Cover {
	left := max(s.standby(s.cfg.ReserveFeeRate)-s.purse.earmarked, 0) - s.need(nil)
	return Cover{Contracts: s.contractReserve(), Spare: max(left, 0), Missing: max(-left, 0)}
}

// contractReserve is the reserve with no channel counted.
func (s *Set) contractReserve() penalty.Sat { return s.reserveWith(-len(s.links) - len(s.openings)) }

// Price is what a duty on this channel would take of Cover.Spare. The function
// holds until the channel changes.
func (l *Link) Price() func(Duty) penalty.Sat {
	now := total(l.needs(nil))
	return func(d Duty) penalty.Sat {
		d.Link = l
		return total(l.needs([]Duty{d})) - now
	}
}

// BlameContracts adds the cause to a wallet's refusal to go below a reserve that
// live contracts have raised. It leaves other errors as they are.
func (s *Set) BlameContracts(err error) error {
	if short := s.keptForContracts(err); short == nil || short.Needed > short.Available {
		return err
	}
	return fmt.Errorf("%w; that reserve is for claiming live contracts at %d sat/vB (gpd --reservefeerate), and falls as their payments end",
		err, fees.PerVByte(s.cfg.ReserveFeeRate))
}

// keptForContracts gives the shortfall in err, if live contracts set its reserve.
func (s *Set) keptForContracts(err error) *coins.InsufficientError {
	if short, ok := errors.AsType[*coins.InsufficientError](err); ok && short.Reserve != 0 && short.Reserve <= s.contractReserve() {
		return short
	}
	return nil
}
