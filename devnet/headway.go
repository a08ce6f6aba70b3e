package devnet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/devnet/report"
)

// headway bounds a wait of any length by how long it may stand still.
type headway struct {
	tell *report.Narrator
	// stall is how long nothing may change, and every how often a change is told.
	stall, every time.Duration
}

func newHeadway(tell *report.Narrator) headway {
	return headway{tell: tell, stall: waitTimeout, every: 2 * time.Second}
}

// follow runs work for as long as what progress says keeps changing, and tells that.
// progress gives "" if it does not know.
func (h headway) follow(ctx context.Context, progress func(context.Context) string, work func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	stalled := time.AfterFunc(h.stall, func() { cancel(fmt.Errorf("no progress for %v", h.stall)) })
	defer stalled.Stop()
	done := make(chan struct{})
	go func() {
		defer close(done)
		for last := ""; ; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(h.every):
			}
			if now := progress(ctx); now != "" && now != last && ctx.Err() == nil {
				last = now
				stalled.Reset(h.stall)
				h.tell.Progress(now)
			}
		}
	}()
	err := work(ctx)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	cancel(nil)
	<-done
	return err
}
