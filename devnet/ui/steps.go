package ui

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/safetext"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	// maxReplayed is the most payments in one frame. Nobody could watch more.
	maxReplayed = 3
	// maxUnpaired bounds the steps that only one end of their channel has reported.
	maxUnpaired = 10_000
)

// step is one thing that happened on one channel.
type step struct {
	// Kind is an EventKind, such as "deposit_locked".
	Kind    string `json:"kind"`
	Channel string `json:"channel"`
	// In a channel's own steps, Payer is the end that reported it first.
	Payer       string `json:"payer"`
	Payee       string `json:"payee"`
	PaymentHash string `json:"payment_hash,omitempty"`
	Amount      uint64 `json:"amount_msat"`
	Deposit     uint64 `json:"deposit_msat"`
	Expiry      uint32 `json:"expiry"`
	Height      uint32 `json:"height"`
	OnChain     bool   `json:"on_chain,omitempty"`
	Detail      string `json:"detail,omitempty"`
	Stake       uint64 `json:"stake_msat,omitempty"`
	AttemptFee  uint64 `json:"attempt_fee_msat,omitempty"`
	Rent        uint64 `json:"rent_msat,omitempty"`

	time int64
}

// recorder merges the event streams of all nodes into steps.
type recorder struct {
	protocol channel.Protocol
	nameOf   func(pubKey string) string

	mu    sync.Mutex
	steps []step
	heard time.Time
	// lead is how many more times one end has reported a step than the other.
	// It counts, because a second attempt repeats the steps of the first.
	lead map[stepKey]int
}

type stepKey struct {
	kind, channel, paymentHash string
	expiry                     uint32
}

func newRecorder(protocol channel.Protocol, nameOf func(string) string) *recorder {
	return &recorder{protocol: protocol, nameOf: nameOf, lead: map[stepKey]int{}}
}

// record keeps an event, unless the channel's other end has reported it already.
func (r *recorder) record(node string, e *controlv1.Event) {
	switch e.GetKind() {
	case controlv1.EventKind_EVENT_KIND_SUBSCRIBED, controlv1.EventKind_EVENT_KIND_RENT_ACCRUING:
		return // the state shows rent as it accrues
	case controlv1.EventKind_EVENT_KIND_PROPOSED, controlv1.EventKind_EVENT_KIND_REJECTED:
		if !r.protocol.TwoRounds() {
			return // no proposal travels in one round
		}
		if r.protocol.Leases() && e.GetKind() == controlv1.EventKind_EVENT_KIND_PROPOSED {
			return // its lease follows, once it is signed
		}
	}
	s := step{
		Kind: enumName(e.GetKind(), "EVENT_KIND_"), Channel: e.GetChannelPoint(), Payer: node, Payee: r.nameOf(e.GetPeer()),
		PaymentHash: e.GetPaymentHash(), Amount: e.GetAmountMsat(), Deposit: e.GetDepositMsat(), Expiry: e.GetExpiry(),
		Height: e.GetHeight(), OnChain: e.GetOnChain(), Detail: safetext.Line(e.GetDetail()), time: e.GetTimestampNs(),
		Stake: e.GetStakeMsat(), AttemptFee: e.GetAttemptFeeMsat(), Rent: e.GetRentMsat(),
	}
	key, end := stepKey{s.Kind, s.Channel, s.PaymentHash, s.Expiry}, strings.Compare(node, s.Payee)
	if e.GetDirection() == controlv1.Direction_DIRECTION_INCOMING {
		s.Payer, s.Payee = s.Payee, s.Payer
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.heard = time.Now()
	if len(r.lead) >= maxUnpaired {
		clear(r.lead)
	}
	if r.lead[key] += end; r.lead[key]*end > 0 {
		r.steps = append(r.steps, s)
		return
	}
	if r.lead[key] == 0 {
		delete(r.lead, key)
	}
	r.backdate(key, s)
}

// backdate prefers the earlier of two reports, whichever stream was read first.
func (r *recorder) backdate(key stepKey, s step) {
	for i, kept := range slices.Backward(r.steps) {
		if key == (stepKey{kept.Kind, kept.Channel, kept.PaymentHash, kept.Expiry}) {
			if s.time < kept.time {
				r.steps[i] = s
			}
			return
		}
	}
}

func (r *recorder) lastHeard() time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.heard
}

func (r *recorder) empty() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.steps) == 0
}

// take gives the steps since the last call, one payment after another.
func (r *recorder) take() (steps []step, skipped int) {
	r.mu.Lock()
	all := r.steps
	r.steps = nil
	r.mu.Unlock()

	slices.SortStableFunc(all, func(a, b step) int { return cmp.Compare(a.time, b.time) })
	seen := map[string]bool{}
	for i, s := range all {
		switch {
		case s.PaymentHash == "":
			steps = append(steps, s)
		case seen[s.PaymentHash]:
		case len(seen) >= maxReplayed:
			seen[s.PaymentHash] = true
			skipped++
		default:
			seen[s.PaymentHash] = true
			payment := slices.DeleteFunc(slices.Clone(all[i:]), func(o step) bool { return o.PaymentHash != s.PaymentHash })
			steps = append(steps, alongRoute(payment)...)
		}
	}
	return steps, skipped
}

// alongRoute sorts each phase of one payment by place on the route, along which
// expiries fall. Time is not enough: x is passed on before its round has ended.
func alongRoute(steps []step) []step {
	for start, end := 0, 0; start < len(steps); start = end {
		kind := steps[start].Kind
		for end < len(steps) && steps[end].Kind == kind {
			end++
		}
		slices.SortStableFunc(steps[start:end], func(a, b step) int {
			if kind == "proposed" || kind == "leased" || kind == "payment_locked" || kind == "aborted" {
				return cmp.Compare(b.Expiry, a.Expiry)
			}
			return cmp.Compare(a.Expiry, b.Expiry)
		})
	}
	return steps
}

// enumName spells a value of the control API as gpcli does.
func enumName(value fmt.Stringer, prefix string) string {
	return strings.ToLower(strings.TrimPrefix(value.String(), prefix))
}
