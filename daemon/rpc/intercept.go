package rpc

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/step"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	// maxUnread is how many notices an interceptor may leave unread.
	maxUnread = 16 << 10
	// maxVerdicts is how many share one input of the core.
	maxVerdicts = 256
)

var errInterceptorBehind = status.Error(codes.ResourceExhausted, "the interceptor fell too far behind the node's attempts")

type interceptStream = grpc.BidiStreamingServer[pb.InterceptRequest, pb.InterceptResponse]

// interceptor serves InterceptorService.
type interceptor struct {
	pb.UnimplementedInterceptorServiceServer
	// do runs a command in the core.
	do     func(context.Context, func(*node.Node) error) error
	unread int
}

func (s *service) interceptor() interceptor { return interceptor{do: s.do, unread: maxUnread} }

// Intercept only sends. Verdicts and the end of the interception have goroutines
// of their own, since a program that does not read blocks this one.
func (s interceptor) Intercept(stream interceptStream) error {
	first, err := stream.Recv()
	if errors.Is(err, io.EOF) {
		return errNoSetup
	} else if err != nil {
		return err
	}
	program, err := parseSetup(first.GetSetup())
	if err != nil {
		return err
	}
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	notices := make(chan forwarding.Notice, s.unread)
	program.Notify = func(n forwarding.Notice) {
		select {
		case notices <- n:
		default:
			end(errInterceptorBehind)
		}
	}
	var interception *forwarding.Interception
	if err := s.do(ctx, func(n *node.Node) (err error) {
		interception, err = n.Switch.Intercept(program)
		return err
	}); err != nil {
		return err
	}

	verdicts, closed := make(chan forwarding.Verdict, maxVerdicts), make(chan struct{})
	go readVerdicts(ctx, end, stream, verdicts)
	go func() {
		defer close(closed)
		end(s.decide(ctx, interception, verdicts))
		// This fails only if the core has stopped.
		_ = s.do(context.WithoutCancel(ctx), func(*node.Node) error {
			interception.Close()
			return nil
		})
		discard(notices)
	}()
	end(sendNotices(ctx, stream, notices))
	<-closed // so that a program may connect again as soon as it has its status
	if err := context.Cause(ctx); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// discard frees what is unread, since a blocked Send may keep the stream for long.
func discard(notices <-chan forwarding.Notice) {
	for {
		select {
		case <-notices:
		default:
			return
		}
	}
}

// readVerdicts closes verdicts if the program has said its last, so that those before still count.
func readVerdicts(ctx context.Context, end func(error), stream interceptStream, verdicts chan<- forwarding.Verdict) {
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			close(verdicts)
			return
		}
		var v forwarding.Verdict
		if err == nil {
			v, err = parseVerdict(request.GetVerdict())
		}
		if err != nil {
			end(err)
			return
		}
		select {
		case verdicts <- v:
		case <-ctx.Done():
			return
		}
	}
}

// decide hands verdicts to the core, and gives io.EOF after the last.
func (s interceptor) decide(ctx context.Context, to *forwarding.Interception, verdicts <-chan forwarding.Verdict) error {
	for {
		var batch []forwarding.Verdict
		select {
		case <-ctx.Done():
			return ctx.Err()
		case v, ok := <-verdicts:
			if !ok {
				return io.EOF
			}
			batch = append(batch, v)
		}
		for range len(verdicts) {
			batch = append(batch, <-verdicts)
		}
		if err := s.do(ctx, func(*node.Node) (err error) {
			for i := 0; i < len(batch) && err == nil; i++ {
				err = to.Decide(batch[i])
			}
			return err
		}); err != nil {
			return err
		}
	}
}

func sendNotices(ctx context.Context, stream interceptStream, notices <-chan forwarding.Notice) error {
	err := stream.Send(&pb.InterceptResponse{Body: &pb.InterceptResponse_Ready{Ready: &pb.InterceptReady{}}})
	for err == nil {
		select {
		case <-ctx.Done():
		case n := <-notices:
			// After an overflow, the queue has gaps.
			if ctx.Err() == nil {
				err = stream.Send(noticeMessage(n))
			}
		}
		if err == nil {
			err = ctx.Err()
		}
	}
	return err
}

var errNoSetup = step.Refuse(step.Invalid, "the first message must be a setup")

var (
	watches = map[pb.Watch]forwarding.Watch{
		pb.Watch_WATCH_UNSPECIFIED: forwarding.WatchAll,
		pb.Watch_WATCH_FIRST:       forwarding.WatchFirst,
		pb.Watch_WATCH_PAYMENT:     forwarding.WatchPayment,
	}
	actions = map[pb.InterceptAction]forwarding.Action{
		pb.InterceptAction_INTERCEPT_ACTION_PASS:   forwarding.ActionPass,
		pb.InterceptAction_INTERCEPT_ACTION_REJECT: forwarding.ActionReject,
		pb.InterceptAction_INTERCEPT_ACTION_HOLD:   forwarding.ActionHold,
	}
	checkpoints = map[forwarding.Checkpoint]pb.Checkpoint{
		forwarding.AtProposal: pb.Checkpoint_CHECKPOINT_PROPOSAL,
		forwarding.AtPayment:  pb.Checkpoint_CHECKPOINT_PAYMENT,
	}
)

func parseSetup(setup *pb.InterceptSetup) (program forwarding.Interceptor, err error) {
	watch, known := watches[setup.GetWatch()]
	switch {
	case setup == nil:
		return program, errNoSetup
	case !known:
		return program, step.Refuse(step.Invalid, "unknown watch %d", setup.Watch)
	}
	return forwarding.Interceptor{
		Watch: watch, Patience: time.Duration(setup.TimeoutMs) * time.Millisecond, RejectUnanswered: setup.RejectUnanswered,
	}, nil
}

func parseVerdict(m *pb.InterceptVerdict) (forwarding.Verdict, error) {
	action, known := actions[m.GetAction()]
	v := forwarding.Verdict{ID: m.GetId(), Action: action, For: time.Duration(m.GetHoldMs()) * time.Millisecond}
	for at, named := range checkpoints {
		if named == m.GetCheckpoint() {
			v.At = at
		}
	}
	switch {
	case m == nil:
		return v, step.Refuse(step.Invalid, "every message after the setup must be a verdict")
	case !known:
		return v, step.Refuse(step.Invalid, "the verdict on attempt %d needs an action: pass, reject or hold", v.ID)
	case v.At == 0:
		return v, step.Refuse(step.Invalid, "the verdict on attempt %d needs the checkpoint that it answers", v.ID)
	case v.For != 0 && action != forwarding.ActionHold:
		return v, step.Refuse(step.Invalid, "the verdict on attempt %d has hold_ms, and is no hold", v.ID)
	}
	return v, nil
}

func noticeMessage(notice forwarding.Notice) *pb.InterceptResponse {
	m := new(pb.InterceptResponse)
	switch n := notice.(type) {
	case forwarding.Intercepted:
		m.Body = &pb.InterceptResponse_Attempt{Attempt: interceptedAttempt(n)}
	case forwarding.Lapsed:
		m.Body = &pb.InterceptResponse_Lapsed{Lapsed: &pb.InterceptLapsed{Id: n.ID, Checkpoint: checkpoints[n.At]}}
	case forwarding.Finished:
		m.Body = &pb.InterceptResponse_Finished{Finished: &pb.InterceptFinished{Id: n.ID, Settled: n.Settled}}
	}
	return m
}

func interceptedAttempt(n forwarding.Intercepted) *pb.InterceptedAttempt {
	a := &pb.InterceptedAttempt{
		Id: n.ID, Checkpoint: checkpoints[n.At], PaymentHash: n.In.Lock.Hashes.Payment.String(), Incoming: interceptedLeg(n.In),
		Height: uint32(n.Height), AnswerByUnixMs: n.AnswerBy.UnixMilli(), HoldUntilHeight: uint32(n.HoldHeight),
	}
	if n.Out != nil {
		a.Outgoing, a.FeeMsat = interceptedLeg(*n.Out), uint64(n.In.Lock.Amount.Minus(n.Out.Lock.Amount))
	}
	if !n.HoldUntil.IsZero() {
		a.HoldUntilUnixMs = n.HoldUntil.UnixMilli()
	}
	return a
}

func interceptedLeg(p forwarding.Passage) *pb.InterceptedLeg {
	return &pb.InterceptedLeg{
		ChanId: uint64(p.Channel), Peer: p.Peer.String(), AmountMsat: uint64(p.Lock.Amount), DepositMsat: uint64(p.Lock.Deposit),
		Expiry: uint32(p.Lock.Expiry), AttemptFeeMsat: uint64(p.Lease.Fee), StakeMsat: uint64(p.Lease.Stake), Accountable: p.Accountable,
	}
}
