package devnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/report"
)

func TestAWaitLastsAsLongAsTheHeightRises(t *testing.T) {
	// A block a second, of which the node takes in only so many.
	catchUp := func(t *testing.T, reaches, tip int) (took time.Duration, told []string, err error) {
		tell, began := report.New(io.Discard, false), time.Now()
		height := func() int { return min(int(time.Since(began).Seconds()), reaches) }
		err = newHeadway(tell).follow(t.Context(), func(context.Context) string { return fmt.Sprint("at ", height()) }, func(ctx context.Context) error {
			return until(ctx, "bob", func(context.Context) error {
				if height() < tip {
					return errors.New("it is behind")
				}
				return nil
			})
		})
		return time.Since(began), tell.Steps(), err
	}
	synctest.Test(t, func(t *testing.T) {
		_, told, err := catchUp(t, 600, 600)
		require.NoError(t, err)
		require.Subset(t, told, []string{"at 2", "at 300", "at 598"})

		took, _, err := catchUp(t, 100, 600)
		require.EqualError(t, err, "waiting for bob: no progress for 1m0s: it is behind")
		require.Equal(t, 160*time.Second, took)
	})
}
