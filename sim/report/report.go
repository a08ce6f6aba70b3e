package report

import (
	"bytes"
	_ "embed" // the page's template
	"fmt"
	"html/template"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/internal/safetext"
	"github.com/htlc-gp/gpd/penalty"
)

// PageName is the file of the HTML report.
const PageName = "report.html"

// Report gathers the figures of one or more studies.
type Report struct {
	Graphs  Table     `json:"graphs"`
	Figures []*Figure `json:"figures"`

	central  Table
	findings []graphFindings
}

type graphFindings struct {
	Graph     string
	Sentences []string
}

// Add takes in a study's figures. Figures with one name become one, with a row
// of panels for each graph.
func (r *Report) Add(s Study, figures []*Figure) {
	r.Graphs.add(
		field{"graph", "graph", text(s.Name)},
		field{"synthetic", "", value{exact: strconv.FormatBool(s.Synthetic)}},
		field{"nodes", "nodes", count(s.Graph.Nodes())},
		field{"node_pairs", "node pairs", count(s.Graph.Pairs())},
	)
	r.central.rows = append(r.central.rows, s.Central(5).rows...)
	found := graphFindings{Graph: safetext.Line(s.Name)}
	if n := s.Graph.EstimatedCapacities(); n > 0 {
		found.Sentences = append(found.Sentences, fmt.Sprintf("The file has no capacity for %d channels, so each takes the larger of its two maximum payments.", n))
	}
	for _, f := range figures {
		found.Sentences = append(found.Sentences, f.findings...)
		i := slices.IndexFunc(r.Figures, func(known *Figure) bool { return known.Name == f.Name })
		if i < 0 {
			r.Figures = append(r.Figures, f)
			continue
		}
		known := r.Figures[i]
		known.Table.rows = append(known.Table.rows, f.Table.rows...)
		known.drawing = append(known.drawing, f.drawing...)
	}
	r.findings = append(r.findings, found)
}

// Print writes every figure's table for a terminal.
func (r *Report) Print(w io.Writer) error {
	var parts []string
	for i, f := range r.Figures {
		part := f.Title + "\n"
		for _, row := range f.drawing {
			part += safetext.Line(row.Heading) + "\n"
		}
		parts = append(parts, part+"\n"+align(r.display(f.Table)))
		if i+1 == len(r.Figures) || r.Figures[i+1].Note != f.Note {
			parts = append(parts, strings.ReplaceAll(f.Note, ". ", ".\n")+"\n")
		}
	}
	_, err := io.WriteString(w, strings.Join(parts, "\n"))
	return err
}

//go:embed page.html
var pageSource string

type pageFigure struct {
	*Figure
	SVG   template.HTML
	Cells [][]cell
}

// Write puts each figure's SVG and CSV into dir, with a page that holds them
// all and needs no other file. It gives the paths.
func (r *Report) Write(dir string) ([]string, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	var paths []string
	write := func(name string, content []byte, err error) error {
		if err != nil {
			return err
		}
		paths = append(paths, filepath.Join(dir, name))
		return os.WriteFile(paths[len(paths)-1], content, 0o644)
	}
	var figures []pageFigure
	for _, f := range r.Figures {
		svg, err := chart.SVG(f.Title, f.drawing)
		if err := write(f.Name+".svg", svg, err); err != nil {
			return nil, err
		}
		table, err := f.Table.csv()
		if err := write(f.Name+".csv", table, err); err != nil {
			return nil, err
		}
		figures = append(figures, pageFigure{f, template.HTML(svg), r.display(f.Table)}) // chart escapes all text
	}
	page, err := r.page(figures)
	err = write(PageName, page, err)
	return paths, err
}

func (r *Report) page(figures []pageFigure) ([]byte, error) {
	page, err := template.New("page").Parse(pageSource)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = page.Execute(&out, map[string]any{
		"Graphs": r.Graphs.display(), "Central": r.display(r.central), "Figures": figures,
		"Findings": r.findings, "Gamma": penalty.DefaultGamma,
	})
	return out.Bytes(), err
}

// display shows the column of graph names once there are several.
func (r *Report) display(t Table) [][]cell {
	if len(r.Graphs.rows) == 1 {
		return t.display()
	}
	var named Table
	for _, row := range t.rows {
		row = slices.Clone(row)
		row[0].title = "graph"
		named.add(row...)
	}
	return named.display()
}
