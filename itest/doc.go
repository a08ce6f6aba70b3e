// Package itest holds the tests that run real daemons on a real btcd.
//
// They build the programs once, or take them from the directory GPD_BIN.
package itest
