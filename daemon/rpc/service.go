package rpc

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/btcsuite/btcd/btcec/v2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/chain"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/driver"
	"github.com/htlc-gp/gpd/daemon/gossip"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/peers"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/internal/fees"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Deps are the parts of a daemon that the control API drives.
type Deps struct {
	Config *config.Config
	Key    *btcec.PrivateKey

	Driver *driver.Driver
	Chain  *chain.Client
	Wallet *chain.Wallet
	Peers  *peers.Manager
	Gossip *gossip.Service
	Graph  *routing.Graph
	Store  store.Backend
	// Stop begins the daemon's shutdown, and does not wait for it.
	Stop func()
}

// service reads requests and writes responses. Whatever takes time without
// needing the core's state, it does outside the core's goroutine.
type service struct {
	pb.UnimplementedControlServiceServer
	deps   Deps
	self   channel.NodeID
	issuer invoices.Issuer
}

// New gives the service that answers for a daemon.
func New(deps Deps) pb.ControlServiceServer {
	return &service{
		deps:   deps,
		self:   channel.NodeID(curve.PublicKey(&deps.Key.Key)),
		issuer: invoices.Issuer{Key: deps.Key, Protocol: deps.Config.Payments.Protocol, Rand: rand.Reader},
	}
}

// do runs a command in the core.
func (s *service) do(ctx context.Context, f func(*node.Node) error) error {
	return s.deps.Driver.Do(ctx, f)
}

// look runs f, which cannot fail, in the core.
func (s *service) look(ctx context.Context, f func(*node.Node)) error {
	return s.do(ctx, func(n *node.Node) error {
		f(n)
		return nil
	})
}

// await takes what a callback from the core has put in results.
func await[T any](ctx context.Context, s *service, results <-chan T) (result T, err error) {
	select {
	case result = <-results:
	case <-ctx.Done():
		err = ctx.Err()
	case <-s.deps.Driver.Stopped():
		err = driver.ErrStopped
	}
	return result, err
}

func (s *service) alias(id channel.NodeID) string {
	known, _ := s.deps.Graph.Node(id)
	return known.Alias
}

var causeCodes = map[step.Cause]codes.Code{
	step.Invalid:     codes.InvalidArgument,
	step.NotFound:    codes.NotFound,
	step.Exists:      codes.AlreadyExists,
	step.Conflict:    codes.FailedPrecondition,
	step.Unavailable: codes.Unavailable,
	step.Forbidden:   codes.PermissionDenied,
}

var errorCodes = []struct {
	err  error
	code codes.Code
}{
	{context.Canceled, codes.Canceled},
	{context.DeadlineExceeded, codes.DeadlineExceeded},
	{driver.ErrStopped, codes.Unavailable},
	{driver.ErrTooSlow, codes.ResourceExhausted},
	{invoices.ErrInvalid, codes.InvalidArgument},
	{chain.ErrAddress, codes.InvalidArgument},
	{chain.ErrDust, codes.InvalidArgument},
	{chain.ErrUnavailable, codes.Unavailable},
	{coins.ErrRefused, codes.FailedPrecondition},
	{peers.ErrSelf, codes.InvalidArgument},
	{peers.ErrUnknownPeer, codes.NotFound},
	{peers.ErrClosed, codes.Unavailable},
}

// withCode gives an error its status code. The server applies it to every call,
// so handlers return errors as they get them.
func withCode(err error) error {
	if _, has := status.FromError(err); has {
		return err
	}
	return status.Error(codeOf(err), err.Error())
}

func codeOf(err error) codes.Code {
	if refusal, ok := errors.AsType[*step.Refusal](err); ok {
		return causeCodes[refusal.Cause]
	}
	if noRoute, ok := errors.AsType[*routing.Error](err); ok {
		switch noRoute.Reason {
		case routing.BadRequest:
			return codes.InvalidArgument
		case routing.UnknownNode, routing.NoPath:
			return codes.NotFound
		}
		return codes.FailedPrecondition
	}
	if is[*coins.InsufficientError](err) || is[*fees.ExcessError](err) ||
		is[*peers.MismatchError](err) || is[*peers.WrongKeyError](err) || is[*peers.RefusedError](err) {
		return codes.FailedPrecondition
	}
	for _, known := range errorCodes {
		if errors.Is(err, known.err) {
			return known.code
		}
	}
	return codes.Internal
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
