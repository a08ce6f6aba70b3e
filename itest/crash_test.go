package itest

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var kills = flag.Int("kills", 20, "how many times each test of RandomKills kills a node")

// load is payments between random nodes of a line, which go on while nodes die.
type load struct {
	h       *harness
	stop    context.CancelFunc
	workers sync.WaitGroup
	paid    atomic.Int64

	mu     sync.Mutex
	orders []order
}

// order is an invoice that a sender was asked to pay, and may not have heard of.
type order struct {
	from, to int
	value    penalty.MSat
	hash     string
}

func (h *harness) startLoad() *load {
	const workers = 6
	ctx, stop := context.WithCancel(h.ctx)
	l := &load{h: h, stop: stop}
	for seed := range uint64(workers) {
		random := rand.New(rand.NewPCG(seed, 0))
		l.workers.Go(func() {
			for ctx.Err() == nil {
				if l.payOne(ctx, random) {
					l.paid.Add(1)
				} else {
					time.Sleep(10 * time.Millisecond) // spares the processor while a node is down
				}
			}
		})
	}
	h.t.Cleanup(l.end)
	return l
}

func (l *load) end() {
	l.stop()
	l.workers.Wait()
}

func (l *load) payOne(ctx context.Context, random *rand.Rand) bool {
	nodes := l.h.Nodes()
	o := order{from: random.IntN(len(nodes)), value: penalty.MSat(1_000_000 + random.IntN(4_000_000))}
	o.to = (o.from + 1 + random.IntN(len(nodes)-1)) % len(nodes)
	invoice, err := nodes[o.to].AddInvoice(ctx, &controlv1.AddInvoiceRequest{AmountMsat: uint64(o.value)})
	if err != nil {
		return false
	}
	o.hash = invoice.GetPaymentHash()
	l.mu.Lock()
	l.orders = append(l.orders, o)
	l.mu.Unlock()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := nodes[o.from].PayInvoice(ctx, &controlv1.PayInvoiceRequest{
		PaymentRequest: invoice.GetPaymentRequest(), NoInflightUpdates: true, TimeoutSeconds: 2,
	})
	if err != nil {
		return false
	}
	last, _ := stream.Recv() // the sender may be killed
	return last.GetPayment().GetStatus() == succeeded
}

// flow waits until more payments have succeeded.
func (l *load) flow(more int) {
	l.h.t.Helper()
	want := l.paid.Load() + int64(more)
	l.h.wait("payments to flow", func(context.Context) error {
		if paid := l.paid.Load(); paid < want {
			return fmt.Errorf("%d of %d have succeeded", paid, want)
		}
		return nil
	})
}

// outcomes waits until no payment is in flight, and gives each one's status.
func (l *load) outcomes() map[string]controlv1.PaymentStatus {
	statuses := map[string]controlv1.PaymentStatus{}
	l.h.must(l.h.Settle(l.h.ctx))
	for _, node := range l.h.Nodes() {
		page := &controlv1.Page{Limit: 200}
		l.h.wait("every payment to end", func(ctx context.Context) error {
			for {
				list, err := node.ListPayments(ctx, &controlv1.ListPaymentsRequest{Page: page})
				if err != nil || len(list.GetPayments()) == 0 {
					return err
				}
				for _, p := range list.GetPayments() {
					if statuses[p.GetPaymentHash()] = p.GetStatus(); p.GetStatus() == controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT {
						return fmt.Errorf("%s's payment %s is in %v", node.Name, p.GetPaymentHash(), p.GetPhase())
					}
				}
				page.IndexOffset = list.GetLastIndexOffset()
			}
		})
	}
	return statuses
}

// requireExact ends the load. Senders and payees must agree on what was paid,
// and every balance must be what those payments, their fees and any rent make it.
func (l *load) requireExact(before map[string]penalty.MSat) {
	l.end()
	h, nodes, statuses := l.h, l.h.Nodes(), l.outcomes()
	settled := 0
	for _, o := range l.orders {
		found, err := nodes[o.to].LookupInvoice(h.ctx, &controlv1.LookupInvoiceRequest{PaymentHash: o.hash})
		h.must(err)
		paid := found.GetInvoice().GetState() == controlv1.InvoiceState_INVOICE_STATE_SETTLED
		require.Equal(h.t, paid, statuses[o.hash] == succeeded, o.hash)
		if !paid {
			continue
		}
		settled++
		before[nodes[o.to].Name] += o.value
		back := 1
		if o.from < o.to {
			back = -1
		}
		for i := o.to + back; i != o.from; i += back {
			fee := 1000 + o.value/1_000_000
			before[nodes[i].Name] += fee
			o.value += fee
		}
		before[nodes[o.from].Name] -= o.value
	}
	after := h.balances()
	for _, node := range nodes {
		before[node.Name] = penalty.MSat(int64(before[node.Name]) + devnet.NetRent(h.ledger(node.Name)))
	}
	require.Equal(h.t, before, after)
	h.requireNoClose()
	for _, node := range nodes {
		require.Zero(h.t, h.ledger(node.Name).GetPenaltyPaidMsat(), node.Name)
	}
	h.t.Logf("%d of %d payments settled", settled, len(l.orders))
}

func TestFault07RandomKillsUnderLoad(t *testing.T) {
	t.Parallel()
	h := start(t, nil)
	h.killAtRandom()
	h.closeAndAudit()
}

func TestRandomKillsUnderRentLeaveNoDispute(t *testing.T) {
	t.Parallel()
	h := start(t, withRent(topology.Default()))
	h.killAtRandom()
	h.requireRentAgreed()
	require.Zero(t, h.closeAndAudit().Burned)
}

// killAtRandom kills nodes under load, after which no channel may be closed and no msat astray.
func (h *harness) killAtRandom() {
	h.ctx = interrupted // many kills outlast a test's usual time, and each wait has its own bound
	before, l := h.balances(), h.startLoad()
	random := rand.New(rand.NewPCG(1, 0))
	for range *kills {
		l.flow(3 + random.IntN(10))
		name := h.Nodes()[random.IntN(len(h.Nodes()))].Name
		h.must(h.Kill(h.ctx, name))
		h.must(h.Start(h.ctx, name))
	}
	l.flow(10)
	l.requireExact(before)
}
