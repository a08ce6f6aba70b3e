package cli

import pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"

var queryMC = command{
	name:  "querymc",
	short: "List what the node remembers of its earlier payments",
	long: `The memory makes a payment try other routes first, and rules none out. A griefed payment
counts against its route for 24 hours by the clock, whatever is mined.`,
	examples: []string{"querymc"},
	define: func(flags) action {
		return func(s *session) error {
			r, err := s.node.QueryMissionControl(s.ctx, &pb.QueryMissionControlRequest{})
			return s.show(r, err, func() {
				t := newTable("CHANNEL", "FROM", "TO", "LESSON", "UNTIL")
				for _, l := range r.Pairs {
					lesson := words(l.Kind) + when(l.Kind == pb.LessonKind_LESSON_KIND_BALANCE, ": at most "+sats(l.MaxAmountMsat))
					t.add(shortID(l.ChanId), nodeLabel(l.NodeFrom, l.AliasFrom), nodeLabel(l.NodeTo, l.AliasTo), lesson, date(l.ExpiresAt))
				}
				s.table(t, "Nothing is remembered.")
			})
		}
	},
}

var resetMC = command{
	name:     "resetmc",
	short:    "Forget what querymc lists",
	examples: []string{"resetmc"},
	define: func(flags) action {
		return func(s *session) error {
			r, err := s.node.ResetMissionControl(s.ctx, &pb.ResetMissionControlRequest{})
			return s.show(r, err, func() { s.say("Lessons forgotten: %d", r.NumForgotten) })
		}
	},
}
