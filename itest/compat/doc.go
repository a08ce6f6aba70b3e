// Package compat checks that today's Go API, protos and flags keep all that each
// release offered.
//
// The tests need apidiff, buf, the built programs and git's history, and have the
// build tag "release": run them with `make test-release`.
package compat
