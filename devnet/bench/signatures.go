package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/htlc-gp/gpd/internal/curve"
)

// signatures counts those that all nodes have made, and verified.
type signatures struct{ made, verified float64 }

func (b *bench) signatures(ctx context.Context) (sum signatures, err error) {
	for name, address := range b.metrics {
		page, err := fetch(ctx, "http://"+address+"/metrics")
		if err != nil {
			return sum, err
		}
		parser := expfmt.NewTextParser(model.LegacyValidation)
		families, err := parser.TextToMetricFamilies(bytes.NewReader(page))
		if err != nil {
			return sum, fmt.Errorf("%s's metrics: %w", name, err)
		}
		for metric, total := range map[string]*float64{"gpd_signatures_made_total": &sum.made, "gpd_signatures_verified_total": &sum.verified} {
			for _, sample := range families[metric].GetMetric() {
				*total += sample.GetCounter().GetValue()
			}
		}
	}
	return sum, nil
}

// milliseconds is what the signatures cost alone, at the best speed that this process reaches.
func (s signatures) milliseconds() float64 {
	digest := sha256.Sum256(nil)
	key := curve.ScalarOf(digest)
	point, sig := curve.Parse(curve.PublicKey(&key)), curve.Sign(&key, digest)
	return s.made*fastest(func() { curve.Sign(&key, digest) }) + s.verified*fastest(func() { point.Verify(digest, sig) })
}

func fastest(f func()) (milliseconds float64) {
	const tries, calls = 10, 20
	milliseconds = math.Inf(1)
	for range tries {
		began := time.Now()
		for range calls {
			f()
		}
		milliseconds = min(milliseconds, time.Since(began).Seconds()*1000/calls)
	}
	return milliseconds
}
