package cli

import (
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// noteStale says so if the node may have missed blocks.
func (s *session) noteStale(reason string) {
	if reason != "" {
		s.note("this may be out of date: " + reason)
	}
}

// staleReason is empty if the node follows the chain, or cannot say.
func (s *session) staleReason() string {
	info, _ := s.node.GetInfo(s.ctx, &pb.GetInfoRequest{}) // the command itself reports a node that is away
	return info.GetStaleReason()
}

// chainBound is for a command whose answer any block can change.
func chainBound(run action) action {
	return func(s *session) error {
		err := run(s)
		if err == nil {
			s.noteStale(s.staleReason())
		}
		return err
	}
}

// awaitBlocks is await for what only mining brings about. It says what it waits
// for, and when the node loses the chain.
func (s *session) awaitBlocks(what string, done func() (bool, error)) error {
	said := ""
	return s.await(func() (bool, error) {
		ok, err := done()
		if ok || err != nil {
			return ok, err
		}
		hold := "it needs blocks, which gpnet mine makes"
		if s.staleReason() != "" {
			hold = "the node is not following the chain, and getinfo says why"
		}
		if hold != said {
			said = hold
			s.warn("waiting for " + what + ": " + hold)
		}
		return false, nil
	})
}
