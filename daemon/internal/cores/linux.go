//go:build linux

package cores

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Linux may wake a helper on its caller's core, in a virtual machine above all,
// and notice the idle core only at its next tick, when the round is over. These are
// hints: if a call fails, the work is done all the same.

// usualSlack is the kernel's default, in nanoseconds.
const usualSlack = 50_000

func current() int {
	var core uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&core)), 0, 0)
	return int(core)
}

// giveWay lets a helper that waits for this core run, and so leave it.
func giveWay() { _, _, _ = unix.Syscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// settle moves the thread off the caller's core, and leaves it free to move again.
func settle(caller int) {
	// cmd/gpd starts every thread with late timers, for the sake of one that runs no
	// Go. In the others they would make helpers late.
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, usualSlack, 0, 0, 0)
	if current() != caller {
		return
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil {
		return
	}
	others := allowed
	if others.Clear(caller); unix.SchedSetaffinity(0, &others) == nil {
		_ = unix.SchedSetaffinity(0, &allowed)
	}
}
