package ui

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	proposed  = controlv1.EventKind_EVENT_KIND_PROPOSED
	rejected  = controlv1.EventKind_EVENT_KIND_REJECTED
	deposited = controlv1.EventKind_EVENT_KIND_DEPOSIT_LOCKED
	paid      = controlv1.EventKind_EVENT_KIND_PAYMENT_LOCKED
	settled   = controlv1.EventKind_EVENT_KIND_SETTLED
)

// In these tests a node's key is its name.
func sameName(key string) string { return key }

type hop struct {
	payer, payee string
	expiry       uint32
}

var first, second = hop{"alice", "dave", 180}, hop{"dave", "bob", 140}

func (h hop) tell(r *recorder, node string, kind controlv1.EventKind, hash string, time int64) {
	e := &controlv1.Event{
		Kind: kind, TimestampNs: time, ChannelPoint: h.payer + h.payee, PaymentHash: hash, Expiry: h.expiry,
		Peer: h.payee, Direction: controlv1.Direction_DIRECTION_OUTGOING,
	}
	if node == h.payee {
		e.Peer, e.Direction = h.payer, controlv1.Direction_DIRECTION_INCOMING
	}
	r.record(node, e)
}

func (h hop) both(r *recorder, kind controlv1.EventKind, hash string, time int64) {
	h.tell(r, h.payee, kind, hash, time)
	h.tell(r, h.payer, kind, hash, time)
}

func taken(r *recorder) (lines []string) {
	steps, _ := r.take()
	for _, s := range steps {
		lines = append(lines, fmt.Sprintf("%s %s %s>%s", s.PaymentHash, s.Kind, s.Payer, s.Payee))
	}
	return lines
}

func TestPhasesFollowTheRouteWhateverTheStreamsOrder(t *testing.T) {
	r := newRecorder(channel.HTLCGP, sameName)
	first.both(r, settled, "h", 7) // its round ended before the one downstream
	second.both(r, settled, "h", 8)
	second.both(r, paid, "h", 6)
	first.tell(r, "dave", deposited, "h", 9) // a late report, read before the timely one
	first.tell(r, "alice", deposited, "h", 4)
	second.both(r, proposed, "h", 1)
	first.both(r, proposed, "h", 1)
	second.both(r, deposited, "h", 3)
	first.both(r, paid, "h", 5)
	require.Equal(t, []string{
		"h proposed alice>dave", "h proposed dave>bob",
		"h deposit_locked dave>bob", "h deposit_locked alice>dave",
		"h payment_locked alice>dave", "h payment_locked dave>bob",
		"h settled dave>bob", "h settled alice>dave",
	}, taken(r))
	require.Empty(t, r.lead)
}

func TestASecondAttemptIsShownAndASecondReportIsNot(t *testing.T) {
	r := newRecorder(channel.HTLCGP, sameName)
	for i, kind := range []controlv1.EventKind{proposed, rejected, proposed} {
		first.tell(r, "alice", kind, "h", int64(i))
	}
	require.Equal(t, []string{"h proposed alice>dave", "h rejected alice>dave", "h proposed alice>dave"}, taken(r))
	for i, kind := range []controlv1.EventKind{proposed, rejected, proposed} {
		first.tell(r, "dave", kind, "h", int64(i))
	}
	require.Empty(t, taken(r))
}

func TestPaymentsAreReplayedInTurnAndOnlyAFew(t *testing.T) {
	r := newRecorder(channel.HTLC, sameName)
	for i, hash := range []string{"a", "b", "c", "d", "e"} {
		first.both(r, proposed, hash, 0) // no phase of a one-round protocol
		first.both(r, paid, hash, int64(i))
		first.both(r, settled, hash, int64(10+i))
	}
	steps, skipped := r.take()
	require.Equal(t, 2, skipped)
	var order string
	for _, s := range steps {
		order += s.PaymentHash
	}
	require.Equal(t, "aabbcc", order)
}
