package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/width"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/apijson"
	"github.com/htlc-gp/gpd/internal/safetext"
)

// table lines cells up in columns.
type table struct {
	rows  [][]string
	right []bool
}

// newTable takes the headings. One that starts with ">" aligns its column right.
func newTable(headings ...string) *table {
	t := &table{rows: [][]string{nil}}
	for _, heading := range headings {
		heading, right := strings.CutPrefix(heading, ">")
		t.rows[0], t.right = append(t.rows[0], heading), append(t.right, right)
	}
	return t
}

func (t *table) add(cells ...any) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = safetext.Line(fmt.Sprint(cell))
	}
	t.rows = append(t.rows, row)
}

// drop removes a column that does not apply.
func (t *table) drop(heading string) {
	i := slices.Index(t.rows[0], heading)
	t.right = slices.Delete(t.right, i, i+1)
	for n, row := range t.rows {
		t.rows[n] = slices.Delete(row, i, i+1)
	}
}

func (t *table) empty() bool { return len(t.rows) == 1 }

func (t *table) lines() []string {
	widths := make([]int, len(t.right))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	lines := make([]string, len(t.rows))
	for n, row := range t.rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			gap := strings.Repeat(" ", widths[i]-columns(cell))
			if cells[i] = cell + gap; t.right[i] {
				cells[i] = gap + cell
			}
		}
		lines[n] = strings.Join(cells, "  ")
	}
	return lines
}

// columns is how wide a terminal shows text.
func columns(text string) (n int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Cf):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// table prints t, or the sentence ifEmpty if it has no rows.
func (s *session) table(t *table, ifEmpty string) {
	if t.empty() {
		s.say("%s", ifEmpty)
		return
	}
	for _, line := range t.lines() {
		s.say("%s", line)
	}
}

// tableBelow prints t after an empty line, if it has rows.
func (s *session) tableBelow(t *table) {
	if !t.empty() {
		s.say("")
		s.table(t, "")
	}
}

// fields prints pairs of a label and a value, leaving out empty values.
func (s *session) fields(pairs ...any) {
	t := &table{right: make([]bool, 2)}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			t.add(pairs[i], pairs[i+1])
		}
	}
	for _, line := range t.lines() {
		s.say("%s", line)
	}
}

// sats is an amount in msat, with its unit.
func sats(msat uint64) string { return amount.Sats(msat) + " sat" }

// wholeSats is an amount in sat, with its unit.
func wholeSats(sat int64) string { return amount.Group(sat) + " sat" }

// when gives text if it applies, and otherwise nothing.
func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

// words is an enum value for people.
func words(e protoreflect.Enum) string { return strings.ReplaceAll(apijson.Word(e), "_", " ") }

// abridged is the start of a key or hash that is there only to be recognised.
func abridged(hex string) string { return hex[:min(len(hex), 10)] }

// nodeLabel keeps part of the key beside an alias, which anyone can copy.
func nodeLabel(key, alias string) string {
	if alias == "" {
		return abridged(key)
	}
	return fmt.Sprintf("%s (%s)", alias, abridged(key))
}

func shortID(id uint64) string { return when(id != 0, channel.ShortID(id).String()) }

func date(seconds int64) string {
	return when(seconds != 0, time.Unix(seconds, 0).Format(time.DateTime))
}

func dateNs(ns int64) string { return date(ns / int64(time.Second)) }
