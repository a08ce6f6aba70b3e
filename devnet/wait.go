package devnet

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// waitTimeout is far beyond what any step takes on a busy machine.
	waitTimeout = time.Minute
	// parallelism bounds the nodes that are started or called at once.
	parallelism = 8
)

// Wait polls until condition returns nil. After a minute, or when ctx ends, it
// fails with what it was waiting for and the condition's last objection.
func Wait(ctx context.Context, what string, condition func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, waitTimeout, fmt.Errorf("gave up after %v", waitTimeout))
	defer cancel()
	return until(ctx, what, condition)
}

// until is Wait with no time limit of its own.
func until(ctx context.Context, what string, condition func(context.Context) error) error {
	var last error
	for began := time.Now(); ; {
		err := condition(ctx)
		if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if !pause(ctx, began) {
			return fmt.Errorf("waiting for %s: %w: %w", what, context.Cause(ctx), last)
		}
	}
}

// pause sleeps for a tenth of the time spent waiting so far, so that a short
// wait ends promptly and a long one costs little. It reports false if ctx ended.
func pause(ctx context.Context, began time.Time) bool {
	select {
	case <-time.After(min(max(time.Since(began)/10, time.Millisecond), 100*time.Millisecond)):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// forEach runs f on a few items at a time, and gives up at the first error.
func forEach[T any](ctx context.Context, items []T, f func(ctx context.Context, i int, item T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for i, item := range items {
		group.Go(func() error {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return f(ctx, i, item)
		})
	}
	return group.Wait()
}

// collect asks every node the same question.
func collect[T any](ctx context.Context, nodes []*Node, ask func(*Node, context.Context) (T, error)) ([]T, error) {
	answers := make([]T, len(nodes))
	return answers, forEach(ctx, nodes, func(ctx context.Context, i int, node *Node) (err error) {
		answers[i], err = ask(node, ctx)
		return err
	})
}
