package rpc

import (
	"cmp"
	"context"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (s *service) NewAddress(context.Context, *pb.NewAddressRequest) (*pb.NewAddressResponse, error) {
	address, err := s.deps.Wallet.NewAddress()
	return &pb.NewAddressResponse{Address: address}, err
}

func (s *service) WalletBalance(ctx context.Context, _ *pb.WalletBalanceRequest) (*pb.WalletBalanceResponse, error) {
	// Without btcd, what the wallet knows already must do.
	staleReason := ""
	if err := s.syncWallet(ctx, btcdPatience); err != nil {
		_, staleReason = s.follows(ctx, s.deps.Wallet.Height(), false)
	}
	b, err := s.deps.Wallet.Balance()
	if err != nil {
		return nil, err
	}
	response := &pb.WalletBalanceResponse{
		TotalBalance: int64(b.Confirmed + b.Unconfirmed + b.Locked), StaleReason: staleReason,
		ConfirmedBalance: int64(b.Confirmed), UnconfirmedBalance: int64(b.Unconfirmed), LockedBalance: int64(b.Locked),
	}
	return response, s.look(ctx, func(n *node.Node) {
		response.ReservedBalanceAnchorChan = int64(n.Links.Reserve())
		if c := newCover(n); c.rate != 0 {
			response.ReserveSatPerVbyte, response.ReservedForContractsSat = fees.PerVByte(c.rate), int64(c.Contracts)
			response.AvailableForContractsSat, response.MissingForContractsSat = int64(c.Spare), int64(c.Missing)
		}
	})
}

func (s *service) SendCoins(ctx context.Context, r *pb.SendCoinsRequest) (*pb.SendCoinsResponse, error) {
	amount, address := penalty.Sat(r.AmountSat), strings.TrimSpace(r.Address)
	rate, err := parseFeeRate(r.SatPerVbyte)
	switch {
	case err != nil:
		return nil, err
	case r.SendAll && amount != 0:
		return nil, invalid("give an amount or send_all, not both")
	case !r.SendAll && (amount <= 0 || amount > penalty.MaxMSat.Sat()):
		return nil, invalid("amount %d sat is not between 1 sat and 21 million bitcoin", amount)
	}
	if err := s.requireWallet(ctx); err != nil {
		return nil, err
	}
	// A caller that hangs up from here on must not leave a fee unbooked.
	ctx = context.WithoutCancel(ctx)
	var (
		reserve, fee penalty.Sat
		claimRate    channel.FeeRate
		gone         func()
	)
	err = s.look(ctx, func(n *node.Node) {
		reserve, rate = n.Links.Reserve(), max(cmp.Or(rate, n.Links.FeeRate()), channel.MinFeeRate)
		if claimRate = n.Links.ClaimFeeRate(); r.SendAll {
			gone = n.Links.Earmark(penalty.MaxMSat.Sat())
		} else {
			gone = n.Links.Earmark(amount + fees.Most(amount))
		}
	})
	if err != nil {
		return nil, err
	}
	defer func() { _ = s.look(ctx, func(*node.Node) { gone() }) }()
	var txid chainhash.Hash
	if r.SendAll {
		txid, fee, err = s.deps.Wallet.SendAllFor(ctx, address, rate, reserve, claimRate)
	} else {
		txid, fee, err = s.deps.Wallet.SendFor(ctx, address, amount, rate, reserve, claimRate)
	}
	if err != nil {
		return nil, s.do(ctx, func(n *node.Node) error { return n.Links.BlameContracts(err) })
	}
	// The coins have gone even if the node stops now, so the caller must hear of no failure.
	_ = s.look(ctx, func(n *node.Node) { n.Ledger.Book(ledger.Entry{Kind: ledger.ChainFee, Amount: fee.MSat(), Txid: txid}) })
	return &pb.SendCoinsResponse{Txid: txid.String(), FeeSat: int64(fee)}, nil
}
