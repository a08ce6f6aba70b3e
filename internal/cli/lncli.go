package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/internal/buildinfo"
)

// otherNames are flags that gpcli knows by another name.
var otherNames = map[string]string{"lnddir": "datadir", "sat_per_byte": "sat_per_vbyte", "psi_msat": "psi-msat"}

// meetHabits gives root lncli's global flags, and an answer to each command
// that it lacks.
func meetHabits(root *cobra.Command) {
	root.Version = buildinfo.Version()
	root.PersistentFlags().VarP(only("name", config.Regtest), "network", "n", "the bitcoin network, which can only be regtest")
	root.PersistentFlags().VarP(only("name", "bitcoin"), "chain", "c", "the chain, which can only be bitcoin")
	root.InitDefaultHelpCmd()
	if help, _, _ := root.Find([]string{"help"}); help != root {
		help.Aliases = []string{"h"}
	}
	for _, l := range lackedCommands {
		for name := range strings.FieldsSeq(l.names) {
			if found, _, _ := root.Find([]string{name}); found != root {
				continue
			}
			refusal := fmt.Errorf("lncli's %s is not supported: %s", name, l.why)
			root.AddCommand(&cobra.Command{
				Use: name, Short: refusal.Error(), Hidden: true, DisableFlagParsing: true,
				RunE: func(*cobra.Command, []string) error { return refusal },
			})
		}
	}
}

// only is a flag with one possible value.
func only(kind, value string) pflag.Value {
	return &option[string]{kind: kind, parse: func(text string) (string, error) {
		if !strings.EqualFold(text, value) {
			return "", fmt.Errorf("gpd runs on %s only, not %q", value, text)
		}
		return value, nil
	}}
}

// lackedFlag explains an unknown flag if it is one of lncli's, or gives nil.
func lackedFlag(cmd *cobra.Command, unknown *pflag.NotExistError) error {
	name, dashes := unknown.GetSpecifiedName(), "--"
	if rest := unknown.GetSpecifiedShortnames(); len(rest) > 1 && rest[1] != '=' {
		return nil // a word, of which pflag has read one letter
	} else if rest != "" {
		dashes = "-"
	}
	if why := whyLacked(cmd, name); why != "" {
		return fmt.Errorf("lncli's %s%s is not supported: %s", dashes, name, why)
	}
	return nil
}

func whyLacked(cmd *cobra.Command, flag string) string {
	for _, l := range slices.Concat(lackedFlags[cmd.Name()], lackedGlobalFlags) {
		if slices.Contains(strings.Fields(l.names), string(normalize(nil, flag))) {
			return l.why
		}
	}
	return ""
}

// doubleDashes turns -amt into --amt, since lncli takes both. The result is
// never nil, which cobra would take to mean os.Args.
func doubleDashes(root *cobra.Command, args []string) []string {
	args, cmd := append([]string{}, args...), root
	for i := 0; i < len(args) && args[i] != "--"; i++ {
		if !strings.HasPrefix(args[i], "-") {
			if cmd == root {
				cmd, _, _ = root.Find(args[i : i+1])
			}
			continue
		}
		name, _, hasValue := strings.Cut(strings.TrimLeft(args[i], "-"), "=")
		flag := cmd.Flag(name)
		if len(name) == 1 {
			flag = cmd.Flags().ShorthandLookup(name)
			if flag == nil {
				flag = root.PersistentFlags().ShorthandLookup(name)
			}
		} else if flag != nil || name == "help" || whyLacked(cmd, name) != "" {
			args[i] = "--" + strings.TrimLeft(args[i], "-")
		}
		if flag != nil && flag.NoOptDefVal == "" && !hasValue {
			i++ // its value, whatever that looks like
		}
	}
	return args
}

// feeRate declares --sat_per_vbyte and --conf_target. Zero is the node's rate.
func (f flags) feeRate(usage string) func() (uint64, error) {
	rate := f.number("sat_per_vbyte", usage+" (default: the node's)")
	target := f.number("conf_target", "accepted for lncli's sake: regtest has no fee estimates, so any target means the node's rate")
	return func() (uint64, error) {
		if target.value != 0 && rate.value != 0 {
			return 0, errExclusive("conf_target", "sat_per_vbyte")
		} else if target.value != 0 {
			f.session.note("regtest has no fee estimates, so --conf_target means the node's rate, which setfeerate changes")
		}
		return uint64(rate.value), nil
	}
}

// minConfs declares --min_confs, and returns its check.
func (f flags) minConfs() func() error {
	const rule = "the wallet spends confirmed coins first, then its own unconfirmed change, and no others"
	confs := f.number("min_confs", "accepted for lncli's sake, if 0 or 1: "+rule)
	return func() error {
		if confs.value > 1 {
			return errors.New("--min_confs can only be 0 or 1: " + rule)
		} else if confs.given {
			f.session.note("--min_confs changes nothing: " + rule)
		}
		return nil
	}
}
