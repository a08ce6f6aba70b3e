package routing

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// LessonKind is what a payment has shown of a channel.
type LessonKind uint8

// The kinds after the first make a channel dearer, and grow graver. The numbers are stored.
const (
	LessonBalance    LessonKind = 1 // From can lock no more than Most
	LessonBusy       LessonKind = 2
	LessonUnanswered LessonKind = 3
	LessonFault      LessonKind = 4
	LessonGriefed    LessonKind = 5
)

// Lesson is one thing that a Router remembers. It changes the order in which
// routes are tried, and never rules one out.
type Lesson struct {
	Channel channel.ShortID `cbor:"1,keyasint"`
	// From is zero if it is this node.
	From  channel.NodeID `cbor:"2,keyasint,omitzero"`
	To    channel.NodeID `cbor:"3,keyasint"`
	Kind  LessonKind     `cbor:"4,keyasint"`
	Most  penalty.MSat   `cbor:"5,keyasint,omitempty"`
	Until time.Time      `cbor:"6,keyasint"`
}

// Lessons lists those that still hold, in the order of their channels.
func (r *Router) Lessons(now time.Time) (list []Lesson) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ids := slices.AppendSeq(slices.Collect(maps.Keys(r.memory.young)), maps.Keys(r.memory.old))
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		list = append(list, r.memory.lessons(id, now)...)
	}
	return list
}

func (m *memory) lessons(id channel.ShortID, now time.Time) (list []Lesson) {
	l := m.recall(id, now)
	if l == nil {
		return nil
	}
	if now.Before(l.distrustedUntil) {
		list = append(list, Lesson{Channel: id, From: l.payer, To: l.payee, Kind: l.cause, Until: l.distrustedUntil})
	}
	for _, b := range l.balances {
		if now.Before(b.until) {
			list = append(list, Lesson{Channel: id, From: b.owner, To: b.peer, Kind: LessonBalance, Most: b.most, Until: b.until})
		}
	}
	return list
}

// Reset forgets all lessons, and then takes up those of keep that are of a
// griefed payment.
func (r *Router) Reset(now time.Time, keep []Lesson) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.memory = memory{}
	for _, k := range keep {
		// The bound holds even if the clock was set back.
		if life := min(k.Until.Sub(now), lives[LessonGriefed]); k.Kind == LessonGriefed && life > 0 {
			l := r.memory.open(k.Channel, now, life)
			l.cause, l.payer, l.payee, l.distrustedUntil = k.Kind, k.From, k.To, now.Add(life)
		}
	}
}

// Influence says how lessons bear on the routes that were found for req: a
// cheaper one was passed over, or the last is expected to fail. It is empty if
// they do not.
func (r *Router) Influence(req Request, found ...*Route) string {
	r.mu.Lock()
	blank := req.IgnoreMemory || !req.Now.Before(r.memory.until)
	r.mu.Unlock()
	if blank || len(found) == 0 {
		return ""
	}
	req.IgnoreMemory = true
	cheapest, err := r.Find(req)
	if err != nil {
		return ""
	}
	taken := slices.ContainsFunc(found, func(route *Route) bool {
		return slices.EqualFunc(route.Hops, cheapest.Hops, func(a, b Hop) bool { return a.Channel == b.Channel })
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, hop := range slices.Backward(cheapest.Hops) {
		for _, l := range r.memory.lessons(hop.Channel, req.Now) {
			need, backward := hop.needs()
			if l.From == hop.Node {
				need = backward
			}
			switch tooSmall := l.Kind == LessonBalance && l.Most < need; {
			case taken && tooSmall:
				return "this route may fail: " + r.recite(l, req.Now)
			case !taken && (tooSmall || l.Kind != LessonBalance):
				return "a cheaper route was passed over: " + r.recite(l, req.Now)
			}
		}
	}
	return ""
}

func (r *Router) recite(l Lesson, now time.Time) string {
	what := "failed on"
	switch l.Kind {
	case LessonBalance:
		what = fmt.Sprintf("found that %s can lock at most %s on", r.graph.Name(l.From), sats(l.Most))
	case LessonGriefed:
		what = "was griefed over"
	}
	return fmt.Sprintf("an earlier payment %s channel %s, which this node remembers for another %s (querymc shows that memory, and resetmc clears it)",
		what, l.Channel, l.Until.Sub(now).Round(time.Second))
}
