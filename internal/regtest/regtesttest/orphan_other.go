//go:build !linux

package regtesttest

import "syscall"

func diesWithParent() *syscall.SysProcAttr { return nil }
