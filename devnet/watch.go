package devnet

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/devnet/internal/proc"
)

// Watch runs f. If a process that this handle started ends meanwhile, other than
// by its Stop or Kill, it cuts f short and reports that instead of what it does to f.
func (n *Network) Watch(ctx context.Context, f func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	ended := func(_ string, child *proc.Child) bool { return child.Life.Err() != nil }
	go func() {
		for long := (time.Time{}); pause(ctx, long); {
			if err := n.casualty(ended); err != nil {
				cancel(err)
			}
		}
	}()
	err := f(ctx)
	// f may have met the death before the process was reaped.
	return cmp.Or(n.casualty(func(name string, _ *proc.Child) bool { return !n.running(name) }), err)
}

func (n *Network) casualty(ended func(name string, child *proc.Child) bool) error {
	if _, err := n.reload(); errors.Is(err, errGone) {
		return err
	}
	children := n.started()
	for _, name := range slices.Sorted(maps.Keys(children)) {
		// It may have been stopped on purpose just now.
		if ended(name, children[name]) && n.started()[name] == children[name] {
			return n.failure(name, errors.New("it ended unexpectedly"))
		}
	}
	return nil
}

func (n *Network) started() map[string]*proc.Child {
	n.mu.Lock()
	defer n.mu.Unlock()
	return maps.Clone(n.children)
}

// release says that processes are about to be ended on purpose.
func (n *Network) release(names []string) []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, name := range names {
		delete(n.children, name)
	}
	return names
}
