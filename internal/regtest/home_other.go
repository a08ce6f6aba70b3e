//go:build !linux

package regtest

// HideHome does nothing: only on Linux can btcd be kept from making an empty
// directory in the user's home.
func HideHome() {}
