package regtesttest

import "syscall"

// diesWithParent covers a test that panics or times out, and runs no cleanup.
func diesWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
