// Package flock takes advisory locks, which the kernel drops when the last
// process that holds the file open ends.
package flock

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

// Wait blocks until it has the exclusive lock on file. Closing file unlocks it.
func Wait(ctx context.Context, file *os.File) error {
	for {
		err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%s is locked by another process: %w", file.Name(), ctx.Err())
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// Taken reports whether anyone has the exclusive lock on a file, which may have been
// deleted since it was opened. The lock must not have been taken through file itself.
func Taken(file *os.File) bool {
	err := syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB)
	if err == nil {
		_ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN) // cannot fail for an open file
	}
	return errors.Is(err, syscall.EWOULDBLOCK)
}

// Dir locks a directory that exists.
func Dir(ctx context.Context, path string) (unlock func(), err error) {
	for {
		dir, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		if err := Wait(ctx, dir); err != nil {
			dir.Close()
			return nil, err
		}
		// The last holder may have removed the directory, and another made it anew.
		locked, _ := dir.Stat()
		if now, err := os.Stat(path); err == nil && os.SameFile(locked, now) {
			return func() { dir.Close() }, nil
		}
		dir.Close()
	}
}
