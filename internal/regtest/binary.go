package regtest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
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
		path, err := exec.LookPath(named)
		if err != nil {
			return "", fmt.Errorf("GPD_BTCD names no program: %w", err)
		}
		return filepath.Abs(path)
	}
	for _, candidate := range candidates() {
		if path, err := exec.LookPath(candidate); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", ErrNoBinary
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
