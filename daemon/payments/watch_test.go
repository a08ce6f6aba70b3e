package payments

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/step"
)

func TestUnwatchLeavesTheOtherWatchers(t *testing.T) {
	hash, env := channel.PaymentHash{1}, &step.Env{}
	s := &Sender{env: env, flights: map[channel.PaymentHash]*flight{hash: {}}}
	var gone, stayed []forwarding.Phase
	unwatch, err := s.Watch(hash, func(p *Payment) { gone = append(gone, p.Phase) })
	require.NoError(t, err)
	_, err = s.Watch(hash, func(p *Payment) { stayed = append(stayed, p.Phase) })
	require.NoError(t, err)

	// All in one batch, so the first change is told only after unwatch.
	s.Progressed(hash, forwarding.Proposed)
	unwatch()
	s.Progressed(hash, forwarding.Paid)
	for _, call := range env.Out.Calls {
		call()
	}
	require.Equal(t, []forwarding.Phase{forwarding.Routing, forwarding.Proposed}, gone)
	require.Equal(t, []forwarding.Phase{forwarding.Routing, forwarding.Proposed, forwarding.Paid}, stayed)
	require.Len(t, s.flights[hash].watchers, 1)
}
