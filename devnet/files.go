package devnet

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/internal/netdir"
)

// ownFiles ends with network.json, so that an interrupted wipe can be repeated.
func ownFiles(layout *netdir.Network) (paths []string) {
	for _, name := range append(processNames(layout), topologyFile, netdir.FileName) {
		paths = append(paths, filepath.Join(layout.Dir, name))
	}
	return paths
}

// walk visits all that the network's own files hold, and follows no link.
func walk(layout *netdir.Network, visit func(path string, entry fs.DirEntry) error) error {
	for _, root := range ownFiles(layout) {
		err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if errors.Is(err, fs.ErrNotExist) {
				return nil
			} else if err != nil {
				return err
			}
			return visit(path, entry)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// erase kills the network's processes and deletes its files.
func erase(layout *netdir.Network) error {
	err := walk(layout, func(path string, entry fs.DirEntry) error {
		if dir := filepath.Dir(path); entry.Name() == netdir.FileName && dir != layout.Dir {
			return fmt.Errorf("%s holds another network, which would be deleted too: move it, or wipe it first", dir)
		}
		return nil
	})
	if err == nil {
		err = end(layout, processNames(layout), proc.Process.Kill)
	}
	if err != nil {
		return err
	}
	for _, path := range ownFiles(layout) {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	return nil
}

var databaseLine = regexp.MustCompile(`Loading block database from '(/.*)/btcd/data/regtest/`)

// originalOf says whether the network is a copy that has yet to start, and of which.
func originalOf(layout *netdir.Network) (dir string, copied bool) {
	if layout.Place != (netdir.Place{}) {
		return layout.Place.Path, layout.Copied()
	}
	// The first release recorded no place, but its btcd logged one at each start.
	log, _ := os.ReadFile(process(layout, Btcd).LogPath())
	starts := databaseLine.FindAllSubmatch(log, -1)
	if len(starts) == 0 {
		return "", false
	}
	dir = string(starts[len(starts)-1][1])
	original, err := netdir.Load(dir)
	return dir, err == nil && original.Here() != layout.Here()
}

// unlinkCopies gives a stopped network its own instance of each file that has a
// second name, as after `cp -l`. Two networks would otherwise write to one file.
func unlinkCopies(layout *netdir.Network, copied bool) error {
	return walk(layout, func(path string, entry fs.DirEntry) error {
		info, err := entry.Info()
		switch {
		case err != nil:
			return err
		case copied && entry.Type() == fs.ModeSymlink:
			return fmt.Errorf("this network is a copy, and would share %s with its original, since that is a symbolic link: copy it again with `cp -aL`", path)
		case netdir.HardLinked(info):
			return replaceByCopy(path)
		}
		return nil
	})
}

func replaceByCopy(path string) error {
	from, err := os.Open(path)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := os.CreateTemp(filepath.Dir(path), ".copy")
	if err != nil {
		return err
	}
	defer os.Remove(to.Name())
	_, err = io.Copy(to, from)
	if err = errors.Join(err, to.Sync(), to.Close()); err != nil {
		return err
	}
	return os.Rename(to.Name(), path)
}
