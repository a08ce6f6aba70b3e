package netdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const defaultName = ".gpnet"

// ErrEmptyDir is for a --dir that is given and empty, as a shell variable that is
// not set makes it. To take that for the default would act on another network.
var ErrEmptyDir = errors.New("--dir is empty: name a directory, or leave the flag out for the default one")

// Resolve gives the absolute network directory: dir if it is set, else
// GPNET_DIR, else ./.gpnet if that exists, else ~/.gpnet. A user with no home to
// write to gets ./.gpnet, or failing that one in the temporary directory.
func Resolve(dir string) (string, error) {
	if dir == "" {
		dir = os.Getenv(EnvVar)
	}
	if dir != "" {
		return absolute(dir)
	}
	if isDir(defaultName) {
		return filepath.Abs(defaultName)
	}
	if home := inHome(); home != "" && (isDir(home) || canMake(home)) {
		return filepath.Abs(home)
	}
	spare := filepath.Join(os.TempDir(), fmt.Sprintf("gpnet.%d", os.Getuid()))
	switch info, err := os.Lstat(spare); {
	case err == nil && info.IsDir() && isMine(info):
	case canMake(defaultName):
		return filepath.Abs(defaultName)
	case err == nil || !canMake(spare):
		return "", fmt.Errorf("there is no home directory to keep a network in: choose a directory with --dir or %s", EnvVar)
	}
	return filepath.Abs(spare)
}

// Shadows reports that dir is the ./.gpnet that commands choose, and that without
// it they would turn to a network in ~/.gpnet.
func Shadows(dir string) bool {
	local, err := filepath.Abs(defaultName)
	return err == nil && dir == local && inHome() != "" && holdsNetwork(inHome())
}

func inHome() string {
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, defaultName)
}

// absolute gives the directory that a shell would mean.
func absolute(dir string) (string, error) {
	// No shell expands the ~ of --dir=~/net. Earlier releases made a directory of that name.
	if (dir == "~" || strings.HasPrefix(dir, "~/")) && !holdsNetwork(dir) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("cannot expand the ~ of %s, since HOME is not set: give the directory in full", dir)
		}
		dir = home + dir[1:]
	}
	// After a symbolic link, .. is the parent of its target, which Abs does not know.
	if i := strings.LastIndex("/"+dir+"/", "/../"); i >= 0 {
		before, after := dir[:i+len("..")], dir[i+len(".."):]
		if !filepath.IsAbs(before) {
			work, err := os.Getwd()
			if err != nil {
				return "", err
			}
			before = work + "/" + before
		}
		if resolved, err := filepath.EvalSymlinks(before); err == nil {
			dir = resolved + after
		}
	}
	return filepath.Abs(dir)
}

func holdsNetwork(dir string) bool { return exists(filepath.Join(dir, FileName)) }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// canMake reports whether this user could make a directory and its parents.
func canMake(path string) bool {
	parent := filepath.Dir(path)
	err := checkWritable(parent)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		return canMake(parent)
	}
	return err == nil && isDir(parent)
}
