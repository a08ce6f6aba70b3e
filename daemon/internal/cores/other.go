//go:build !linux

package cores

func current() int { return 0 }
func giveWay()     {}
func settle(int)   {}
