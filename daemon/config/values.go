package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/pflag"
)

const maxAlias = 32 // BOLT 7

// parsed is a flag whose text goes through a function.
type parsed[T any] struct {
	target *T
	kind   string
	parse  func(string) (T, error)
}

func value[T any](target *T, kind string, parse func(string) (T, error)) pflag.Value {
	return parsed[T]{target, kind, parse}
}

func (p parsed[T]) String() string { return fmt.Sprint(*p.target) }
func (p parsed[T]) Type() string   { return p.kind }

func (p parsed[T]) Set(text string) error {
	v, err := p.parse(strings.TrimSpace(text))
	if err == nil {
		*p.target = v
	}
	return err
}

func number[N ~uint16 | ~uint32](target *N, least, most N) pflag.Value {
	return value(target, "n", func(text string) (N, error) {
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, 64)
		if err != nil || n < uint64(least) || n > uint64(most) {
			return 0, fmt.Errorf("must be a whole number from %d to %d", least, most)
		}
		return N(n), nil
	})
}

func boolean(f *pflag.FlagSet, target *bool, name, usage string) {
	f.VarPF(value(target, "bool", parseBool), name, "", usage).NoOptDefVal = "true"
	f.Lookup(name).DefValue = "" // keeps "(default false)" out of the help
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "1", "yes", "on":
		return true, nil
	case "false", "0", "no", "off":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return 0, errors.New("must be a positive duration such as 30s or 2m")
	}
	return d, nil
}

// maxPeerDelay is short of the silence after which a peer drops a new link.
const maxPeerDelay = 10 * time.Second

func parsePeerDelay(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > maxPeerDelay {
		return 0, fmt.Errorf("must be a duration from 0 to %s, such as 50ms", maxPeerDelay)
	}
	return d, nil
}

// parseAddress also takes a port alone, which means loopback.
func parseAddress(text string) (string, error) {
	if !strings.Contains(text, ":") {
		text = "127.0.0.1:" + text
	}
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", errors.New("must be host:port, with a port up to 65535")
	}
	return text, nil
}

func parseAlias(text string) (string, error) {
	if len(text) > maxAlias || !utf8.ValidString(text) {
		return "", fmt.Errorf("must be at most %d bytes of UTF-8", maxAlias)
	}
	return text, nil
}

func parseNetwork(text string) (string, error) {
	if !strings.EqualFold(text, Regtest) {
		return "", errors.New("gpd runs on regtest only")
	}
	return Regtest, nil
}

func parseLevel(text string) (slog.Level, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(text)) != nil {
		return 0, errors.New("must be debug, info, warn or error")
	}
	return level, nil
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(choices, text) {
			return "", fmt.Errorf("must be %s", strings.Join(choices, " or "))
		}
		return text, nil
	}
}

// optional lets an empty text through.
func optional(parse func(string) (string, error)) func(string) (string, error) {
	return func(text string) (string, error) {
		if text == "" {
			return "", nil
		}
		return parse(text)
	}
}
