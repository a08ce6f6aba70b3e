package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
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
	status, err := b.network.Status(ctx)
	if err = errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return func() error { return err }
	}
	for _, node := range status.Nodes {
		if name := node.Name; name == b.middle.Name || name == b.pairs[0].payer.Name || name == b.pairs[0].payee.Name {
			url := fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%d", node.Metrics, max(1, duration/time.Second))
			group.Go(func() error {
				return download(ctx, url, filepath.Join(dir, fmt.Sprintf("%s-%d.pprof", name, concurrency)))
			})
		}
	}
	return group.Wait
}

func download(ctx context.Context, url, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", url, response.Status)
	}
	data, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}
