//go:build release

package compat

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/itest/internal/release"
)

func TestGoAPI(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		require.Empty(t, breaks(t, r.Source, release.Root()))
	})
}

// change is a line of apidiff's report. It gives the package's directory and the
// name, as in "- ./devnet.(*Node).Pay: removed".
var change = regexp.MustCompile(`^- (?:package \S+|(\./[^.]+)\.(?:\(\*)?(\w+)\S*): `)

// breaks lists what a program written against one tree may miss in another.
func breaks(t *testing.T, before, after string) (found []string) {
	module := strings.TrimSpace(release.Run(t, before, "go", "list", "-m"))
	exported := filepath.Join(t.TempDir(), "api")
	release.Run(t, before, "apidiff", "-m", "-allow-internal", "-w", exported, module)
	report := release.Run(t, after, "apidiff", "-m", "-allow-internal", exported, module)

	promised, compatible := surfaceOf(t, before, module), false
	for line := range strings.Lines(report) {
		if line = strings.TrimSpace(line); strings.HasSuffix(line, "changes:") {
			compatible = line == "Compatible changes:"
			continue
		}
		match := change.FindStringSubmatch(line)
		require.NotNil(t, match, "apidiff printed something unknown: %s", line)
		name, added := match[1]+"."+match[2], strings.HasSuffix(line, ": added")
		switch {
		case internal(strings.TrimSuffix(match[0], ": ")) && !promised.types[name]:
		case added && promised.generated[name]:
		// apidiff lets an interface with an unexported method grow, and we do not.
		case !compatible, added && promised.interfaces[name]:
			found = append(found, strings.TrimPrefix(line, "- "))
		}
	}
	return found
}

func TestGoAPICheckFindsEachKindOfBreak(t *testing.T) {
	before := map[string]string{
		"go.mod": "module example.com/m\ngo 1.26\n",
		"a/a.go": `package a
			import "example.com/m/internal/b"
			func Gone() {}
			func Changed(int) {}
			func Reach() []*b.Reached { return nil }
			type Open interface{ A() }
			type Sealed interface{ a() }
			type Record struct{ A int }`,
		"a/a_grpc.pb.go":         "package a\ntype ServiceClient interface{ A(); Old() }",
		"gone/gone.go":           "package gone\nconst A = 1",
		"internal/gone/gone.go":  "package gone\nconst A = 1",
		"internal/b/b.go":        "package b\ntype Reached struct{}\nfunc (*Reached) Next() Far { return Far{} }\nfunc (*Reached) Gone() {}",
		"internal/b/far.go":      "package b\ntype Far struct{ Gone int }",
		"internal/b/unreach.go":  "package b\ntype Private struct{ Gone int }",
		"cmd/program/program.go": "package main\nfunc main() {}",
	}
	after := map[string]string{
		"go.mod": before["go.mod"],
		"a/a.go": `package a
			import "example.com/m/internal/b"
			func New() {}
			func Changed(string) {}
			func Reach() []*b.Reached { return nil }
			type Open interface{ A(); B() }
			type Sealed interface{ a(); B() }
			type Record struct{ A, B int }`,
		"a/a_grpc.pb.go":         "package a\ntype ServiceClient interface{ A(); B() }",
		"internal/b/b.go":        "package b\ntype Reached struct{}\nfunc (*Reached) Next() Far { return Far{} }",
		"internal/b/far.go":      "package b\ntype Far struct{}",
		"internal/b/unreach.go":  "package b\ntype Private struct{}",
		"cmd/program/program.go": before["cmd/program/program.go"],
	}
	require.ElementsMatch(t, []string{
		"./a.Gone: removed",
		"./a.Changed: changed from func(int) to func(string)",
		"./a.Open.B: added",
		"./a.Sealed.B: added",
		"./a.ServiceClient.Old: removed",
		"./internal/b.(*Reached).Gone: removed",
		"./internal/b.Far.Gone: removed",
		"package example.com/m/gone: removed",
	}, breaks(t, tree(t, before), tree(t, after)))
}

func tree(t *testing.T, files map[string]string) string {
	root := t.TempDir()
	for name, text := range files {
		path := filepath.Join(root, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	}
	return root
}
