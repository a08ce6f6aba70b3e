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

// Held reports whether anyone has the exclusive lock on path.
func Held(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	return errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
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
