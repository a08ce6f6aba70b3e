package regtest

import (
	"context"
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// Version is the btcd release that go.mod pins.
const Version = "v0.26.2"

// InstallCommand installs that release where FindBinary looks.
const InstallCommand = "go install github.com/btcsuite/btcd@" + Version

// ErrNoBinary says how to get btcd.
var ErrNoBinary = fmt.Errorf("btcd is not installed; install it with: %s", InstallCommand)

// FindBinary returns the absolute path of btcd. It takes GPD_BTCD if that is
// set, and otherwise looks beside this program, in PATH, and where go install
// puts programs.
func FindBinary() (string, error) {
	if named := os.Getenv("GPD_BTCD"); named != "" {
		return namedBinary(named)
	}
	for _, candidate := range candidates() {
		if path, err := exec.LookPath(candidate); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", ErrNoBinary
}

func namedBinary(named string) (string, error) {
	path := named
	if rest, found := strings.CutPrefix(named, "~/"); found {
		path = filepath.Join(os.Getenv("HOME"), rest)
	}
	path, err := exec.LookPath(path)
	if err != nil {
		for errors.Unwrap(err) != nil {
			err = errors.Unwrap(err)
		}
		return "", fmt.Errorf("GPD_BTCD names no program (%s: %w): set it to the path of a btcd executable for gpnet to start, or unset it", named, err)
	}
	return filepath.Abs(path)
}

var versionLine = regexp.MustCompile(`(?m)^\S+ version (\d+\.\d+\.\d+)`)

// CheckBinary says how a program differs from the btcd that go.mod pins. It may
// work all the same.
func CheckBinary(ctx context.Context, path string) error {
	if info, err := buildinfo.ReadFile(path); err == nil && info.Path == "github.com/btcsuite/btcd" && info.Main.Version == Version {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	cmd := exec.CommandContext(ctx, path, "--version")
	cmd.WaitDelay = time.Second
	out, _ := cmd.Output() // what it printed decides
	switch match := versionLine.FindSubmatch(out); {
	case match == nil:
		return fmt.Errorf("%s does not answer --version as btcd does", path)
	case "v"+string(match[1]) != Version:
		return fmt.Errorf("%s is btcd v%s, and gpnet is tested with %s", path, match[1], Version)
	}
	return nil
}

func candidates() []string {
	var paths []string
	if self, err := os.Executable(); err == nil {
		paths = append(paths, filepath.Join(filepath.Dir(self), "btcd"))
	}
	paths = append(paths, "btcd")
	if dir := os.Getenv("GOBIN"); dir != "" {
		paths = append(paths, filepath.Join(dir, "btcd"))
	}
	roots := filepath.SplitList(os.Getenv("GOPATH"))
	if home, err := os.UserHomeDir(); err == nil && len(roots) == 0 {
		roots = []string{filepath.Join(home, "go")}
	}
	for _, root := range roots {
		paths = append(paths, filepath.Join(root, "bin", "btcd"))
	}
	return paths
}
