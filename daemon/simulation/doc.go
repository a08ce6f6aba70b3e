// Package simulation holds only tests. They run several real node cores, with
// real signatures, onions, scripts and sweepers, in one deterministic world whose
// clock, connections, disks and chain are simulated.
//
// TestRandomWalk drives that world from a seed, and then audits it:
//
//	go test ./daemon/simulation -run RandomWalk -runs 50000   # seeds 1 to 50000
//	go test ./daemon/simulation -run RandomWalk -seed 17      # one run, with its transcript
//
// The other tests script the same world message by message.
package simulation
