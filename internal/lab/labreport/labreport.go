// Package labreport shows an experiment's results: as a summary, as tables for a
// terminal, and as one HTML page.
package labreport

import (
	"bytes"
	_ "embed" // for the page's template
	"fmt"
	"html/template"
	"path/filepath"
	"strings"

	"github.com/htlc-gp/gpd/internal/lab"
)

// maxFigures keeps the page of a large sweep to a few MB.
const maxFigures = 40

//go:embed page.html
var pageText string

var page = template.Must(template.New("page").Parse(pageText))

// Report is what the page shows.
type Report struct {
	// File and Text are the experiment file's name and content.
	File, Text string
	Engine     string
	// Notes give the method and its caveats.
	Notes []string
	// Planned is more than len(Runs) if the experiment was interrupted.
	Planned int
	Runs    []lab.Played
}

type drawing struct {
	Title, Victims string
	SVG            template.HTML
}

// HTML gives a page that needs no other file. The same report gives the same bytes.
func HTML(r Report) ([]byte, error) {
	results := make([]lab.Result, len(r.Runs))
	for i, run := range r.Runs {
		results[i] = run.Result
	}
	all := figures(r.Runs, labelsOf(results))
	var drawings []drawing
	for _, f := range all[:min(len(all), maxFigures)] {
		svg, err := f.svg()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.title, err)
		}
		// Package chart has escaped all text in it.
		drawings = append(drawings, drawing{f.title, strings.Join(f.victims(), ", "), template.HTML(svg)})
	}
	var out bytes.Buffer
	err := page.Execute(&out, struct {
		Report
		Name           string
		Summary, Table table
		Drawings       []drawing
		Undrawn        int
	}{r, filepath.Base(r.File), summaryTable(results), runsTable(results), drawings, len(all) - len(drawings)})
	return out.Bytes(), err
}
