package labfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/yamlfile"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	defaultMin  penalty.MSat = 1000 * 1000
	defaultMax  penalty.MSat = 100_000 * 1000
	maxAttempts              = 1000
)

var trafficKeys = []string{"per_hour", "min", "max", "spread", "payers", "payees", "attempts", "psi_msat"}

type traffic struct {
	variant
	lab.Traffic
	shown shown
}

func (r *reader) traffics(n *yaml.Node, w network) []traffic {
	variants := r.mappings(n, "traffic", func(item *yaml.Node) (fields, []string) {
		return r.fields(item, "traffic", trafficKeys...), trafficKeys
	})
	return parseEach(r, variants, "traffic", func(v variant) (traffic, string) {
		t, f, s := r.traffic(v, w), v.fields, shown{}
		psi := []penalty.MSat{}
		if t.Psi != nil {
			psi = append(psi, *t.Psi)
		}
		s.add("traffic.per_hour", f["per_hour"], "", t.PerHour)
		s.add("traffic.min", f["min"], fmt.Sprint(uint64(defaultMin.Sat())), t.Min)
		s.add("traffic.max", f["max"], fmt.Sprint(uint64(defaultMax.Sat())), t.Max)
		s.add("traffic.spread", f["spread"], "log", t.Uniform)
		s.add("traffic.payers", f["payers"], "all", sorted(t.Payers))
		s.add("traffic.payees", f["payees"], "all", sorted(t.Payees))
		s.add("traffic.attempts", f["attempts"], fmt.Sprint(lab.DefaultAttempts), t.Attempts)
		s.add("traffic.psi_msat", f["psi_msat"], "drawn", psi)
		var id string
		for _, key := range trafficKeys {
			id += s["traffic."+key].id
		}
		return traffic{v, t, s}, id
	})
}

func (r *reader) traffic(v variant, w network) lab.Traffic {
	f := v.fields
	if f["per_hour"] == nil {
		r.Failf(v.at, "traffic needs its rate, such as `per_hour: 300`")
	}
	t := lab.Traffic{
		PerHour:  parse(r, f, "per_hour", 0, parseRate),
		Min:      parse(r, f, "min", defaultMin, positive(amount.Parse)),
		Max:      parse(r, f, "max", defaultMax, positive(amount.Parse)),
		Uniform:  f["spread"] != nil && r.oneOf(f["spread"], "spread", "log", "uniform") == "uniform",
		Payers:   r.nodes(f["payers"], "payers", w),
		Payees:   r.nodes(f["payees"], "payees", w),
		Attempts: lab.DefaultAttempts,
	}
	if n := yamlfile.Number[uint32](r.Reader, f, "attempts", 1, maxAttempts); n != nil {
		t.Attempts = *n
	}
	if f["psi_msat"] != nil {
		t.Psi = new(parse(r, f, "psi_msat", 0, amount.ParseMSat))
	}
	if t.Min > t.Max {
		r.Failf(cmp.Or(f["min"], f["max"]), "min is %s sat, which is above max, %s sat", amount.Sats(t.Min), amount.Sats(t.Max))
	}
	r.checkFits(cmp.Or(f["min"], v.at), "min", t.Min, w)
	if len(t.Payers) > 0 && len(t.Payees) > 0 && len(slices.Compact(slices.Concat(t.Payers, t.Payees))) == 1 {
		r.Failf(f["payees"], "%s is the only payer and the only payee, and cannot pay itself", t.Payers[0])
	}
	return t
}

// checkFits refuses a payment that no channel could carry.
func (r *reader) checkFits(at *yaml.Node, what string, payment penalty.MSat, w network) {
	largest := slices.MaxFunc(w.Channels, func(a, b topology.Channel) int { return cmp.Compare(a.Capacity(), b.Capacity()) }).Capacity().MSat()
	if payment > largest {
		r.Failf(at, "%s is %s sat, and the largest channel of %s holds %s sat", what, amount.Sats(payment), w.name, amount.Sats(largest))
	}
}

func parseRate(text string) (float64, error) {
	rate, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(rate) || math.IsInf(rate, 0) || rate <= 0 {
		return 0, fmt.Errorf("must be a number above zero, such as 300 or 0.5, not %q", text)
	}
	return rate, nil
}
