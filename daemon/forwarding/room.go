package forwarding

import (
	"errors"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/onion"
)

// roomIn checks that we could place our deposit. In a one-round protocol it is
// locked already.
func (s *Switch) roomIn(in *leg) *onion.Failure {
	if in.Stage != proposed {
		return nil
	}
	return failure(in.link, in.Lock, admitsLock(in))
}

// roomOut checks a leg that we would pay. Nothing is reserved, since until now
// the attempt may have cost its sender nothing.
func (s *Switch) roomOut(out *leg) *onion.Failure {
	return failure(out.link, out.Lock, s.flow.admits(out))
}

func admitsLock(g *leg) error {
	c := g.link.Channel()
	return c.Rules.Admits(c.Newest(), withRefund(g.Lock))
}

// withRefund stands in for the s that the payee has yet to draw. Any S that differs from H and Y will do.
func withRefund(lock channel.Lock) channel.Lock {
	lock.Hashes.Refund = channel.RefundSecret(lock.Hashes.Cancel).Hash()
	return lock
}

// shortfalls has each limit's code on our outgoing and on our incoming channel.
var shortfalls = map[channel.Limit]struct {
	outgoing, incoming onion.Code
	detail             onion.Detail
}{
	channel.LimitPayment:         {onion.PaymentLiquidity, onion.TemporaryNodeFailure, onion.Reserve},
	channel.LimitDeposit:         {onion.NextDepositLiquidity, onion.DepositLiquidity, onion.Reserve},
	channel.LimitDepositMultiple: {onion.DepositTooLarge, onion.IncomingDepositTooLarge, onion.DepositMultiple},
	channel.LimitDepositShare:    {onion.DepositTooLarge, onion.IncomingDepositTooLarge, onion.DepositShare},
	channel.LimitDust:            {onion.DustExposure, onion.TemporaryNodeFailure, onion.Dust},
	channel.LimitLocks:           {onion.ChannelBusy, onion.TemporaryNodeFailure, onion.Slots},
	channel.LimitFee:             {onion.ChannelBusy, onion.TemporaryNodeFailure, onion.CommitmentFee},
	channel.LimitFeeShare:        {onion.ChannelBusy, onion.TemporaryNodeFailure, onion.FeeShare},
	channel.LimitBurn:            {onion.StakeTooLarge, onion.TemporaryNodeFailure, onion.BurnCap},
}

// failure tells the sender why a channel has no room for a lock. It is nil if err is.
func failure(l *link.Link, lock channel.Lock, err error) *onion.Failure {
	if err == nil {
		return nil
	}
	short, ok := errors.AsType[*channel.Shortfall](err)
	if !ok {
		return &onion.Failure{Code: onion.InvalidPayload}
	}
	c, kind := l.Channel(), shortfalls[short.Limit]
	f := &onion.Failure{Code: kind.incoming, Detail: kind.detail, Missing: short.Missing}
	if lock.ID.Payer == c.Local {
		f.Code = kind.outgoing
	}
	side := lock.ID.Payer.Other()
	if short.Limit == channel.LimitPayment {
		side = lock.ID.Payer
	}
	switch funds := c.Rules.Funds(c.Newest(), side); f.Detail {
	case onion.Reserve:
		f.Limit, f.Missing = funds.Kept(), f.Missing.Plus(funds.Arrears())
	case onion.DepositMultiple:
		f.Limit = lock.Amount.Times(uint64(c.Rules.Limits.DepositMultiple))
	case onion.DepositShare:
		f.Limit = funds.DepositCap
	case onion.BurnCap:
		f.Limit = c.Rules.Limits.MaxBurn
	case onion.Dust:
		f.Limit = c.Rules.Limits.MaxDust
	}
	return f
}
