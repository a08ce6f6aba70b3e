package labfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/spelling"
	"github.com/htlc-gp/gpd/internal/yamlfile"
	"github.com/htlc-gp/gpd/penalty"
)

// fields is Fields with hints, and with both spellings of defence.
func (r *reader) fields(n *yaml.Node, what string, known ...string) fields {
	f := fields{}
	r.Each(n, what, func(key string, at, value *yaml.Node) {
		if key == "defense" {
			key = "defence"
		}
		switch {
		case !slices.Contains(known, key):
			r.checkKey(at, key)
			r.Failf(at, "unknown key %q in %s: use %s%s", key, what, strings.Join(known, ", "), spelling.Hint(key, known))
		case f[key] != nil:
			r.Failf(at, "%q appears twice in %s", key, what)
		case !yamlfile.IsEmpty(value):
			f[key] = value
		}
	})
	return f
}

// checkKey explains the keys that YAML makes of {max:5} and {max: 5,000}.
func (r *reader) checkKey(at *yaml.Node, key string) {
	if strings.Contains(key, ":") {
		r.Failf(at, "%q needs a space after its colon", key)
	} else if key != "" && key[0] >= '0' && key[0] <= '9' {
		r.Failf(at, "%q is not a key: a comma ends a value here, so write a number as 100000 or 0.5, and put a list in [ ]", key)
	}
}

// typed gives a value as the file has it, and a list of names with commas between them.
func typed(n *yaml.Node) string {
	if n.Kind != yaml.SequenceNode {
		return strings.TrimSpace(n.Value)
	}
	names := make([]string, len(n.Content))
	for i, item := range n.Content {
		names[i] = strings.TrimSpace(yamlfile.Resolve(item).Value)
	}
	return strings.Join(names, ",")
}

func choice(kind string, f fields) lab.Choice {
	c := lab.Choice{Kind: kind}
	for key, n := range f {
		if key == "kind" {
			continue
		}
		if c.Settings == nil {
			c.Settings = map[string]string{}
		}
		c.Settings[key] = typed(n)
	}
	return c
}

func (r *reader) oneOf(n *yaml.Node, what string, known ...string) string {
	word := r.Word(n, what)
	if !slices.Contains(known, word) {
		r.Failf(n, "unknown %s %q: use %s%s", what, word, strings.Join(known, ", "), spelling.Hint(word, known))
	}
	return word
}

// parse reads the value under key, or gives otherwise if there is none.
func parse[T any](r *reader, f fields, key string, otherwise T, read func(string) (T, error)) T {
	n := f[key]
	if n == nil {
		return otherwise
	}
	value, err := read(r.Text(n, key))
	if err != nil {
		r.Failf(n, "%s: %w", key, err)
	}
	return value
}

func positive[T time.Duration | penalty.MSat](read func(string) (T, error)) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := read(text)
		if err == nil && value == 0 {
			err = errors.New("must be above zero")
		}
		return value, err
	}
}

const (
	day = 24 * time.Hour
	// longest keeps a sum of durations from overflowing.
	longest = 50 * 365 * day
)

var durationPart = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?(ns|us|µs|ms|s|m|h|d|w) ?`)

// parseDuration reads Go's durations, with days and weeks too.
func parseDuration(text string) (time.Duration, error) {
	if text == "0" || text == "none" {
		return 0, nil
	}
	var sum time.Duration
	for rest := text; ; {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil {
			return 0, fmt.Errorf("%q is not a time such as 90s, 10m, 1d12h or 2w", text)
		}
		unit, times := part[2], time.Duration(1)
		switch unit {
		case "d":
			unit, times = "h", 24
		case "w":
			unit, times = "h", 7*24
		}
		d, err := time.ParseDuration(part[1] + unit)
		if err != nil || d > (longest-sum)/times {
			return 0, fmt.Errorf("%q is more than 50 years", text)
		}
		if sum, rest = sum+d*times, rest[len(part[0]):]; rest == "" {
			return sum, nil
		}
	}
}
