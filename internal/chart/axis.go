package chart

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
)

// Scale is how an axis spaces and labels its values.
type Scale int

// The scales.
const (
	Linear Scale = iota
	Log
	// LogModulus is sign(v)·log10(1+|v|), which shows gains and losses at once.
	LogModulus
	// Share runs from 0 to 1, and is labelled in percent.
	Share
)

// Axis is one side of a panel.
type Axis struct {
	Label string
	Scale Scale
}

func (s Scale) position(v float64) float64 {
	switch s {
	case Log:
		return math.Log10(v)
	case LogModulus:
		return math.Copysign(math.Log10(1+math.Abs(v)), v)
	}
	return v
}

// ticksAt marks the values that were measured, and drops those that would crowd
// the one before.
func (s Scale) ticksAt(sorted []float64, most int) []plot.Tick {
	var ticks []plot.Tick
	gap := (s.position(sorted[len(sorted)-1]) - s.position(sorted[0])) / float64(most)
	for _, v := range sorted {
		if at := s.position(v); len(ticks) == 0 || at-ticks[len(ticks)-1].Value > gap {
			ticks = append(ticks, plot.Tick{Value: at, Label: compact(v)})
		}
	}
	return ticks
}

// ticksOver gives round values, in order, that span low to high.
func (s Scale) ticksOver(low, high float64) []plot.Tick {
	var values []float64
	switch s {
	case Share:
		var ticks []plot.Tick
		for percent := 0; percent <= 100; percent += 25 {
			ticks = append(ticks, plot.Tick{Value: float64(percent) / 100, Label: strconv.Itoa(percent) + "%"})
		}
		return ticks
	case Log:
		first := math.Floor(math.Log10(low))
		for power := first; power <= max(math.Ceil(math.Log10(high)), first+1); power++ {
			values = append(values, math.Pow(10, power))
		}
	case LogModulus:
		values = modulusSteps(low, high)
	default:
		step := roundStep(max(high, 1) / 6)
		for v := 0.0; v < max(high, 1)+step; v += step {
			values = append(values, v)
		}
	}
	ticks := make([]plot.Tick, len(values))
	for i, v := range values {
		ticks[i] = plot.Tick{Value: s.position(v), Label: compact(v)}
	}
	return ticks
}

func modulusSteps(low, high float64) []float64 {
	factor := 10.0
	if LogModulus.position(max(high, 0))-LogModulus.position(min(low, 0)) > 7 {
		factor = 100
	}
	values := []float64{0}
	for v := factor; values[0] > low; v *= factor {
		values = append([]float64{-v}, values...)
	}
	for v := factor; values[len(values)-1] < high || len(values) == 1; v *= factor {
		values = append(values, v)
	}
	return values
}

// roundStep is the least of 1, 2 or 5 times a power of ten that reaches v.
func roundStep(v float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(v)))
	for _, multiple := range []float64{1, 2, 5} {
		if multiple*power >= v {
			return multiple * power
		}
	}
	return 10 * power
}

// compact writes 3000000 as 3M and 0.00001 as 1e-5.
func compact(v float64) string {
	switch {
	case v < 0:
		return "−" + compact(-v)
	case v > 0 && v < 0.001:
		return strings.Replace(strconv.FormatFloat(v, 'e', -1, 32), "e-0", "e-", 1)
	}
	units := []string{"", "k", "M", "G", "T", "P"}
	for v >= 1000 && len(units) > 1 {
		v, units = v/1000, units[1:]
	}
	return strconv.FormatFloat(v, 'g', 4, 64) + units[0]
}
