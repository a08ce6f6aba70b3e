package rpc

import (
	"cmp"
	"context"

	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var lessonKinds = map[routing.LessonKind]pb.LessonKind{
	routing.LessonBalance:    pb.LessonKind_LESSON_KIND_BALANCE,
	routing.LessonBusy:       pb.LessonKind_LESSON_KIND_BUSY,
	routing.LessonUnanswered: pb.LessonKind_LESSON_KIND_UNANSWERED,
	routing.LessonFault:      pb.LessonKind_LESSON_KIND_FAILED,
	routing.LessonGriefed:    pb.LessonKind_LESSON_KIND_GRIEFED,
}

func (s *service) QueryMissionControl(ctx context.Context, _ *pb.QueryMissionControlRequest) (*pb.QueryMissionControlResponse, error) {
	var lessons []routing.Lesson
	if err := s.look(ctx, func(n *node.Node) { lessons = n.Payments.Lessons() }); err != nil {
		return nil, err
	}
	response := &pb.QueryMissionControlResponse{}
	for _, l := range lessons {
		from := cmp.Or(l.From, s.self)
		response.Pairs = append(response.Pairs, &pb.Lesson{
			ChanId: uint64(l.Channel), NodeFrom: from.String(), NodeTo: l.To.String(), AliasFrom: s.alias(from), AliasTo: s.alias(l.To),
			Kind: lessonKinds[l.Kind], MaxAmountMsat: uint64(l.Most), ExpiresAt: l.Until.Unix(),
		})
	}
	return response, nil
}

func (s *service) ResetMissionControl(ctx context.Context, _ *pb.ResetMissionControlRequest) (*pb.ResetMissionControlResponse, error) {
	response := &pb.ResetMissionControlResponse{}
	if err := s.look(ctx, func(n *node.Node) {
		response.NumForgotten = uint32(len(n.Payments.Lessons()))
		n.Payments.Forget()
	}); err != nil {
		return nil, err
	}
	return response, nil
}
