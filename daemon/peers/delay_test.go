package peers

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestEachFrameIsDelayedByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count, gap, delay = 1000, time.Millisecond, 300 * time.Millisecond
		began, got := time.Now(), 0
		frames := func(yield func([]byte) bool) {
			for i := 0; i < count && yield(make([]byte, i)); i++ {
				time.Sleep(gap)
			}
		}
		for frame := range delayed(frames, delay) {
			require.Len(t, frame, got)
			require.Equal(t, time.Duration(got)*gap+delay, time.Since(began))
			got++
		}
		require.Equal(t, count, got)
	})
}

func TestDelayedLinkCarriesBulkAndItsLastWords(t *testing.T) {
	const count, delay = 200, 300 * time.Millisecond
	slow := config(1)
	slow.Delay = delay
	a, b := start(t, slow), start(t, config(2))
	require.NoError(t, a.connectTo(b))
	ab, ba := linked(t, a, b)

	began := time.Now()
	for i := range count {
		// Each is more than SendWait lets queue, so in turn they would take a minute.
		require.NoError(t, ab.SendWait(t.Context(), numbered(i, lowWater)))
	}
	ab.Close("enough")
	for i := range count {
		require.Equal(t, i, b.next())
		require.GreaterOrEqual(t, time.Since(began), delay)
	}
	require.Less(t, time.Since(began), count*delay/4)
	within(t, ba.Done())
	require.ErrorContains(t, ba.Err(), "enough")
}
