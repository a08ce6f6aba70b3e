package labreport

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/lab"
)

const (
	terminalWidth = 130
	columnGap     = 2
	leastLabel    = 18
	indent        = "  "
)

// Tables gives the summary, then the table of all runs, each a report.Table.
func Tables(runs []lab.Result) []any {
	return []any{summaryTable(runs).terminal(), runsTable(runs).terminal()}
}

// terminal wraps the labels into the room that the numbers leave.
func (t table) terminal() report.Table {
	out := report.Table{nil, nil}
	room := terminalWidth - columnGap*(len(t.Head)-1)
	for c, head := range t.Head {
		out[0], out[1] = append(out[0], head[0]), append(out[1], head[1])
		if c >= t.Labels {
			room -= t.width(c)
		}
	}
	room = max(room/t.Labels, leastLabel)
	grouped := false
	for _, r := range t.Rows {
		margin := ""
		if len(r.Cells) == 1 {
			grouped = true
		} else if grouped {
			margin = indent
		}
		first := len(out)
		out = append(out, slices.Clone(r.Cells))
		for c, label := range r.Cells[:min(t.Labels, len(r.Cells))] {
			for i, line := range wrap(label, margin, room) {
				if first+i == len(out) {
					out = append(out, make([]string, t.Labels))
				}
				out[first+i][c] = line
			}
		}
	}
	return out
}

func (t table) width(column int) int {
	width := max(len(t.Head[column][0]), len(t.Head[column][1]))
	for _, r := range t.Rows {
		if column < len(r.Cells) {
			width = max(width, len(r.Cells[column]))
		}
	}
	return width
}

// wrap breaks at spaces where it can, and indents the lines after the first further.
func wrap(text, margin string, width int) (lines []string) {
	for rest, lead := []rune(text), margin; ; lead = margin + indent {
		room := width - len(lead)
		if len(rest) <= room {
			return append(lines, lead+string(rest))
		}
		line := string(rest[:room])
		if at := strings.LastIndex(string(rest[:room+1]), " "); at > 0 {
			line = string(rest)[:at]
		}
		lines = append(lines, lead+line)
		rest = []rune(strings.TrimLeft(string(rest[utf8.RuneCountInString(line):]), " "))
	}
}
