// Package install tests the ways to install the programs, from a clone of what
// is committed.
//
// The tests need git and the Go module proxy, and have the build tag "install":
// run them with `make test-install`.
package install
