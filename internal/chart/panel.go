package chart

import (
	"cmp"
	"fmt"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func (p Panel) draw(c draw.Canvas) error {
	if p.Title != "" {
		c.FillText(style(11, ink), vg.Point{X: c.Min.X, Y: c.Max.Y - 10}, printable(p.Title))
		c.Max.Y -= lineHeight + 2
	}
	c.Max.Y = p.drawLegend(c)
	chart := p.frame()
	var err error
	if p.Groups != nil {
		err = p.addBars(chart, c.Size().X)
	} else {
		err = p.addLines(chart, c.Size().X)
	}
	if err != nil {
		return fmt.Errorf("drawing %q: %w", p.Y.Label, err)
	}
	chart.Draw(c)
	return nil
}

func (p Panel) frame() *plot.Plot {
	chart := plot.New()
	chart.BackgroundColor = nil
	dress(&chart.X, p.X.Label)
	dress(&chart.Y, p.Y.Label)
	chart.Y.Width, chart.Y.Tick.Length = 0, 0
	chart.Y.Padding = 5
	chart.X.Tick.Label.YAlign -= 0.25
	chart.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: faint, Width: 0.6}})
	return chart
}

func dress(axis *plot.Axis, label string) {
	axis.Label.Text, axis.Label.Padding = label, 5
	axis.Label.TextStyle.Font, axis.Label.TextStyle.Color = style(10, ink).Font, ink
	axis.Tick.Label.Font, axis.Tick.Label.Color = style(9, muted).Font, muted
	axis.Color, axis.Tick.Color, axis.Tick.Length = muted, muted, 4
}

// drawLegend writes it above the plot, where it hides no point, and gives the
// height at which it ends.
func (p Panel) drawLegend(c draw.Canvas) vg.Length {
	const sample = 24
	text := style(9.5, ink)
	at := vg.Point{X: c.Min.X, Y: c.Max.Y - 6}
	for _, s := range p.Series {
		name := printable(s.Name)
		length := sample + 5 + text.Width(name)
		if at.X > c.Min.X && at.X+length > c.Max.X {
			at = vg.Point{X: c.Min.X, Y: at.Y - lineHeight + 3}
		}
		line := s.line()
		if p.Groups != nil {
			line.Width = 8
		}
		c.StrokeLine2(line, at.X, at.Y, at.X+sample, at.Y)
		if p.Groups == nil {
			c.DrawGlyphNoClip(s.marker(), vg.Point{X: at.X + sample/2, Y: at.Y})
		}
		c.FillText(text, vg.Point{X: at.X + sample + 5, Y: at.Y - 5}, name)
		at.X += length + 14
	}
	return at.Y - lineHeight
}

func (s Series) color() color.Color { return palette[s.Color%len(palette)] }

func (s Series) line() draw.LineStyle {
	line := draw.LineStyle{Color: s.color(), Width: 1.6}
	if s.Dashed {
		line.Dashes = []vg.Length{4, 3}
	}
	return line
}

// marker tells series apart in print, and where they overlap.
func (s Series) marker() draw.GlyphStyle {
	shapes := []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}}
	if s.Dashed {
		shapes = []draw.GlyphDrawer{draw.RingGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}}
	}
	return draw.GlyphStyle{Color: s.color(), Radius: 3, Shape: shapes[s.Color%len(shapes)]}
}

func (p Panel) addLines(chart *plot.Plot, room vg.Length) error {
	var xs, ys []float64
	for _, s := range p.Series {
		var points plotter.XYs
		for i := range s.X {
			point := plotter.XY{X: p.X.Scale.position(s.X[i]), Y: p.Y.Scale.position(s.Y[i])}
			// A log scale has no place for zero.
			if !math.IsInf(point.X, 0) && !math.IsInf(point.Y, 0) {
				points, xs, ys = append(points, point), append(xs, s.X[i]), append(ys, s.Y[i])
			}
		}
		slices.SortStableFunc(points, func(a, b plotter.XY) int { return cmp.Compare(a.X, b.X) })
		line, markers, err := plotter.NewLinePoints(points)
		if err != nil {
			return err
		}
		line.LineStyle, markers.GlyphStyle = s.line(), s.marker()
		if len(points) > 0 {
			chart.Add(line, markers)
		}
	}
	if len(xs) == 0 {
		xs, ys = []float64{1}, []float64{1}
	}
	slices.Sort(xs)
	chart.X.Tick.Marker = plot.ConstantTicks(p.X.Scale.ticksAt(xs, int(room/34)))
	low, high := p.X.Scale.position(xs[0]), p.X.Scale.position(xs[len(xs)-1])
	pad := cmp.Or((high-low)/40, 1)
	chart.X.Min, chart.X.Max = low-pad, high+pad
	span(&chart.Y, p.Y.Scale.ticksOver(slices.Min(ys), slices.Max(ys)))
	if p.Y.Scale == LogModulus {
		// The next tick can be two decades away.
		chart.Y.Min = max(chart.Y.Min, min(LogModulus.position(slices.Min(ys)), 0)-1.1)
		chart.Y.Max = min(chart.Y.Max, max(LogModulus.position(slices.Max(ys)), 0)+1.1)
		zero := plotter.NewFunction(func(float64) float64 { return 0 })
		zero.Color, zero.Width, zero.Samples = muted, 0.8, 2
		chart.Add(zero)
	}
	return nil
}

func (p Panel) addBars(chart *plot.Plot, room vg.Length) error {
	barWidth := min(30, 0.62*room/vg.Length(len(p.Groups)*len(p.Series)))
	for i, s := range p.Series {
		bars, err := plotter.NewBarChart(plotter.Values(s.Y), barWidth)
		if err != nil {
			return err
		}
		bars.Color, bars.LineStyle.Width = s.color(), 0
		bars.Offset = (vg.Length(i) - vg.Length(len(p.Series)-1)/2) * (barWidth + 1)
		chart.Add(bars)
	}
	chart.NominalX(p.Groups...)
	chart.X.Min, chart.X.Max, chart.X.Padding = -0.5, float64(len(p.Groups))-0.5, 4
	chart.Y.Padding = 5
	span(&chart.Y, p.Y.Scale.ticksOver(0, chart.Y.Max))
	return nil
}

func span(axis *plot.Axis, ticks []plot.Tick) {
	axis.Tick.Marker = plot.ConstantTicks(ticks)
	axis.Min, axis.Max = ticks[0].Value, ticks[len(ticks)-1].Value
}
