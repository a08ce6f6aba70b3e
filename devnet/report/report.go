// Package report tells a run step by step and prints its result, as text for
// people or as one JSON document.
package report

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/htlc-gp/gpd/internal/amount"
)

// Narrator writes steps as they happen, then a result. A nil Narrator is silent.
type Narrator struct {
	mu    sync.Mutex
	out   io.Writer
	json  bool
	steps []string
	// aside takes progress while out is kept for JSON.
	aside io.Writer
}

// New gives a narrator that writes to out. With asJSON it writes only the result.
func New(out io.Writer, asJSON bool) *Narrator { return &Narrator{out: out, json: asJSON} }

// Step tells what happens next.
func (n *Narrator) Step(format string, args ...any) { n.say("", format, args) }

// Detail adds to the last step.
func (n *Narrator) Detail(format string, args ...any) { n.say("    ", format, args) }

// ShowProgress names where Progress writes if the result is JSON. Call it first.
func (n *Narrator) ShowProgress(aside io.Writer) { n.aside = aside }

// Progress is a Detail of a long wait.
func (n *Narrator) Progress(text string) {
	if n.Detail("%s", text); n != nil && n.json && n.aside != nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		fmt.Fprintln(n.aside, text)
	}
}

func (n *Narrator) say(indent, format string, args []any) {
	if n == nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	text := fmt.Sprintf(format, args...)
	n.steps = append(n.steps, text)
	if !n.json {
		fmt.Fprintln(n.out, indent+text)
	}
}

// Steps gives all that was told so far, for a result that should hold it.
func (n *Narrator) Steps() []string {
	if n == nil {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.steps)
}

// Result writes value as JSON, or else the paragraphs, such as tables.
func (n *Narrator) Result(value any, paragraphs ...any) error {
	if n == nil {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.json {
		encoder := json.NewEncoder(n.out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	for i, paragraph := range paragraphs {
		if i > 0 || len(n.steps) > 0 {
			fmt.Fprintln(n.out)
		}
		if _, err := fmt.Fprintln(n.out, paragraph); err != nil {
			return err
		}
	}
	return nil
}

// Table is rows of cells, beginning with the heading.
type Table [][]string

// Add appends a row.
func (t *Table) Add(cells ...string) { *t = append(*t, cells) }

// String aligns the columns: numbers to the right, text to the left.
func (t Table) String() string {
	widths, text := map[int]int{}, map[int]bool{}
	for _, row := range t {
		for c, cell := range row {
			widths[c] = max(widths[c], utf8.RuneCountInString(cell))
			if cell != "" { // the lowest cell decides
				text[c] = strings.Trim(cell, "0123456789,.+-%") != ""
			}
		}
	}
	lines := make([]string, len(t))
	for r, row := range t {
		for c, cell := range row {
			width := widths[c]
			if text[c] {
				width = -width
			}
			lines[r] += fmt.Sprintf("%*s  ", width, cell)
		}
		lines[r] = strings.TrimRight(lines[r], " ")
	}
	return strings.Join(lines, "\n")
}

// Signed writes a gain or a loss, with commas between thousands.
func Signed[T ~int64](value T) string {
	if value > 0 {
		return "+" + amount.Group(value)
	}
	return amount.Group(value)
}

// YesNo writes a cell for a fact.
func YesNo(fact bool) string {
	if fact {
		return "yes"
	}
	return "no"
}
