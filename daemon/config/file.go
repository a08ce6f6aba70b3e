package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/internal/spelling"
)

// applyFile reads "key = value" lines into the settings that no flag or variable
// has set. With an error it gives the line's number.
func (l *Loader) applyFile(text string) (int, error) {
	// Overridden lines are checked too, against a copy that is thrown away.
	unused := Bind(pflag.NewFlagSet("", pflag.ContinueOnError)).settings
	seen := map[string]int{}
	for i, line := range strings.Split(text, "\n") {
		key, text, err := splitLine(line)
		if err != nil {
			return i + 1, err
		} else if key == "" {
			continue
		}
		flag := l.settings.Lookup(key)
		switch {
		case flag == nil:
			return i + 1, fmt.Errorf("unknown key %q%s", key, l.suggest(key))
		case key == "config":
			return i + 1, errors.New("config cannot be set in the file itself")
		case flag.Changed:
			flag = unused.Lookup(key)
		}
		if _, list := flag.Value.(pflag.SliceValue); !list && seen[key] != 0 {
			return i + 1, fmt.Errorf("%s is already set on line %d", key, seen[key])
		}
		seen[key] = i + 1
		if err := flag.Value.Set(text); err != nil {
			return i + 1, fmt.Errorf("%s = %q: %w", key, text, err)
		}
	}
	for key := range seen {
		l.settings.Lookup(key).Changed = true
	}
	return 0, nil
}

var maybeComment = regexp.MustCompile(`\s[#;]`)

// splitLine gives an empty key for a blank line, a comment, or a section header
// as lnd's files have them. A comment takes a whole line, since a password or
// an alias may hold # or ;.
func splitLine(line string) (key, text string, err error) {
	line = strings.TrimSpace(line)
	if line == "" || line[0] == '#' || line[0] == ';' || line[0] == '[' && line[len(line)-1] == ']' {
		return "", "", nil
	}
	key, text, found := strings.Cut(line, "=")
	key, text = strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(text)
	if !found || key == "" {
		// The line is not quoted, as it could hold a password.
		return "", "", errors.New("expected key = value")
	}
	if n := len(text); n >= 2 && text[0] == text[n-1] && (text[0] == '"' || text[0] == '\'') {
		text = text[1 : n-1]
	} else if maybeComment.MatchString(text) {
		return "", "", fmt.Errorf("%s: a comment needs a line of its own; if # or ; is part of the value, put the value in quotes", key)
	}
	return key, text, nil
}

// suggest names the setting that a mistyped key is a slip or two away from.
func (l *Loader) suggest(key string) string {
	var names []string
	l.settings.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return spelling.Hint(key, names)
}
