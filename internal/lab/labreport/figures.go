package labreport

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/internal/lab"
)

const (
	// A sum over time is smooth, so fewer points than a timeline has draw it.
	maxPoints = 85
	// An interval of the plot of success has about paymentsPerInterval, so that its noise is a few percent.
	maxIntervals        = 42
	paymentsPerInterval = 100
	// wideRange is the ratio of two lines' heights from which the lower could not be read on a linear axis.
	wideRange = 50
)

// figure is one attack in one setting, against as many defences as there are colours.
type figure struct {
	title string
	lines []line
}

// line is a defence's runs, one for each seed.
type line struct {
	chart.Series
	runs []lab.Played
}

func figures(runs []lab.Played, names labels) (all []figure) {
	label := func(r lab.Played) string { return defenceLabel(r.Defence, r.DefenceSettings) }
	// A defence has the same colour in every figure.
	place := map[string]int{}
	for i, group := range groupBy(runs, label) {
		place[label(group[0])] = i
	}
	for _, group := range groupBy(runs, func(r lab.Played) string {
		return key(settingKey(r.Result), attackKey(r.Result), place[label(r)]/chart.Colors)
	}) {
		first := group[0].Result
		f := figure{title: names.within(names.attack(first), first.Topology, sweptOf(first))}
		for _, seeds := range groupBy(group, label) {
			name := label(seeds[0])
			f.lines = append(f.lines, line{chart.Series{Name: name, Color: place[name] % chart.Colors}, seeds})
		}
		all = append(all, f)
	}
	return all
}

func (f figure) first() lab.Played { return f.lines[0].runs[0] }

func (f figure) length() time.Duration {
	return max(time.Duration(math.Round(f.first().Seconds*float64(time.Second))), 1)
}

func (f figure) victims() (names []string) {
	for _, l := range f.lines {
		for _, r := range l.runs {
			names = append(names, r.Victim)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// times picks up to most+1 evenly spread moments that the timelines have, from zero to the run's length.
func (f figure) times(most int) []time.Duration {
	times := []time.Duration{0}
	for _, p := range during(f.first().Timeline) {
		if p.At > 0 && p.At < f.length() {
			times = append(times, p.At)
		}
	}
	times = append(times, f.length())
	steps := min(most, len(times)-1)
	picked := make([]time.Duration, steps+1)
	for i := range picked {
		picked[i] = times[i*(len(times)-1)/steps]
	}
	return picked
}

// during leaves out the last point, which comes after the run.
func during(points []lab.Point) []lab.Point { return points[:max(len(points)-1, 0)] }

// at gives the latest point up to t.
func at(points []lab.Point, t time.Duration) lab.Point {
	points = during(points)
	if after := sort.Search(len(points), func(i int) bool { return points[i].At > t }); after > 0 {
		return points[after-1]
	}
	return lab.Point{}
}

func timeUnit(length time.Duration) (time.Duration, string) {
	switch {
	case length >= 72*time.Hour:
		return 24 * time.Hour, "days"
	case length >= 3*time.Hour:
		return time.Hour, "hours"
	case length >= 3*time.Minute:
		return time.Minute, "minutes"
	}
	return time.Second, "seconds"
}

// x gives a time's place on the axis.
func (f figure) x(t time.Duration) float64 {
	unit, _ := timeUnit(f.length())
	return float64(t) / float64(unit)
}

func (f figure) svg() ([]byte, error) {
	t := chart.Timeline{Length: f.x(f.length())}
	for _, l := range f.lines {
		t.Legend = append(t.Legend, l.Series)
	}
	attacked := f.first().Attack != lab.NoAttack
	revenue := f.sum(func(p lab.Point) int64 { return p.VictimRevenue })
	t.Panels = []chart.Panel{f.panel("Honest success", attacked, f.success), inSat(f.panel("Victim's revenue", attacked, revenue))}
	t.Panels[0].Y.Scale = chart.Share
	if attacked {
		t.Panels = append(t.Panels, inSat(f.panel("Attacker's cost", false, f.sum(func(p lab.Point) int64 { return p.AttackerCost }))))
	}
	return t.SVG()
}

// measure makes one line of the timelines of all seeds.
type measure func(timelines [][]lab.Point) (xs, ys []float64)

func (f figure) panel(title string, withPeace bool, m measure) chart.Panel {
	_, unit := timeUnit(f.length())
	p := chart.Panel{Title: title, X: chart.Axis{Label: unit}}
	add := func(dashed bool, timeline func(lab.Played) []lab.Point) {
		for _, l := range f.lines {
			var timelines [][]lab.Point
			for _, r := range l.runs {
				if points := timeline(r); len(points) > 0 {
					timelines = append(timelines, points)
				}
			}
			if s := l.Series; len(timelines) > 0 {
				s.X, s.Y = m(timelines)
				s.Dashed = dashed
				p.Series = append(p.Series, s)
			}
		}
	}
	if withPeace {
		add(true, func(r lab.Played) []lab.Point { return r.Peace })
	}
	add(false, func(r lab.Played) []lab.Point { return r.Timeline })
	return p
}

// success is the share that succeeded of the payments that ended in each interval.
func (f figure) success(timelines [][]lab.Point) (xs, ys []float64) {
	payments := 0
	for _, r := range f.lines[0].runs {
		payments += r.HonestPayments
	}
	times := f.times(min(max(payments/paymentsPerInterval, 4), maxIntervals))
	for i, end := range times[1:] {
		var succeeded, failed int
		for _, points := range timelines {
			from, to := at(points, times[i]), at(points, end)
			succeeded, failed = succeeded+to.Succeeded-from.Succeeded, failed+to.Failed-from.Failed
		}
		if succeeded+failed > 0 {
			xs, ys = append(xs, f.x((times[i]+end)/2)), append(ys, float64(succeeded)/float64(succeeded+failed))
		}
	}
	return xs, ys
}

// sum is the mean of an amount in sat, and ends with what it was once everything had ended.
func (f figure) sum(msat func(lab.Point) int64) measure {
	return func(timelines [][]lab.Point) (xs, ys []float64) {
		add := func(x float64, pick func([]lab.Point) lab.Point) {
			var total float64
			for _, points := range timelines {
				total += float64(msat(pick(points)))
			}
			xs, ys = append(xs, x), append(ys, total/1000/float64(len(timelines)))
		}
		for _, t := range f.times(maxPoints) {
			add(f.x(t), func(points []lab.Point) lab.Point { return at(points, t) })
		}
		add(chart.After(f.x(f.length())), func(points []lab.Point) lab.Point { return points[len(points)-1] })
		return xs, ys
	}
}

// inSat chooses a scale on which every line can be read.
func inSat(p chart.Panel) chart.Panel {
	var lowest, highest float64
	for _, s := range p.Series {
		// Below one sat, the logarithmic scale shows no more.
		if height := max(slices.Max(s.Y), -slices.Min(s.Y)); height > 0 {
			lowest, highest = min(cmp.Or(lowest, math.Inf(1)), max(height, 1)), max(highest, height)
		}
	}
	if p.Y.Label = "sat"; highest > wideRange*lowest {
		p.Y = chart.Axis{Label: "sat, logarithmic", Scale: chart.LogModulus}
	}
	return p
}
