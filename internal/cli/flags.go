package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/duration"
	"github.com/htlc-gp/gpd/penalty"
)

// flags declares one command's flags.
type flags struct {
	*pflag.FlagSet
	cmd     *cobra.Command
	session *session
}

// option is a flag with a parser, which remembers whether it was given.
type option[T any] struct {
	value T
	given bool
	kind  string
	parse func(string) (T, error)
}

func (o *option[T]) String() string { return "" }
func (o *option[T]) Type() string   { return o.kind }

func (o *option[T]) Set(text string) (err error) {
	o.value, err = o.parse(text)
	o.given = true
	return err
}

// pointer is nil unless the flag was given, as an optional field wants.
func (o *option[T]) pointer() *T {
	if !o.given {
		return nil
	}
	return &o.value
}

func declare[T any](f flags, name, kind, usage string, parse func(string) (T, error)) *option[T] {
	o := &option[T]{kind: kind, parse: parse}
	f.Var(o, name, usage)
	return o
}

// amount gives msat. A bare number is in msat if the flag's name says so.
func (f flags) amount(name, usage string) *option[uint64] {
	kind, parse := "amount", amount.Parse
	if strings.HasSuffix(name, "msat") {
		kind, parse = "msat", amount.ParseMSat
	}
	return declare(f, name, kind, usage, func(text string) (uint64, error) {
		m, err := parse(text)
		return uint64(m), err
	})
}

// amountOrMsat declares a flag and its twin that ends in _msat. The amount is nil if neither is given.
func (f flags) amountOrMsat(name, usage string) func() (*uint64, error) {
	sat, msat := f.amount(name, usage), f.amount(name+"_msat", "the same, in millisatoshis")
	return func() (*uint64, error) {
		if sat.given && msat.given {
			return nil, errExclusive(name, name+"_msat")
		}
		return cmp.Or(sat.pointer(), msat.pointer()), nil
	}
}

// sat is an amount on chain.
func (f flags) sat(name, usage string) *option[penalty.Sat] {
	return declare(f, name, "amount", usage, amount.ParseSat)
}

func (f flags) number(name, usage string) *option[uint32] {
	return declare(f, name, "n", usage, func(text string) (uint32, error) {
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, 32)
		if err != nil {
			return 0, fmt.Errorf("%q is not a whole number from 0 to 4294967295", text)
		}
		return uint32(n), nil
	})
}

// seconds takes a bare number or a duration. Zero means the default, as in lncli.
func (f flags) seconds(name, usage string) *option[uint32] {
	return declare(f, name, "duration", usage, func(text string) (uint32, error) {
		d, err := duration.Parse(text)
		if err != nil || d < 0 || d > (1<<32-1)*time.Second {
			return 0, fmt.Errorf("%q is not a duration such as 90, 30s, 10m or 2d", text)
		}
		return uint32((d + time.Second - 1) / time.Second), nil
	})
}

// chanID takes a short channel id as a number or as BLOCKxTXxOUTPUT, also with colons.
func (f flags) chanID(name, usage string) *option[uint64] {
	return declare(f, name, "id", usage, parseChanID)
}

func parseChanID(text string) (uint64, error) {
	if id, err := strconv.ParseUint(text, 10, 64); err == nil {
		return id, nil
	}
	var block, tx uint32
	var output uint16
	crossed := text
	if !strings.Contains(text, "x") {
		crossed = strings.ReplaceAll(text, ":", "x")
	}
	_, err := fmt.Sscanf(strings.ReplaceAll(crossed, "x", " "), "%d %d %d", &block, &tx, &output)
	if id := channel.NewShortID(block, tx, output); err == nil && id.String() == crossed {
		return uint64(id), nil
	}
	return 0, fmt.Errorf("%q is not a channel id such as 103x1x0", text)
}

// nodeName is a public key or a node's name, which the shell can complete.
func (f flags) nodeName(name, usage string) *string {
	text := f.String(name, "", usage)
	f.complete(name, f.session.target.completeNode)
	return text
}

func (f flags) complete(name string, choices cobra.CompletionFunc) {
	_ = f.cmd.RegisterFlagCompletionFunc(name, choices) // fails only for an unknown flag
}

func errExclusive(a, b string) error { return fmt.Errorf("give --%s or --%s, not both", a, b) }

// normalize lets dashes and underscores stand for each other.
func normalize(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	name = strings.ReplaceAll(name, "-", "_")
	return pflag.NormalizedName(cmp.Or(otherNames[name], name))
}

func flagError(cmd *cobra.Command, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		if _, builtIn := errors.AsType[*strconv.NumError](err); builtIn {
			return fmt.Errorf("--%s cannot be %q", invalid.GetFlag().Name, invalid.GetValue())
		}
		return fmt.Errorf("--%s: %w", invalid.GetFlag().Name, invalid.Unwrap())
	}
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		if lacked := lackedFlag(cmd, unknown); lacked != nil {
			return lacked
		}
	}
	return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
}

// fill gives bare arguments to the positional flags that are still unset, as
// lncli does, and checks that the required ones have a value. A rate in ppm
// stands for its fraction.
func (c command) fill(f *pflag.FlagSet, args []string) error {
	for _, name := range c.positional {
		if len(args) == 0 || f.Changed(name) || f.Changed(name+"_ppm") || c.passOver != nil && c.passOver(f, name, args[0]) {
			continue
		}
		if err := f.Set(name, args[0]); err != nil {
			return fmt.Errorf("%s: %w", strings.ToUpper(name), errors.Unwrap(err))
		}
		args = args[1:]
	}
	if len(args) > 0 {
		return fmt.Errorf("unexpected argument %q; usage: gpcli %s", args[0], c.usage())
	}
	for _, name := range c.required {
		if !f.Changed(name) {
			return fmt.Errorf("%s is missing; usage: gpcli %s", strings.ToUpper(name), c.usage())
		}
	}
	return nil
}

func (c command) usage() string {
	words := []string{c.name}
	for _, name := range c.positional {
		if slices.Contains(c.required, name) {
			words = append(words, strings.ToUpper(name))
		} else {
			words = append(words, "["+strings.ToUpper(name)+"]")
		}
	}
	return strings.Join(words, " ")
}

// completeArgument completes a bare argument as the flag that it would fill.
func (c command) completeArgument(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	names := c.positional
	if c.passOver != nil {
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return c.passOver(cmd.Flags(), name, prefix+" ") })
	}
	if len(args) < len(names) {
		if complete, ok := cmd.GetFlagCompletionFunc(names[len(args)]); ok {
			return complete(cmd, args, prefix)
		}
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}
