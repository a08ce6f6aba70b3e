package devnet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/regtest"
)

// pingTimeout is how long a process may take to show that it is not frozen.
const pingTimeout = 5 * time.Second

// awayError says why a process cannot be used, and how to bring it back.
type awayError struct {
	text  string
	cause error
}

func (e *awayError) Error() string { return e.text }

func (e *awayError) Unwrap() error { return e.cause }

// away explains why a node or Btcd did not answer.
func (n *Network) away(name string, cause error) error {
	var text string
	switch pid := n.PID(name); {
	case n.snapshot().External:
		text = fmt.Sprintf("%s is not answering: start it with the tool that runs this network, such as `docker compose start %[1]s`", name)
	case pid != 0:
		text = fmt.Sprintf("%s is not answering, though its process %d exists: unless it is just starting or stopping, run `gpnet kill %[1]s` and `gpnet start %[1]s`", name, pid)
	case slices.ContainsFunc(n.processNames(), n.running):
		text = fmt.Sprintf("%s is not running: start it with `gpnet start %[1]s`", name)
	default:
		text = fmt.Sprintf("the network in %s is not running: start it with `gpnet up`", n.Dir)
	}
	return &awayError{text, cause}
}

// halted says not to dial a process, whose old port may be a stranger's by now.
func (n *Network) halted(name string) bool { return !n.snapshot().External && !n.running(name) }

// withChain runs f, and says in plain words if btcd is away.
func (n *Network) withChain(f func(*regtest.Client) error) error {
	err := btcrpc.ErrUnavailable
	if !n.halted(Btcd) {
		err = f(n.Chain())
	}
	if errors.Is(err, btcrpc.ErrUnavailable) && !errors.Is(err, context.Canceled) {
		return n.away(Btcd, err)
	}
	return err
}

// withChainTurn is withChain for the first call that needs the chain to itself.
// A replay can hold that for minutes, so the wait is told.
func (n *Network) withChainTurn(ctx context.Context, f func(context.Context, *regtest.Client) error) error {
	var err error
	stall := newHeadway(n.config.Narrator).follow(ctx, func(ctx context.Context) string {
		height, err := n.Height(ctx)
		if err != nil {
			return ""
		}
		return fmt.Sprintf("Waiting for a replay or another command to finish with the chain, which is at block %s", amount.Group(height))
	}, func(ctx context.Context) error {
		err = n.withChain(func(chain *regtest.Client) error { return f(ctx, chain) })
		return err
	})
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return fmt.Errorf("another gpnet command holds the chain, with %w: resume it or end it", stall)
	}
	return err
}

// Ping checks that the node answers. If it is stopped or frozen, the error says
// so within seconds, and how to bring it back.
func (n *Node) Ping(ctx context.Context) error {
	network := n.link.network
	if _, err := network.snapshot().Node(n.Name); err != nil {
		return err
	}
	if network.halted(n.Name) {
		return network.away(n.Name, nil)
	}
	asking, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	_, err := n.Info(asking)
	if code := status.Code(err); code == codes.Unavailable || code == codes.DeadlineExceeded {
		return network.away(n.Name, err)
	}
	return err
}
