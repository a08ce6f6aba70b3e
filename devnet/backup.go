package devnet

import (
	"context"
	"errors"
	"os"
	"path/filepath"
)

// Backup copies a node's database, for which it stops the node a moment. restore
// puts the copy back and starts the node on it. By then the copy's commitments
// may be revoked: this is for showing what follows from that.
func (n *Network) Backup(ctx context.Context, name string) (restore func(context.Context) error, err error) {
	store := filepath.Join(n.Node(name).entry().DataDir, storeDir)
	copied := store + ".backup"
	replace := func(ctx context.Context, to, from string) error {
		if err := n.Stop(ctx, name); err != nil {
			return err
		}
		if err := errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))); err != nil {
			return err
		}
		return n.Start(ctx, name)
	}
	return func(ctx context.Context) error { return replace(ctx, store, copied) }, replace(ctx, copied, store)
}
