package bench

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// maxFailures ends a phase that is going nowhere.
const maxFailures = 200

// Phase is one run at one concurrency.
type Phase struct {
	Settled int      `json:"settled"`
	Failed  int      `json:"failed"`
	Errors  []string `json:"errors"`
	Seconds float64  `json:"seconds"`
	// PerSecond includes making the invoice. The latencies do not.
	PerSecond float64 `json:"payments_per_s"`
	P50       float64 `json:"pay_p50_ms"`
	P99       float64 `json:"pay_p99_ms"`
	// CPU is that of all nodes, and MiddleCPU that of the middle one. They and
	// PeakRSS, the largest node's, are zero where there is no /proc.
	CPU       float64 `json:"cpu_ms_per_payment"`
	MiddleCPU float64 `json:"middle_cpu_ms_per_payment"`
	PeakRSS   float64 `json:"rss_peak_mib"`
	// Signatures are those that all nodes made, and SignatureCPU is what making and
	// verifying them would cost alone.
	Signatures   float64 `json:"signatures_per_payment"`
	SignatureCPU float64 `json:"signature_cpu_ms_per_payment"`
	// Stored is the growth of the middle node's keys and values.
	Stored float64 `json:"stored_bytes_per_payment"`
}

type pair struct{ payer, payee *devnet.Node }

type bench struct {
	network *devnet.Network
	middle  *devnet.Node
	pairs   []pair
	// metrics has each node's address, and held the hashes of the jam.
	metrics map[string]string
	held    []string

	mu      sync.Mutex
	settled int
	// expected is what each payer and payee should hold in its channels, in msat.
	expected map[*devnet.Node]int64
}

func newBench(ctx context.Context, network *devnet.Network, names [][2]string) (*bench, error) {
	b := &bench{network: network, middle: network.Nodes()[1], metrics: map[string]string{}, expected: map[*devnet.Node]int64{}}
	status, err := network.Status(ctx)
	if err != nil {
		return nil, err
	}
	for _, node := range status.Nodes {
		b.metrics[node.Name] = node.Metrics
	}
	for _, name := range names {
		p := pair{network.Node(name[0]), network.Node(name[1])}
		b.pairs = append(b.pairs, p)
		for _, node := range []*devnet.Node{p.payer, p.payee} {
			balance, err := node.Balance(ctx)
			if err != nil {
				return nil, err
			}
			b.expected[node] = int64(balance.Channels)
		}
	}
	return b, nil
}

// pay makes an invoice and pays it, and gives the time of the payment alone.
func (b *bench) pay(ctx context.Context, p pair) (time.Duration, error) {
	invoice, err := p.payee.AddInvoice(ctx, &controlv1.AddInvoiceRequest{AmountMsat: uint64(Amount)})
	if err != nil {
		return 0, err
	}
	began := time.Now()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := p.payer.PayInvoice(ctx, &controlv1.PayInvoiceRequest{PaymentRequest: invoice.GetPaymentRequest(), NoInflightUpdates: true})
	if err != nil {
		return 0, err
	}
	last, err := stream.Recv()
	if err != nil {
		return 0, err
	}
	took, payment := time.Since(began), last.GetPayment()
	preimage, _ := hex.DecodeString(payment.GetPreimage())
	if hash := sha256.Sum256(preimage); hex.EncodeToString(hash[:]) != invoice.GetPaymentHash() {
		return 0, fmt.Errorf("%s: %s", devnet.StatusName(payment.GetStatus()), payment.GetFailureReason())
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.settled++
	b.expected[p.payee] += int64(Amount)
	b.expected[p.payer] -= int64(Amount) + int64(payment.GetFeeMsat())
	return took, nil
}

// loop keeps concurrency payments going until it has started count or the
// deadline has passed, and waits for the last of them.
func (b *bench) loop(ctx context.Context, pairs []pair, concurrency, count int, deadline time.Time) (times []time.Duration, failures []string) {
	var (
		mu      sync.Mutex
		workers sync.WaitGroup
	)
	more := func() bool {
		mu.Lock()
		defer mu.Unlock()
		count--
		return count >= 0 && len(failures) < maxFailures && ctx.Err() == nil && time.Now().Before(deadline)
	}
	for i := range concurrency {
		workers.Go(func() {
			for more() {
				took, err := b.pay(ctx, pairs[i%len(pairs)])
				mu.Lock()
				if err != nil {
					failures = append(failures, err.Error())
				} else {
					times = append(times, took)
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	return times, failures
}

func (b *bench) phase(ctx context.Context, concurrency int, duration time.Duration) (*Phase, error) {
	stored, err := b.storedBytes(ctx)
	if err != nil {
		return nil, err
	}
	signed, err := b.signatures(ctx)
	if err != nil {
		return nil, err
	}
	before, began := b.usage(), time.Now()
	times, failures := b.loop(ctx, b.pairs, concurrency, maxPayments, began.Add(duration))
	took, after := time.Since(began).Seconds(), b.usage()
	if len(times) == 0 {
		return nil, fmt.Errorf("nothing settled at concurrency %d: %q", concurrency, failures[:min(1, len(failures))])
	}
	storedAfter, err := b.storedBytes(ctx)
	if err != nil {
		return nil, err
	}
	signedAfter, err := b.signatures(ctx)
	if err != nil {
		return nil, err
	}
	signed = signatures{made: signedAfter.made - signed.made, verified: signedAfter.verified - signed.verified}
	slices.Sort(times)
	slices.Sort(failures)
	n := float64(len(times))
	percentile := func(p float64) float64 { return round(times[int(math.Ceil(n*p))-1].Seconds()*1000, 1) }
	return &Phase{
		Settled: len(times), Failed: len(failures), Errors: append([]string{}, slices.Compact(failures)...),
		Seconds: round(took, 2), PerSecond: round(n/took, 1), P50: percentile(0.5), P99: percentile(0.99),
		CPU:        round((after.totalCPU()-before.totalCPU())*1000/n, 2),
		MiddleCPU:  round((after[b.middle.Name].cpu-before[b.middle.Name].cpu)*1000/n, 2),
		Signatures: round(signed.made/n, 1), SignatureCPU: round(signed.milliseconds()/n, 2),
		PeakRSS: after.largestPeak(), Stored: round((storedAfter-stored)/n, 0),
	}, nil
}

// age sends payments back and forth, so that the balances last.
func (b *bench) age(ctx context.Context, count int) error {
	for pairs := slices.Clone(b.pairs); count > 0; count -= ageingBatch {
		_, failures := b.loop(ctx, pairs, ageingConcurrency, min(count, ageingBatch), time.Now().Add(time.Hour))
		if len(failures) != 0 {
			return fmt.Errorf("a payment before the benchmark failed: %s", failures[0])
		}
		for i, p := range pairs {
			pairs[i] = pair{payer: p.payee, payee: p.payer}
		}
	}
	return ctx.Err()
}

func (b *bench) restart(ctx context.Context) (seconds float64, err error) {
	began := time.Now()
	if err := b.network.Stop(ctx, b.middle.Name); err != nil {
		return 0, err
	}
	if err := b.network.Start(ctx, b.middle.Name); err != nil {
		return 0, err
	}
	if _, err := b.pay(ctx, b.pairs[0]); err != nil {
		return 0, fmt.Errorf("the payment after the restart: %w", err)
	}
	return round(time.Since(began).Seconds(), 2), nil
}

func (b *bench) storedBytes(ctx context.Context) (float64, error) {
	if err := devnet.Wait(ctx, "the contracts and bills to clear", b.quiet); err != nil {
		return 0, err
	}
	info, err := b.middle.GetInfo(ctx, &controlv1.GetInfoRequest{WithStoredBytes: true})
	return float64(info.GetStoredBytes()), err
}

// verify checks that the channels hold exactly what the settled payments moved,
// with the attempt fees and the rent that the ledgers show.
func (b *bench) verify(ctx context.Context) error {
	return devnet.Wait(ctx, "the balances to match the payments", func(ctx context.Context) error {
		for node, want := range b.expected {
			balance, err := node.Balance(ctx)
			if err != nil {
				return err
			}
			ledger, err := node.Totals(ctx)
			if err != nil {
				return err
			}
			if want += devnet.NetRent(ledger); int64(balance.Channels) != want {
				return fmt.Errorf("%s holds %d msat, not %d", node.Name, balance.Channels, want)
			}
		}
		return nil
	})
}

func round(x float64, digits int) float64 {
	scale := math.Pow10(digits)
	return math.Round(x*scale) / scale
}
