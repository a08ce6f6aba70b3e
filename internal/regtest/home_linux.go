package regtest

import (
	"os"
	"path/filepath"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// otherAccounts would lead a btcd that is built with cgo to systemd, which knows root and nobody.
const otherAccounts = "/etc/nsswitch.conf"

// HideHome keeps a btcd that this goroutine starts out of the user's home.
//
// Whatever its flags say, btcd makes .btcd in the home that /etc/passwd names, and
// ends if it cannot. It takes HOME only if it cannot read that file. So this
// thread, and what it starts, gives up the right to, where the kernel has Landlock.
// The goroutine keeps the thread to itself, and the two end together.
func HideHome() {
	runtime.LockOSThread()
	hidden, err := filepath.EvalSymlinks("/etc/passwd")
	if err != nil {
		return
	}
	handled := unix.LandlockRulesetAttr{Access_fs: unix.LANDLOCK_ACCESS_FS_READ_FILE}
	rules, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&handled)), unsafe.Sizeof(handled), 0)
	if errno != 0 {
		return
	}
	defer unix.Close(int(rules))
	// Rules can only allow, so each sibling on the way to the file gets one.
	for ; hidden != "/"; hidden = filepath.Dir(hidden) {
		entries, err := os.ReadDir(filepath.Dir(hidden))
		if err != nil {
			return
		}
		for _, entry := range entries {
			if path := filepath.Join(filepath.Dir(hidden), entry.Name()); path != hidden && path != otherAccounts {
				allowReading(rules, path)
			}
		}
	}
	if unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == nil {
		_, _, _ = unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, rules, 0, 0) // or btcd finds the home
	}
}

// allowReading passes over what cannot be opened, which btcd could not read anyway.
func allowReading(rules uintptr, path string) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	rule := unix.LandlockPathBeneathAttr{Allowed_access: unix.LANDLOCK_ACCESS_FS_READ_FILE, Parent_fd: int32(fd)}
	_, _, _ = unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, rules, unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0)
}
