package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// profile starts a CPU profile of the first payer, the middle node and the first
// payee, and gives a function that waits until all are saved in dir.
func (b *bench) profile(ctx context.Context, dir string, concurrency int, duration time.Duration) (wait func() error) {
	var group errgroup.Group
	if dir == "" {
		return group.Wait
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return func() error { return err }
	}
	for _, name := range slices.Compact([]string{b.pairs[0].payer.Name, b.middle.Name, b.pairs[0].payee.Name}) {
		group.Go(func() error {
			data, err := fetch(ctx, fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%d", b.metrics[name], max(1, duration/time.Second)))
			if err != nil {
				return err
			}
			return os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d.pprof", name, concurrency)), data, 0o644)
		})
	}
	return group.Wait
}

func fetch(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", url, response.Status)
	}
	return io.ReadAll(response.Body)
}
