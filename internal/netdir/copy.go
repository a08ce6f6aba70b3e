package netdir

import (
	"os"
	"path/filepath"
)

// Place identifies a directory. A move keeps its inode, a backup that is put back
// keeps its path, and a copy keeps neither.
type Place struct {
	Path  string `json:"path"`
	Inode uint64 `json:"inode,string"`
}

// Here is the Place of the network's directory now.
func (n *Network) Here() Place {
	path, err := filepath.EvalSymlinks(n.Dir)
	if err != nil {
		return Place{}
	}
	info, err := os.Stat(path)
	if err != nil {
		return Place{}
	}
	// JSON would not give back a name that is not UTF-8.
	return Place{Path: string([]rune(path)), Inode: inodeOf(info)}
}

// Copied reports a copy that has not been started since it was made. All its
// addresses are still the original's.
func (n *Network) Copied() bool {
	if n.Place == (Place{}) {
		return false
	}
	here := n.Here()
	return here.Path != n.Place.Path && here.Inode != n.Place.Inode
}

// Borrows reports that the network was Copied, and that the file at name inside it
// is only a hard or symbolic link, as `cp -l` and `cp -s` make.
func (n *Network) Borrows(name string) bool {
	if !n.Copied() {
		return false
	}
	path, err := filepath.EvalSymlinks(filepath.Join(n.Dir, name))
	if err != nil {
		return false
	}
	dir, _ := filepath.EvalSymlinks(n.Dir)
	info, err := os.Stat(path)
	return err == nil && (path != filepath.Join(dir, name) || HardLinked(info))
}

// Stopped reports that gpnet has run a node in dataDir, and that none runs there
// now. Whoever has its address by now may be a copy, which accepts its credentials.
func Stopped(dataDir string) bool {
	dataDir, _ = filepath.Abs(dataDir)
	pidFile, storeLock := filepath.Join(dataDir, "gpd.pid"), filepath.Join(dataDir, "store", "LOCK")
	switch network, err := Load(filepath.Dir(dataDir)); {
	case err == nil && network.External, !exists(pidFile) && (err != nil || !exists(storeLock)):
		return false
	case err == nil && network.Borrows(filepath.Join(filepath.Base(dataDir), "gpd.pid")):
		return true
	}
	// A gpd that was started by hand locks only its store.
	return !locked(pidFile) && !locked(storeLock)
}
