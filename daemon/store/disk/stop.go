package disk

import (
	"fmt"
	"log/slog"
	"os"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// pebbleLog is Pebble's logger.
type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any)  { l.log.Debug(fmt.Sprintf(format, args...)) }
func (l pebbleLog) Errorf(format string, args ...any) { l.log.Error(fmt.Sprintf(format, args...)) }
func (l pebbleLog) Fatalf(format string, args ...any) { l.stop(fmt.Errorf(format, args...)) }

func (l pebbleLog) stop(cause error) {
	l.log.Error("stopping: the store failed", "err", cause.Error())
	os.Exit(1)
}

// guard stops at the failures on which Pebble would panic, those met while it
// starts a new log file.
func (l pebbleLog) guard(files vfs.FS) vfs.FS {
	return guardedFS{vfs.OnDiskFull(files, func() { l.stop(syscall.ENOSPC) }), l}
}

type guardedFS struct {
	vfs.FS
	log pebbleLog
}

func (g guardedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return g.check(g.FS.Create(name, category))
}

func (g guardedFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return g.check(g.FS.ReuseForWrite(old, name, category))
}

func (g guardedFS) check(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		g.log.stop(err)
	}
	return file, err
}
