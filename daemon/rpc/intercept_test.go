package rpc

import (
	"context"
	"io"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/nodeconfig"
	"github.com/htlc-gp/gpd/internal/world"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// booth is Bob's InterceptorService, on a simulated channel from Alice.
type booth struct {
	*world.World
	service    interceptor
	alice, bob *world.Host
	mu         sync.Mutex
}

func newBooth(t *testing.T) *booth {
	b, cfg := &booth{World: world.New(t, 1)}, config.Default()
	cfg.Channels.MaxContribution = 1_000_000
	for _, name := range []string{"alice", "bob"} {
		id := world.NewIdentity(name)
		b.AddHost(id, nodeconfig.Of(&cfg, id.Key, b.Secret()))
	}
	for _, h := range b.Hosts {
		require.NoError(t, store.Upgrade(h.Disk))
		b.Chain.Give(h.Script, 5_000_000, 5_000_000)
	}
	b.alice, b.bob = b.Hosts[0], b.Hosts[1]
	b.Pipe(b.alice, b.bob)
	b.Chain.Mine()
	b.Heal()
	require.NoError(t, b.alice.OpenChannel(b.bob).Err)
	b.Drain()
	b.Mine(3)
	b.service = interceptor{unread: 4, do: func(_ context.Context, f func(*node.Node) error) error {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.bob.Command(func() error { return f(b.bob.Node) })
	}}
	return b
}

// run lets the service finish what it is doing, before and after f.
func (b *booth) run(f func()) {
	synctest.Wait()
	b.mu.Lock()
	f()
	b.Drain()
	b.mu.Unlock()
	synctest.Wait()
}

func (b *booth) pay() (bill *world.Bill) {
	b.run(func() { bill = b.alice.Pay(b.bob.Invoice(10_000)) })
	return bill
}

func (b *booth) status(bill *world.Bill) (s payments.Status) {
	b.run(func() {})
	b.run(func() { s = b.alice.Payment(bill).Status })
	return s
}

// pipe is a stream with no buffer toward the program.
type pipe struct {
	grpc.ServerStream
	ctx       context.Context
	hangUp    func()
	requests  chan *pb.InterceptRequest
	responses chan *pb.InterceptResponse
	ended     chan error
}

func (b *booth) connect(t *testing.T, requests ...*pb.InterceptRequest) *pipe {
	p := &pipe{requests: make(chan *pb.InterceptRequest, 8), responses: make(chan *pb.InterceptResponse), ended: make(chan error, 1)}
	p.ctx, p.hangUp = context.WithCancel(t.Context())
	for _, r := range requests {
		p.requests <- r
	}
	go func() { p.ended <- withCode(b.service.Intercept(p)) }()
	return p
}

func (p *pipe) Context() context.Context { return p.ctx }

func (p *pipe) Send(m *pb.InterceptResponse) error {
	select {
	case p.responses <- m:
		return nil
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

func (p *pipe) Recv() (*pb.InterceptRequest, error) {
	select {
	case r, ok := <-p.requests:
		if !ok {
			return nil, io.EOF
		}
		return r, nil
	case <-p.ctx.Done():
		return nil, p.ctx.Err()
	}
}

// result reads to the end of the stream.
func (p *pipe) result() error {
	for {
		select {
		case <-p.responses:
		case err := <-p.ended:
			return err
		}
	}
}

func setup(s *pb.InterceptSetup) *pb.InterceptRequest {
	return &pb.InterceptRequest{Body: &pb.InterceptRequest_Setup{Setup: s}}
}

func verdict(id uint64, at pb.Checkpoint, action pb.InterceptAction, holdMS uint32) *pb.InterceptRequest {
	return &pb.InterceptRequest{Body: &pb.InterceptRequest_Verdict{Verdict: &pb.InterceptVerdict{Id: id, Checkpoint: at, Action: action, HoldMs: holdMS}}}
}

func TestInterceptorThatReadsNothingIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBooth(t)
		deaf := b.connect(t, setup(&pb.InterceptSetup{}))
		first := b.pay()
		for range b.service.unread - 1 {
			b.pay()
		}
		require.Equal(t, payments.InFlight, b.status(first))
		last := b.pay()
		require.Equal(t, payments.Succeeded, b.status(first))
		require.Equal(t, payments.Succeeded, b.status(last))

		next := b.connect(t, setup(&pb.InterceptSetup{}))
		require.NotNil(t, (<-next.responses).GetReady(), "the first still blocks its Send, and has lost its place")
		require.Equal(t, codes.ResourceExhausted, status.Code(deaf.result()))
		next.hangUp()
		require.Equal(t, codes.Canceled, status.Code(next.result()))
	})
}

func TestVerdictBeforeAHalfCloseCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBooth(t)
		p := b.connect(t, setup(&pb.InterceptSetup{}))
		<-p.responses
		bill := b.pay()
		a := (<-p.responses).GetAttempt()
		require.Equal(t, []any{bill.Hash.String(), b.alice.ID.String(), uint64(10_000_000), b.Now.UnixMilli() + 1000, b.Now.UnixMilli() + 30_000},
			[]any{a.PaymentHash, a.Incoming.Peer, a.Incoming.AmountMsat, a.AnswerByUnixMs, a.HoldUntilUnixMs})
		p.requests <- verdict(a.Id, a.Checkpoint, pb.InterceptAction_INTERCEPT_ACTION_REJECT, 0)
		close(p.requests)
		require.NoError(t, p.result())
		require.Equal(t, payments.Failed, b.status(bill))
	})
}

func TestInterceptorsMistakesAreNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const at, pass = pb.Checkpoint_CHECKPOINT_PAYMENT, pb.InterceptAction_INTERCEPT_ACTION_PASS
		b, good := newBooth(t), setup(&pb.InterceptSetup{})
		for want, requests := range map[string][]*pb.InterceptRequest{
			"must be a setup":      {verdict(1, at, pass, 0)},
			"unknown watch 7":      {setup(&pb.InterceptSetup{Watch: 7})},
			"10s at most":          {setup(&pb.InterceptSetup{TimeoutMs: 10_001})},
			"must be a verdict":    {good, good},
			"needs an action":      {good, verdict(1, at, 0, 0)},
			"needs the checkpoint": {good, verdict(1, 0, pass, 0)},
			"is no hold":           {good, verdict(1, at, pass, 5)},
			"no attempt 1":         {good, verdict(1, at, pass, 0)},
		} {
			err := b.connect(t, requests...).result()
			require.ErrorContains(t, err, want)
			require.Equal(t, codes.InvalidArgument, status.Code(err), want)
		}
	})
}
