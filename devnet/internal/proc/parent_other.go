//go:build !linux

package proc

import "syscall"

// Only Linux has a parent-death signal. Elsewhere the parent must stop the program.
func dieWithParent(*syscall.SysProcAttr) {}
