package report

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/safetext"
	"github.com/htlc-gp/gpd/penalty"
)

// Table is rows of results. It marshals as a list of JSON objects.
type Table struct{ rows [][]field }

// field is one cell. Every row of a table has the same fields.
type field struct {
	key string // in JSON and CSV
	// title heads the column for people, who are not shown fields without one.
	title string
	value
}

// value is exact for programs, and rounded for people.
type value struct {
	exact, shown string
	isText       bool
}

func text(s string) value { return value{exact: s, shown: safetext.Line(s), isText: true} }

func count[N ~int | ~int64 | ~uint32 | ~uint64](n N) value {
	return value{exact: fmt.Sprintf("%d", n), shown: amount.Group(n)}
}

func decimal(v float64, places int) value {
	return value{exact: strconv.FormatFloat(v, 'f', -1, 64), shown: strconv.FormatFloat(v, 'f', places, 64)}
}

func share(v float64) value {
	return value{exact: strconv.FormatFloat(v, 'f', 6, 64), shown: fmt.Sprintf("%.1f%%", 100*v)}
}

func rate(g penalty.Gamma) value { return value{exact: g.String(), shown: g.String()} }

// sats gives msat in satoshis. People see decimals only on small amounts.
func sats(msat penalty.MSat) value {
	v := value{exact: strings.ReplaceAll(amount.Sats(msat), ",", ""), shown: amount.Sats(msat)}
	switch {
	case msat >= 100*sat:
		v.shown = amount.Group(msat.Plus(sat/2) / sat)
	case msat > sat && msat%sat != 0:
		// Three decimals would look like thousands.
		v.shown = fmt.Sprintf("%.1f", plotSats(msat))
	}
	return v
}

func gain(msat int64) value {
	v := sats(penalty.MSat(max(msat, -msat)))
	switch {
	case msat < 0:
		v.exact, v.shown = "-"+v.exact, "-"+v.shown
	case msat > 0:
		v.shown = "+" + v.shown
	}
	return v
}

func quotient[N ~int | ~uint64](a, b N) float64 { return float64(a) / math.Max(float64(b), 1) }

func (t *Table) add(row ...field) { t.rows = append(t.rows, row) }

// MarshalJSON keeps the order of the columns.
func (t Table) MarshalJSON() ([]byte, error) {
	objects := make([]json.RawMessage, len(t.rows))
	for i, row := range t.rows {
		members := make([]string, len(row))
		for j, f := range row {
			encoded := []byte(f.exact)
			if f.isText {
				encoded, _ = json.Marshal(f.exact) // a string always encodes
			}
			members[j] = fmt.Sprintf("%q:%s", f.key, encoded)
		}
		objects[i] = json.RawMessage("{" + strings.Join(members, ",") + "}")
	}
	return json.Marshal(objects)
}

func (t Table) csv() ([]byte, error) {
	records := make([][]string, len(t.rows)+1)
	for i, row := range t.rows {
		for _, f := range row {
			if i == 0 {
				records[0] = append(records[0], f.key)
			}
			if f.isText {
				f.exact = safetext.Cell(f.exact)
			}
			records[i+1] = append(records[i+1], f.exact)
		}
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(records)
	return out.Bytes(), err
}

// cell is what people see of a field or of its title.
type cell struct {
	Text   string
	Number bool
}

// display gives the titles and then the rows.
func (t Table) display() [][]cell {
	lines := make([][]cell, len(t.rows)+1)
	for i, row := range t.rows {
		for _, f := range row {
			if f.title == "" {
				continue
			}
			if i == 0 {
				lines[0] = append(lines[0], cell{f.title, !f.isText})
			}
			lines[i+1] = append(lines[i+1], cell{f.shown, !f.isText})
		}
	}
	return lines
}

// Print writes the table for a terminal.
func (t Table) Print(w io.Writer) error {
	_, err := io.WriteString(w, align(t.display()))
	return err
}

// align sets numbers to the right and text to the left.
func align(lines [][]cell) string {
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for i, c := range line {
			widths[i] = max(widths[i], utf8.RuneCountInString(c.Text))
		}
	}
	var out strings.Builder
	for _, line := range lines {
		padded := make([]string, len(line))
		for i, c := range line {
			padded[i] = fmt.Sprintf("%-*s", widths[i], c.Text)
			if c.Number {
				padded[i] = fmt.Sprintf("%*s", widths[i], c.Text)
			}
		}
		out.WriteString(strings.TrimRight(strings.Join(padded, "  "), " ") + "\n")
	}
	return out.String()
}
