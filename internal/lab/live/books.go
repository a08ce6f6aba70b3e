package live

import (
	"context"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Books goes on running callbacks while it asks, so that traffic keeps its rate.
func (e *engine) Books(ctx context.Context) ([]lab.Books, error) {
	nodes := e.network.Nodes()
	all, left := make([]lab.Books, len(nodes)), len(nodes)
	for i, node := range nodes {
		e.begin(func() (err error) {
			if all[i], err = e.booksOf(ctx, node); err == nil {
				e.call(func() { left-- })
			}
			return err
		})
	}
	for left != 0 {
		select {
		case f := <-e.calls:
			f()
		case <-e.life.Done():
			return nil, context.Cause(e.life)
		}
	}
	return all, nil
}

func (e *engine) booksOf(ctx context.Context, node *devnet.Node) (b lab.Books, _ error) {
	l, err := node.Totals(ctx)
	if err != nil {
		return b, err
	}
	b.Ledger = totals(l)
	wallet, err := node.WalletBalance(ctx, &pb.WalletBalanceRequest{})
	if err != nil {
		return b, err
	}
	balance, err := node.ChannelBalance(ctx, &pb.ChannelBalanceRequest{})
	if err != nil {
		return b, err
	}
	b.Free = int64(sat(wallet.GetTotalBalance())) + int64(balance.GetLocalBalanceMsat())
	b.Locked = int64(balance.GetDepositsPlacedMsat() + balance.GetOutgoingPaymentsMsat() + balance.GetStakedMsat())
	channels, err := node.Channels(ctx)
	for _, c := range channels {
		b.Peers = append(b.Peers, e.network.NameOf(c.GetRemotePubkey()))
	}
	return b, err
}

func sat(n int64) penalty.MSat { return penalty.Sat(n).MSat() }

func totals(l *pb.LedgerResponse) ledger.Totals {
	t := ledger.Totals{ledger.ChainFee: sat(l.GetChainFeesSat()), ledger.AnchorPaid: sat(l.GetAnchorsPaidSat()), ledger.AnchorSwept: sat(l.GetAnchorsSweptSat())}
	for kind, msat := range map[ledger.Kind]uint64{
		ledger.RoutingFee: l.GetRoutingFeesMsat(), ledger.PaymentFee: l.GetPaymentFeesMsat(),
		ledger.PaymentSent: l.GetPaymentsSentMsat(), ledger.PaymentReceived: l.GetPaymentsReceivedMsat(),
		ledger.Penalty: l.GetPenaltyPaidMsat(), ledger.Compensation: l.GetCompensationReceivedMsat(),
		ledger.Justice: l.GetJusticeMsat(), ledger.DustLoss: l.GetDustLossMsat(), ledger.Burned: l.GetBurnedMsat(),
		ledger.AttemptFeePaid: l.GetAttemptFeesPaidMsat(), ledger.AttemptFeeReceived: l.GetAttemptFeesReceivedMsat(),
		ledger.RentPaid: l.GetRentPaidMsat(), ledger.RentReceived: l.GetRentReceivedMsat(),
	} {
		t[kind] = penalty.MSat(msat)
	}
	return t
}
