//go:build !unix

package netdir

import "io/fs"

// gpnet does not run here, so all that gpcli can do with a network is to try its addresses.

func inodeOf(fs.FileInfo) uint64 { return 0 }

func isMine(fs.FileInfo) bool { return true }

// HardLinked reports a regular file that has more than one name.
func HardLinked(fs.FileInfo) bool { return false }

func checkWritable(string) error { return nil }

func locked(string) bool { return true }
