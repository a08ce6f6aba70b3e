package link

import (
	"time"

	"github.com/htlc-gp/gpd/penalty"
)

// Deadlines count blocks, and assume that there is time between them. When many
// come at once, honest peers need a moment to cancel what has expired meanwhile.
const (
	// lastBlocks before an expiry are those in which a payee must release.
	lastBlocks penalty.Blocks = 12
	// ReleaseGrace is the least time that those blocks count as for a forwarder.
	ReleaseGrace = 3 * time.Second
	// closeGrace is the same for a payer. It outlasts the forwarder's, whose
	// forfeit then saves the channel.
	closeGrace = ReleaseGrace + time.Second
)

// sighting is when the node first saw a height as the tip.
type sighting struct {
	height penalty.Height
	at     time.Time
}

// NotePace takes note of a new tip. It must come before anything acts on one.
func (s *Set) NotePace() {
	if n := len(s.pace); s.env.Synced && (n == 0 || s.pace[n-1].height < s.env.Height) {
		s.pace = append(s.pace, sighting{s.env.Height, s.env.Now})
	}
	for len(s.pace) > 1 && s.env.Now.Sub(s.pace[1].at) >= closeGrace {
		s.pace = s.pace[1:]
	}
}

// Rushed reports whether the last blocks before an expiry began less than grace
// ago, and the peer may yet make use of the rest of that time.
func (l *Link) Rushed(expiry penalty.Height, grace time.Duration) bool {
	if !l.OffChain() || !l.Active() && !l.Starting() {
		return false
	}
	for _, seen := range l.set.pace {
		if seen.height.Until(expiry) <= lastBlocks {
			age := l.env.Now.Sub(seen.at)
			return age >= 0 && age < grace
		}
	}
	return false
}
