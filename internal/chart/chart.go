// Package chart draws the figures of reports as SVG, with gonum/plot.
package chart

import (
	"bytes"
	"image/color"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/htlc-gp/gpd/internal/safetext"
)

// Row is panels side by side, under a heading.
type Row struct {
	Heading string
	Panels  []Panel
}

// Panel is one plot: lines, or bars if it has Groups.
type Panel struct {
	Title  string
	X, Y   Axis
	Series []Series
	// Groups label the bars. Each series then has one point per group.
	Groups []string
}

// Series is one line, or one colour of bar.
type Series struct {
	Name string
	// Color counts into a fixed palette.
	Color  int
	Dashed bool
	X, Y   []float64
}

// Add appends a point to the series like this one, which it starts if need be.
func (p *Panel) Add(like Series, x, y float64) {
	for i := range p.Series {
		if s := &p.Series[i]; s.Name == like.Name {
			s.X, s.Y = append(s.X, x), append(s.Y, y)
			return
		}
	}
	like.X, like.Y = []float64{x}, []float64{y}
	p.Series = append(p.Series, like)
}

// Sizes in points.
const (
	width         vg.Length = 720
	margin        vg.Length = 14
	titleHeight   vg.Length = 24
	headingHeight vg.Length = 22
	rowHeight     vg.Length = 300
	lineHeight    vg.Length = 16
)

// Colors is the size of the palette.
const Colors = 7

var (
	ink   = color.RGBA{0x1f, 0x29, 0x37, 0xff}
	muted = color.RGBA{0x5b, 0x64, 0x72, 0xff}
	faint = color.RGBA{0xe3, 0xe6, 0xea, 0xff}

	// Okabe and Ito's colours, which colour-blind readers can tell apart.
	palette = [Colors]color.RGBA{
		{0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x72, 0xb2, 0xff}, {0x00, 0x9e, 0x73, 0xff},
		{0xcc, 0x79, 0xa7, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff},
		{0x00, 0x00, 0x00, 0xff},
	}
)

// SVG draws a figure. The result has no XML prologue, so it can stand alone or
// inside HTML. All text is escaped.
func SVG(title string, rows []Row) ([]byte, error) {
	height := margin + titleHeight + vg.Length(len(rows))*(headingHeight+rowHeight)
	svg := vgsvg.New(width, height)
	page := draw.New(svg)
	page.SetColor(color.White)
	page.Fill(page.Path())
	top := height - margin
	page.FillText(style(14, ink), vg.Point{X: margin, Y: top - 12}, printable(title))
	top -= titleHeight
	for _, row := range rows {
		page.FillText(style(10, muted), vg.Point{X: margin, Y: top - 8}, printable(row.Heading))
		top -= headingHeight
		step := (width - margin) / vg.Length(len(row.Panels))
		for i, panel := range row.Panels {
			left := margin + vg.Length(i)*step
			area := vg.Rectangle{Min: vg.Point{X: left, Y: top - rowHeight + 16}, Max: vg.Point{X: left + step - margin, Y: top}}
			if err := panel.draw(draw.Canvas{Canvas: svg, Rectangle: area}); err != nil {
				return nil, err
			}
		}
		top -= rowHeight
	}
	return encode(svg)
}

func encode(svg *vgsvg.Canvas) ([]byte, error) {
	var out bytes.Buffer
	if _, err := svg.WriteTo(&out); err != nil {
		return nil, err
	}
	drawing := out.Bytes()[bytes.Index(out.Bytes(), []byte("<svg")):]
	// Arial has the same metrics, and more readers have it.
	return bytes.ReplaceAll(drawing, []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,sans-serif")), nil
}

func style(size vg.Length, c color.Color) text.Style {
	return text.Style{
		Color: c, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler,
	}
}

// printable also drops the two characters that XML forbids beyond the controls.
func printable(s string) string {
	return strings.NewReplacer("\ufffe", "", "\uffff", "").Replace(safetext.Line(s))
}
