package cli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var newAddress = command{
	name:       "newaddress",
	short:      "Give a fresh address of the wallet",
	examples:   []string{"newaddress"},
	positional: []string{"type"},
	define: func(f flags) action {
		kind := f.String("type", "p2wkh", "the only address type")
		return func(s *session) error {
			if *kind != "p2wkh" {
				return fmt.Errorf("address type %q is not supported: use p2wkh", *kind)
			}
			result, err := s.node.NewAddress(s.ctx, &pb.NewAddressRequest{})
			return s.show(result, err, func() { s.say("%s", result.Address) })
		}
	},
}

var walletBalance = command{
	name:     "walletbalance",
	short:    "Sum the on-chain wallet",
	examples: []string{"walletbalance"},
	define: func(flags) action {
		return func(s *session) error {
			b, err := s.node.WalletBalance(s.ctx, &pb.WalletBalanceRequest{})
			s.noteStale(b.GetStaleReason())
			return s.show(b, err, func() {
				limited := b.ReserveSatPerVbyte != 0
				s.fields(
					"Total", wholeSats(b.TotalBalance),
					"Confirmed", wholeSats(b.ConfirmedBalance),
					"Unconfirmed", wholeSats(b.UnconfirmedBalance),
					"Set aside", when(b.LockedBalance != 0, wholeSats(b.LockedBalance)),
					"Reserved for forced closes", wholeSats(b.ReservedBalanceAnchorChan),
					"Of that, for live contracts", when(limited, wholeSats(b.ReservedForContractsSat)),
					"Left for new contracts", when(limited, wholeSats(b.AvailableForContractsSat)),
					"Missing for live contracts", when(b.MissingForContractsSat != 0, wholeSats(b.MissingForContractsSat)+": add coins"),
					"Reserve fee rate", cmp.Or(when(limited, fmt.Sprintf("%d sat/vB", b.ReserveSatPerVbyte)), "none: the wallet limits no contract"),
				)
			})
		}
	},
}

var sendCoins = command{
	name:       "sendcoins",
	short:      "Pay an address from the wallet",
	examples:   []string{"sendcoins bcrt1q... 0.01btc", "sendcoins --addr bcrt1q... --sweepall"},
	positional: []string{"addr", "amt"},
	required:   []string{"addr"},
	define: func(f flags) action {
		address := f.String("addr", "", "the `address` to pay")
		value := f.sat("amt", "how much to send")
		all := f.Bool("sweepall", false, "send all but the reserve for forced closes")
		feeRate := f.feeRate("fee rate")
		checkConfs := f.minConfs()
		force := f.BoolP("force", "f", false, "do not ask first")
		return func(s *session) error {
			rate, err := feeRate()
			switch err := cmp.Or(err, checkConfs()); {
			case err != nil:
				return err
			case *all && value.value != 0:
				return errExclusive("amt", "sweepall")
			case !*all && value.value == 0:
				return errors.New("give an amount of more than zero, or --sweepall")
			}
			if !*force && s.interactive() {
				what := wholeSats(int64(value.value))
				if *all {
					what = "everything"
				}
				if err := s.confirm(fmt.Sprintf("Send %s to %s?", what, *address)); err != nil {
					return err
				}
			}
			result, err := s.node.SendCoins(s.ctx, &pb.SendCoinsRequest{
				Address: *address, AmountSat: int64(value.value), SendAll: *all, SatPerVbyte: rate,
			})
			if err == nil && *all {
				s.noteUnswept()
			}
			return s.show(result, err, func() {
				s.fields("Transaction", result.Txid, "Fee", when(result.FeeSat != 0, wholeSats(result.FeeSat)))
			})
		}
	},
}

// noteUnswept says what a sweep of the wallet has left beyond the reserve.
func (s *session) noteUnswept() {
	b, _ := s.node.WalletBalance(s.ctx, &pb.WalletBalanceRequest{}) // the coins have gone, so this is no failure
	if left := b.GetTotalBalance() - b.GetReservedBalanceAnchorChan(); left > 0 {
		s.note(fmt.Sprintf("the wallet still holds %s beyond its reserve, such as coins that await a block", wholeSats(left)))
	}
}

var setFeeRate = command{
	name:  "setfeerate",
	short: "Change the on-chain fee rate until the daemon stops",
	long: `It applies to payments from the wallet, fundings and sweeps, and to the commitments and
cooperative closes of the channels that this node opened.`,
	examples:   []string{"setfeerate 20"},
	positional: []string{"sat_per_vbyte"},
	required:   []string{"sat_per_vbyte"},
	define: func(f flags) action {
		rate := f.number("sat_per_vbyte", "the new rate")
		return func(s *session) error {
			result, err := s.node.SetFeeRate(s.ctx, &pb.SetFeeRateRequest{SatPerVbyte: uint64(rate.value)})
			if most := fees.PerVByte(channel.MaxFeeRate); result.GetSatPerVbyte() > most {
				s.note(fmt.Sprintf("commitments pay at most %d sat/vB, but sweeps and closes pay this rate as far as their limits allow", most))
			}
			return s.show(result, err, func() { s.say("Fee rate: %d sat/vB", result.SatPerVbyte) })
		}
	},
}
