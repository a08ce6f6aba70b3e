// Package buildinfo says which build of the programs is running.
package buildinfo

import (
	"runtime/debug"
	"sync"
)

// Version is the module's, which the go command takes from git.
var Version = sync.OnceValue(func() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		return build.Main.Version
	}
	return "unknown"
})
