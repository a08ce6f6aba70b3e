package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/htlc-gp/gpd/internal/safetext"
)

// progress keeps one line up to date on a terminal, and adds a line each second
// elsewhere.
type progress struct {
	out      io.Writer
	terminal bool
	shown    bool
	last     time.Time
}

func (p *progress) start(out io.Writer, graph string) func(stage string, done, total int) {
	file, ok := out.(*os.File)
	p.out, p.terminal, p.last = out, ok && term.IsTerminal(int(file.Fd())), time.Now()
	return func(stage string, done, total int) {
		line := fmt.Sprintf("%s: %s %d/%d", safetext.Line(graph), stage, done, total)
		switch {
		case p.terminal:
			fmt.Fprint(p.out, "\r\x1b[K", line)
			p.shown = true
		case time.Since(p.last) >= time.Second:
			fmt.Fprintln(p.out, line)
			p.last = time.Now()
		}
	}
}

func (p *progress) clear() {
	if p.shown {
		fmt.Fprint(p.out, "\r\x1b[K")
		p.shown = false
	}
}
