package peers

import (
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/channel"
)

var (
	// ErrClosed reports the use of a Manager after Close.
	ErrClosed = errors.New("the node is shutting down")
	// ErrLinkDown reports a SendWait on a link that has ended.
	ErrLinkDown = errors.New("the link is down")
	// ErrUnknownPeer reports a Disconnect with nothing to end.
	ErrUnknownPeer = errors.New("not connected to that peer")
	// ErrSelf reports a connection from a node to itself.
	ErrSelf = errors.New("a node cannot connect to itself")
	// ErrBadProof reports a Hello that its key did not sign for this connection.
	ErrBadProof = errors.New("the proof of the node key is invalid")
)

// WrongKeyError reports that another node answered at the address.
type WrongKeyError struct{ Wanted, Found channel.NodeID }

func (e *WrongKeyError) Error() string {
	return fmt.Sprintf("the node there has key %s, not %s", e.Found, e.Wanted)
}

// MismatchError reports two nodes that cannot be on one network. It reads the
// same at both ends.
type MismatchError struct{ What, Dialler, Listener string }

func (e *MismatchError) Error() string {
	return fmt.Sprintf("%s differs: %s at the dialling node, %s at the listening node", e.What, e.Dialler, e.Listener)
}

// RefusedError is the reason that a peer gave for ending a connection.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return "the peer hung up: " + e.Reason }
