package devnet

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/peers"
	"github.com/htlc-gp/gpd/daemon/store/disk"
	"github.com/htlc-gp/gpd/devnet/internal/ports"
	"github.com/htlc-gp/gpd/internal/netdir"
)

// A copy of a network has the same keys and credentials, so no handshake can tell
// the two apart. What keeps them apart is that an address is used only while the
// network holds the lease on it.

const (
	storeDir = "store"
	// bookFile lies in the store, so that it goes with a backup of that.
	bookFile = "gpnet-peers.json"
)

// claim makes the directory and its addresses this network's own, before the named
// processes start.
func (n *Network) claim(names []string) error {
	return n.update(func(layout *netdir.Network) error {
		running := alive(layout)
		if !running {
			if err := n.separate(layout); err != nil {
				return err
			}
			// The first to start takes the lease for all.
			names = processNames(layout)
		}
		layout.Place = layout.Here()
		return n.assignPorts(layout, names, running)
	})
}

// separate cuts what ties a stopped network to its copies, or to its original.
func (n *Network) separate(layout *netdir.Network) error {
	if err := dismiss(layout); err != nil {
		return err
	}
	original, copied := originalOf(layout)
	if err := unlinkCopies(layout, copied); err != nil || !copied {
		return err
	}
	n.config.Narrator.Detail("It is a copy of %s, and gets ports of its own", original)
	layout.CopyID = rand.Text()
	for _, address := range addresses(layout, processNames(layout)) {
		n.lease.Avoid(*address)
		*address = ""
	}
	return nil
}

func addresses(layout *netdir.Network, names []string) (all []*string) {
	if slices.Contains(names, Btcd) {
		all = append(all, &layout.Btcd)
	}
	for i := range layout.Nodes {
		if node := &layout.Nodes[i]; slices.Contains(names, node.Name) {
			all = append(all, &node.Peer, &node.RPC, &node.Metrics)
		}
	}
	return all
}

// assignPorts keeps each address of the named processes that is still free, and
// replaces the others.
func (n *Network) assignPorts(layout *netdir.Network, names []string, running bool) error {
	// While any process runs, the lease that Keep cannot get is the network's own.
	lost := slices.DeleteFunc(addresses(layout, names), func(address *string) bool {
		return (n.lease.Keep(*address) || running) && ports.Free(*address)
	})
	if running && slices.Contains(lost, &layout.Btcd) {
		return fmt.Errorf("another program has taken %s, where the running nodes expect btcd: end it, or move btcd with `gpnet down` and `gpnet up`", layout.Btcd)
	}
	for _, address := range lost {
		next, err := n.lease.Next()
		if err != nil {
			return err
		}
		if *address != "" {
			n.config.Narrator.Detail("%s is taken: using %s instead", *address, next)
		}
		*address = next
	}
	return nil
}

// book is where the network's nodes were when one of them last started.
type book struct {
	CopyID string `json:"copy_id"`
	// Peers has the address for each public key.
	Peers map[string]string `json:"peers"`
}

func bookOf(layout *netdir.Network) book {
	b := book{CopyID: layout.CopyID, Peers: map[string]string{}}
	for _, node := range layout.Nodes {
		b.Peers[node.PubKey] = node.Peer
	}
	return b
}

func (b book) save(node netdir.Node) error {
	return netdir.WriteJSON(filepath.Join(node.DataDir, storeDir, bookFile), b)
}

// readdress brings the addresses that a stopped node has stored up to date. In a
// copy it also forgets peers outside the network, whose channels are the original's.
func (b book) readdress(node netdir.Node) error {
	dir := filepath.Join(node.DataDir, storeDir)
	if _, err := os.Stat(dir); err != nil {
		return nil // the node has not run
	}
	var last book
	if text, err := os.ReadFile(filepath.Join(dir, bookFile)); err == nil {
		_ = json.Unmarshal(text, &last) // one that is damaged is out of date
	}
	if last.CopyID == b.CopyID && maps.Equal(last.Peers, b.Peers) {
		return nil
	}
	store, err := disk.Open(dir, slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})))
	if err != nil {
		return err
	}
	err = peers.Readdress(store, func(peer channel.NodeID, address string) string {
		if now, ours := b.Peers[peer.String()]; ours || last.CopyID != b.CopyID {
			return now
		}
		return address
	})
	return errors.Join(err, store.Close())
}
