//go:build release

package compat

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/itest/internal/release"
)

// surface holds the named types that a program outside the module can reach, as
// "./dir.Name". Some are internal, such as the one that Network.Chain returns,
// and apidiff by itself would not look inside those.
type surface struct {
	module string
	files  *token.FileSet

	types, interfaces map[string]bool
	// generated are gRPC's interfaces, which grow with each new call.
	generated map[string]bool
}

var internal = regexp.MustCompile(`/internal(/|\.|$)`).MatchString

func surfaceOf(t *testing.T, dir, module string) *surface {
	s := &surface{module, token.NewFileSet(), map[string]bool{}, map[string]bool{}, map[string]bool{}}
	compiled := map[string]string{}
	for line := range strings.Lines(release.Run(t, dir, "go", "list", "-deps", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./...")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	imports := importer.ForCompiler(s.files, "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for path, file := range compiled {
		if !strings.HasPrefix(path, module) || internal(path) || file == "" {
			continue
		}
		pkg, err := imports.Import(path)
		require.NoError(t, err)
		for _, name := range pkg.Scope().Names() {
			s.member(pkg.Scope().Lookup(name))
		}
	}
	return s
}

func (s *surface) member(object types.Object) {
	if object.Exported() {
		s.walk(object.Type())
	}
}

func (s *surface) walk(typ types.Type) {
	switch typ := types.Unalias(typ).(type) {
	case *types.Named:
		s.named(typ)
	case *types.Struct:
		for field := range typ.Fields() {
			s.member(field)
		}
	case *types.Interface:
		for method := range typ.Methods() {
			s.member(method)
		}
	case *types.Signature:
		s.walk(typ.Params())
		s.walk(typ.Results())
	case *types.Tuple:
		for v := range typ.Variables() {
			s.walk(v.Type())
		}
	case interface{ Elem() types.Type }:
		s.walk(typ.Elem())
	}
}

func (s *surface) named(typ *types.Named) {
	object := typ.Obj()
	if object.Pkg() == nil {
		return
	}
	dir, ours := strings.CutPrefix(object.Pkg().Path(), s.module)
	name := "." + dir + "." + object.Name()
	if !ours || s.types[name] {
		return
	}
	s.types[name], s.interfaces[name] = true, types.IsInterface(typ)
	s.generated[name] = types.IsInterface(typ) && strings.HasSuffix(s.files.Position(object.Pos()).Filename, "_grpc.pb.go")
	s.walk(typ.Underlying())
	for method := range typ.Methods() {
		s.member(method)
	}
}
