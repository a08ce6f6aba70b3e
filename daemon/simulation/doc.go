// Package simulation holds only tests, which run real node cores in internal/world.
//
// Two searches drive that world from a seed, and then audit it. TestRandomWalk
// crashes nodes that are honest or in a misbehaviour mode. TestAdversary sets
// internal/adversary on them, in a fee market:
//
//	go test ./daemon/simulation -run TestAdversary -runs 50000   # seeds 1 to 50000
//	go test ./daemon/simulation -run TestAdversary -seed 17      # one run, with its transcript
//
// The other tests script the same world message by message.
package simulation
