package devnet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/internal/safetext"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// heldAfter is when a payment is left in flight, as one that is withheld stays
// until blocks are mined.
const heldAfter = 5 * time.Second

// Traffic describes random payments between the running nodes.
type Traffic struct {
	// Seed fixes the sequence of senders, payees and amounts.
	Seed uint64
	// Duration is how long new payments start.
	Duration time.Duration
	// Count, if not zero, ends the traffic after that many payments.
	Count       int
	Concurrency int
	Min, Max    penalty.Sat
}

// TrafficReport says what became of the payments.
type TrafficReport struct {
	Seed      uint64  `json:"seed"`
	Seconds   float64 `json:"seconds"`
	Sent      int     `json:"sent"`
	Succeeded int     `json:"succeeded"`
	Failed    int     `json:"failed"`
	Griefed   int     `json:"griefed"`
	InFlight  int     `json:"in_flight"`
	// The rest is about the payments that succeeded. A time includes making the invoice.
	PerSecond float64      `json:"payments_per_s"`
	P50       float64      `json:"pay_p50_ms"`
	P99       float64      `json:"pay_p99_ms"`
	Delivered penalty.MSat `json:"delivered_msat"`
	Fees      penalty.MSat `json:"fees_msat"`
	// AttemptFees are those of all the payments that ended. Rent is all that the nodes
	// paid meanwhile. Both are nil in a protocol without rent.
	AttemptFees *penalty.MSat `json:"attempt_fees_msat,omitempty"`
	Rent        *penalty.MSat `json:"rent_msat,omitempty"`
	// Failures counts each reason, with its figures replaced by N.
	Failures map[string]int `json:"failures"`

	times []time.Duration
}

func (t Traffic) check(nodes int) error {
	switch {
	case nodes < 2:
		return errors.New("traffic needs two running nodes: start the network with `gpnet up`")
	case t.Duration <= 0:
		return errors.New("the time must be more than zero")
	case t.Count < 0:
		return errors.New("the count cannot be negative")
	case t.Concurrency < 1 || t.Concurrency > 10_000:
		return fmt.Errorf("concurrency must be from 1 to 10000, not %d", t.Concurrency)
	case t.Min < 1 || t.Min > t.Max:
		return fmt.Errorf("the least amount must be from 1 sat to the largest, %d, not %d", t.Max, t.Min)
	}
	return nil
}

// answering lists the running nodes, less those that it names as not answering.
func (n *Network) answering(ctx context.Context) []*Node {
	nodes := n.live()
	failures, _ := collect(ctx, nodes, func(node *Node, ctx context.Context) (failure, _ error) { return node.Ping(ctx), nil })
	var answering []*Node
	for i, node := range nodes {
		if failures[i] == nil {
			answering = append(answering, node)
		} else {
			n.config.Narrator.Step("Warning: %v", failures[i])
		}
	}
	return answering
}

// Traffic sends payments. If ctx ends first, it reports those sent so far.
func (n *Network) Traffic(ctx context.Context, t Traffic) (*TrafficReport, error) {
	nodes := n.answering(ctx)
	if err := t.check(len(nodes)); err != nil {
		return nil, err
	}
	r := &TrafficReport{Seed: t.Seed, Failures: map[string]int{}}
	var rentBefore map[*Node]penalty.MSat
	if n.Topology.Protocol.AttemptFees() {
		r.AttemptFees, r.Rent, rentBefore = new(penalty.MSat), new(penalty.MSat), rentPaid(ctx, nodes)
	}
	random := rand.New(rand.NewPCG(t.Seed, 0))
	began := time.Now()
	starting, cancel := context.WithTimeout(ctx, t.Duration)
	defer cancel()
	var (
		mu    sync.Mutex
		group sync.WaitGroup
	)
	for slots := make(chan struct{}, t.Concurrency); t.Count == 0 || r.Sent < t.Count; r.Sent++ {
		select {
		case slots <- struct{}{}:
		case <-starting.Done():
		}
		if starting.Err() != nil {
			break
		}
		from := random.IntN(len(nodes))
		to := (from + 1 + random.IntN(len(nodes)-1)) % len(nodes)
		value := t.Min + penalty.Sat(random.Int64N(int64(t.Max-t.Min)+1))
		group.Go(func() {
			defer func() { <-slots }()
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			defer time.AfterFunc(heldAfter, cancel).Stop()
			sent := time.Now()
			payment, err := nodes[from].Pay(ctx, nodes[to], value.MSat(), nil)
			mu.Lock()
			defer mu.Unlock()
			r.add(payment, err, ctx.Err() != nil, time.Since(sent))
		})
	}
	group.Wait()
	r.finish(time.Since(began))
	if r.Rent != nil {
		for node, paid := range rentPaid(context.WithoutCancel(ctx), nodes) {
			if before, ok := rentBefore[node]; ok {
				*r.Rent += paid.Minus(before)
			}
		}
	}
	return r, nil
}

var figures = regexp.MustCompile(`\b[0-9]([0-9a-fx:,.]*[0-9a-f])?\b`)

func (r *TrafficReport) add(payment *controlv1.Payment, err error, abandoned bool, took time.Duration) {
	if r.AttemptFees != nil {
		*r.AttemptFees += penalty.MSat(payment.GetAttemptFeesMsat())
	}
	switch status := payment.GetStatus(); {
	case status == controlv1.PaymentStatus_PAYMENT_STATUS_SUCCEEDED:
		r.Succeeded++
		r.Delivered += penalty.MSat(payment.GetAmountMsat())
		r.Fees += penalty.MSat(payment.GetFeeMsat())
		r.times = append(r.times, took)
	case status == controlv1.PaymentStatus_PAYMENT_STATUS_GRIEFED:
		r.Griefed++
	case err != nil && abandoned:
		r.InFlight++
	default:
		reason := payment.GetFailureReason()
		if err != nil {
			reason = err.Error()
		}
		r.Failed++
		r.Failures[safetext.Line(figures.ReplaceAllString(reason, "N"))]++
	}
}

func (r *TrafficReport) finish(took time.Duration) {
	r.Seconds = took.Seconds()
	if r.PerSecond = float64(r.Succeeded) / r.Seconds; r.Succeeded > 0 {
		slices.Sort(r.times)
		percentile := func(p int) float64 { return float64(r.times[(len(r.times)-1)*p/100].Microseconds()) / 1000 }
		r.P50, r.P99 = percentile(50), percentile(99)
	}
}
