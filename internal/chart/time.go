package chart

import (
	"fmt"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Timeline is panels side by side, with one legend and the same axis of time.
// Their series may have many points. A dashed one is drawn faintly, as a reference.
type Timeline struct {
	Legend []Series
	Panels []Panel
	// Length is where the axis ends. Points at X = After(Length) are labelled "end".
	Length float64
}

// After is the place for what comes at no set time after length.
func After(length float64) float64 { return length * 1.12 }

const (
	timelineWidth  vg.Length = 880
	timelineHeight vg.Length = 250
	markersPerLine           = 4
)

// SVG is like the function of that name.
func (t Timeline) SVG() ([]byte, error) {
	legend := Panel{Series: t.Legend}
	// A first drawing, which is thrown away, measures the legend.
	scratch := draw.New(vgsvg.New(timelineWidth, timelineHeight))
	svg := vgsvg.New(timelineWidth, 2*timelineHeight-legend.drawLegend(scratch))
	page := draw.New(svg)
	top := legend.drawLegend(page)
	step := timelineWidth / vg.Length(len(t.Panels))
	for i, p := range t.Panels {
		left := vg.Length(i) * step
		page.FillText(style(11, ink), vg.Point{X: left, Y: top - 12}, printable(p.Title))
		chart := p.frame()
		if err := t.addLines(chart, p); err != nil {
			return nil, fmt.Errorf("drawing %q: %w", p.Title, err)
		}
		chart.Draw(draw.Canvas{Canvas: svg, Rectangle: vg.Rectangle{
			Min: vg.Point{X: left, Y: 4}, Max: vg.Point{X: left + step - margin, Y: top - lineHeight - 6},
		}})
	}
	return encode(svg)
}

func (t Timeline) addLines(chart *plot.Plot, p Panel) error {
	var low, high, end float64
	var markers []plot.Plotter
	for i, s := range p.Series {
		if len(s.X) == 0 {
			continue
		}
		points := make(plotter.XYs, len(s.X))
		for i, y := range s.Y {
			points[i] = plotter.XY{X: s.X[i], Y: p.Y.Scale.position(y)}
			low, high, end = min(low, y), max(high, y), max(end, s.X[i])
		}
		line, err := plotter.NewLine(withoutFlats(points))
		if err != nil {
			return err
		}
		if line.LineStyle = s.line(); s.Dashed {
			line.Width = 0.8
		} else {
			markers = append(markers, &plotter.Scatter{XYs: staggered(points, i, len(p.Series)), GlyphStyle: s.marker()})
		}
		chart.Add(line)
	}
	chart.Add(markers...)

	var ticks []plot.Tick
	for i, step := 0.0, roundStep(t.Length/7); i*step <= t.Length*1.001; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: compact(i * step)})
	}
	if end > t.Length {
		ticks = append(ticks, plot.Tick{Value: After(t.Length), Label: "end"})
	}
	chart.X.Tick.Marker, chart.X.Min, chart.X.Max = plot.ConstantTicks(ticks), 0, max(end, t.Length)
	if p.Y.Scale == Linear {
		span(&chart.Y, signedTicks(low, high))
	} else {
		span(&chart.Y, p.Y.Scale.ticksOver(low, high))
	}
	// Markers and lines at the edge would be clipped.
	padX, padY := chart.X.Max/100, (chart.Y.Max-chart.Y.Min)/100
	chart.X.Max, chart.Y.Min, chart.Y.Max = chart.X.Max+padX, chart.Y.Min-padY, chart.Y.Max+padY
	return nil
}

// withoutFlats drops the points inside a level stretch, which only take up room.
func withoutFlats(points plotter.XYs) (kept plotter.XYs) {
	for i, p := range points {
		if i == 0 || i == len(points)-1 || p.Y != points[i-1].Y || p.Y != points[i+1].Y {
			kept = append(kept, p)
		}
	}
	return kept
}

// staggered picks a few points, and others for each series, so that lines which coincide all show.
func staggered(points plotter.XYs, series, of int) (few plotter.XYs) {
	for i := range markersPerLine {
		few = append(few, points[(i*of+series)*len(points)/(markersPerLine*of)])
	}
	return few
}

// signedTicks spans low, which is not above zero, to high, which is not below it.
func signedTicks(low, high float64) (ticks []plot.Tick) {
	if low == high {
		high = 1
	}
	step := roundStep((high - low) / 6)
	for i := int(math.Floor(low / step)); i <= int(math.Ceil(high/step)); i++ {
		ticks = append(ticks, plot.Tick{Value: float64(i) * step, Label: compact(float64(i) * step)})
	}
	return ticks
}
