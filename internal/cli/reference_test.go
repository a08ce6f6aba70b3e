package cli

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
)

func TestReferenceHasEveryCommandAndFlag(t *testing.T) {
	var page string
	for _, name := range []string{"cli.md", "payments.md"} {
		data, err := os.ReadFile("../../docs/" + name)
		require.NoError(t, err)
		page += string(data)
	}
	root := newRoot(&session{})
	root.PersistentFlags().VisitAll(func(flag *pflag.Flag) { require.Contains(t, page, "`--"+flag.Name) })
	for _, mode := range modes {
		name, _, _ := strings.Cut(mode, "\t")
		require.Contains(t, page, "| `"+name+"` |")
	}
	for _, group := range groups {
		for _, c := range group.commands {
			row := regexp.MustCompile(`(?m)^\| ` + regexp.QuoteMeta("`"+c.usage()+"`") + ` \|([^|]*)\|`).FindStringSubmatch(page)
			require.NotNil(t, row, "no row for %s", c.usage())
			cmd, _, err := root.Find([]string{c.name})
			require.NoError(t, err)
			var want []string
			cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
				if !slices.Contains(c.positional, flag.Name) {
					want = append(want, "`--"+flag.Name+"`")
				}
			})
			require.ElementsMatch(t, want, strings.Fields(row[1]), c.name)
		}
	}
}

func TestExamplesParse(t *testing.T) {
	for _, group := range groups {
		for _, c := range group.commands {
			require.NotEmpty(t, c.examples, c.name)
			for _, example := range c.examples {
				line := regexp.MustCompile(` [<>] .*`).ReplaceAllString(example, "")
				cmd, args, err := newRoot(&session{stdin: strings.NewReader("{}")}).Find(strings.Fields(line))
				require.NoError(t, err, example)
				require.Equal(t, c.name, cmd.Name())
				require.NoError(t, cmd.ParseFlags(args), example)
				require.NoError(t, c.fill(cmd.Flags(), cmd.Flags().Args()), example)
			}
		}
	}
}
