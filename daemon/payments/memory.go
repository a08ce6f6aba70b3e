package payments

import (
	"slices"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// shunnedTable has one record: the lessons of griefed payments. The router's
// other lessons last minutes, and are not worth a write.
const shunnedTable step.Table = 'G'

// Lessons lists what the router remembers of earlier payments.
func (s *Sender) Lessons() []routing.Lesson { return s.cfg.Router.Lessons(s.env.Now) }

// Forget clears that memory, for good.
func (s *Sender) Forget() {
	s.cfg.Router.Reset(s.env.Now, nil)
	s.saveMemory()
}

func (s *Sender) loadMemory() {
	if s.env.Store.Get(shunnedTable.Key(), &s.shunned) {
		s.cfg.Router.Reset(s.env.Now, s.shunned)
	}
}

func (s *Sender) saveMemory() {
	s.shunned = slices.DeleteFunc(s.Lessons(), func(l routing.Lesson) bool { return l.Kind != routing.LessonGriefed })
	if len(s.shunned) == 0 {
		s.env.Store.Delete(shunnedTable.Key())
	} else {
		s.env.Store.Put(shunnedTable.Key(), s.shunned)
	}
}

func (s *Sender) griefed(route *routing.Route) {
	s.cfg.Router.Griefed(s.env.Now, route)
	s.saveMemory()
}

func (s *Sender) succeeded(route *routing.Route) {
	s.cfg.Router.Succeeded(s.env.Now, route)
	if slices.ContainsFunc(s.shunned, func(l routing.Lesson) bool {
		return slices.ContainsFunc(route.Hops, func(hop routing.Hop) bool { return hop.Channel == l.Channel })
	}) {
		s.saveMemory()
	}
}

// influence says how the memory bore on the choice of some routes, if it did.
func (s *Sender) influence(f *flight, req routing.Request, routes ...*routing.Route) string {
	if len(f.Options.Path) != 0 || f.terse {
		return ""
	}
	req.Mask = penalty.FixedMask(routes[len(routes)-1].Psi)
	return s.cfg.Router.Influence(req, routes...)
}

// withInfluence adds that to the reason for which a payment's attempts ended.
func (s *Sender) withInfluence(f *flight, reason string) string {
	var routes []*routing.Route
	for _, attempt := range f.Payment.Attempts {
		routes = append(routes, attempt.Route)
	}
	if note := s.influence(f, s.request(f, s.sw.Outlets().Free), routes...); note != "" {
		return reason + "; " + note
	}
	return reason
}
