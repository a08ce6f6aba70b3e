package devnet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
)

// ErrDifferent reports that a directory holds another network than the one asked for.
var ErrDifferent = errors.New("a different network")

// Config says which network Up brings up, and how.
type Config struct {
	// Dir is as for Open.
	Dir string
	// Temporary uses a new directory instead, which Close removes.
	Temporary bool
	// Detach leaves the processes running after Close, and after this one ends.
	Detach bool

	// Topology is what to build. Nil means the network that Dir holds, or else the default.
	Topology *topology.Topology
	// These, if set, replace the topology's. Protocol does so as SetProtocol does.
	Protocol   *channel.Protocol
	Gamma      *penalty.Gamma
	Rent       *penalty.Rho
	RentBlocks *bool

	// BinDir is searched for gpd and btcd before this program's directory and PATH.
	BinDir string
	// Narrator hears the steps. It may be nil.
	Narrator *report.Narrator
}

// Up builds a network, or starts whatever is stopped of the one in the directory,
// and returns once every channel can be routed over. If it fails, nothing that it
// started is left running.
func Up(ctx context.Context, config Config) (n *Network, err error) {
	// A mistake or a missing program must leave no directory behind.
	if err := config.check(); err != nil {
		return nil, err
	}
	for _, program := range []string{Btcd, "gpd"} {
		if _, err := config.find(program); err != nil {
			return nil, err
		}
	}
	if config.Dir, err = config.makeDir(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil && config.Temporary {
			os.RemoveAll(config.Dir)
		}
	}()
	unlock, err := lock(ctx, config.Dir, config.Narrator)
	if err != nil {
		return nil, err
	}
	defer unlock()
	locked := (&netdir.Network{Dir: config.Dir}).Here()

	if n, err = config.openOrCreate(); err != nil {
		return nil, err
	}
	n.building.Store(&locked)
	defer n.building.Store(nil)
	stopped := slices.DeleteFunc(n.processNames(), n.running)
	if err := n.bringUp(ctx, stopped); err != nil {
		n.disconnect()
		n.abandon(stopped)
		if _, gone := n.reload(); errors.Is(gone, errGone) {
			return nil, gone
		}
		return nil, errors.Join(err, dismiss(n.snapshot()))
	}
	return n, nil
}

// check finds the mistakes that need no lock to find.
func (c Config) check() error {
	fallback := topology.Default()
	if _, err := netdir.Load(c.Dir); err == nil && !c.Temporary {
		// The network that is there may have rent, and openOrCreate checks against that.
		fallback.SetProtocol(channel.HTLCGPRent)
	}
	_, err := c.wanted(fallback)
	return err
}

func (c Config) makeDir() (string, error) {
	if c.Temporary {
		return os.MkdirTemp("", "gpnet-")
	}
	dir, err := netdir.Resolve(c.Dir)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		if target, notLink := os.Readlink(dir); notLink == nil {
			return "", fmt.Errorf("%s is a link to %s, which is no directory: make that, or choose another --dir", dir, target)
		}
		return "", fmt.Errorf("cannot make the network's directory (%w): choose another with --dir", err)
	}
	return dir, nil
}

// Plan gives the topology that Up would build in an empty directory.
func (c Config) Plan() (*topology.Topology, error) { return c.wanted(topology.Default()) }

// wanted gives a checked copy of the topology asked for, in the form that is stored.
func (c Config) wanted(fallback *topology.Topology) (*topology.Topology, error) {
	t := *fallback
	if c.Topology != nil {
		t = *c.Topology
	}
	if c.Protocol != nil {
		t.SetProtocol(*c.Protocol)
	}
	if c.Gamma != nil {
		if err := config.CheckDefenceFlag("gamma", t.Protocol); err != nil {
			return nil, err
		}
		t.Gamma = *c.Gamma
	}
	if c.Rent != nil {
		if err := t.NeedsRent("--rent"); err != nil {
			return nil, err
		}
		t.Rent = c.Rent
	}
	if c.RentBlocks != nil {
		if err := t.NeedsRent("--rentblocks"); err != nil && *c.RentBlocks {
			return nil, err
		}
		t.NoRentBlocks = !*c.RentBlocks
	}
	text, err := t.YAML()
	if err != nil {
		return nil, err
	}
	return topology.Parse("topology", text)
}

func (c Config) openOrCreate() (*Network, error) {
	layout, err := netdir.Load(c.Dir)
	switch {
	case errors.Is(err, netdir.ErrNoNetwork):
		err = c.create()
	case err != nil:
	case layout.External:
		err = errExternal
	case !layout.Provisioned:
		// An earlier Up failed or was killed, and only its logs were worth keeping.
		if err = erase(layout); err == nil {
			err = c.create()
		}
	}
	if err != nil {
		return nil, err
	}
	n, err := Open(c.Dir)
	if err != nil {
		return nil, err
	}
	n.config = c
	wanted, err := c.wanted(n.Topology)
	if err != nil {
		return nil, err
	}
	if how := difference(n.Topology, wanted); how != "" {
		return nil, fmt.Errorf("%s holds %w (%s): use it with a plain `gpnet up`, delete it with `gpnet down --wipe`, or choose another --dir",
			c.Dir, ErrDifferent, how)
	}
	return n, nil
}

func difference(stored, wanted *topology.Topology) string {
	switch {
	case stored.Protocol != wanted.Protocol:
		return fmt.Sprintf("protocol %v, not %v", stored.Protocol, wanted.Protocol)
	case stored.Gamma != wanted.Gamma:
		return fmt.Sprintf("gamma %v, not %v", stored.Gamma, wanted.Gamma)
	case stored.Rho() != wanted.Rho():
		return fmt.Sprintf("rent %v, not %v", stored.Rho(), wanted.Rho())
	case stored.RentBlocks() != wanted.RentBlocks():
		return fmt.Sprintf("rentblocks %v, not %v", stored.RentBlocks(), wanted.RentBlocks())
	case len(stored.Nodes) != len(wanted.Nodes):
		return fmt.Sprintf("%d nodes, not %d", len(stored.Nodes), len(wanted.Nodes))
	case !sameText(stored, wanted):
		return "other names, channels or options"
	}
	return ""
}

func sameText(a, b *topology.Topology) bool {
	// Both have been parsed, so both can be written.
	textA, _ := a.YAML()
	textB, _ := b.YAML()
	return bytes.Equal(textA, textB)
}

func (c Config) create() error {
	t, err := c.Plan()
	if err != nil {
		return err
	}
	layout := &netdir.Network{Dir: c.Dir}
	for _, node := range t.Nodes {
		layout.Nodes = append(layout.Nodes, netdir.Node{Name: node.Name})
	}
	for _, path := range ownFiles(layout) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s is in the way of a new network: move it, or choose another --dir", path)
		}
	}
	if err := Describe(layout, t); err != nil {
		return err
	}
	_, err = regtest.Prepare(regtest.Config{Dir: filepath.Join(c.Dir, Btcd)})
	return err
}

func (n *Network) bringUp(ctx context.Context, stopped []string) error {
	tell, fresh := n.config.Narrator, !n.snapshot().Provisioned
	switch {
	case len(stopped) == 0:
		tell.Step("The network in %s is already running", n.Dir)
		return n.launch(ctx, nil) // an earlier release started it with no keeper
	case fresh:
		tell.Step("Starting btcd and %d nodes (%v, %s)", len(n.nodes), n.Topology.Protocol, Rates(n.Topology))
	case len(stopped) > len(n.nodes):
		tell.Step("Resuming the network in %s", n.Dir)
	default:
		tell.Step("The network in %s is running without %s: starting what is missing", n.Dir, strings.Join(stopped, ", "))
	}
	if err := n.launch(ctx, stopped); err != nil {
		return err
	}
	if !fresh {
		return n.rejoin(ctx, stopped)
	}
	return n.Watch(ctx, n.Provision)
}

// Down stops every process of the network in dir, which is as for Open. With
// erase it also deletes the network's files, and no others. It returns how
// many processes were running.
func Down(ctx context.Context, dir string, erase bool) (stopped int, err error) {
	return Config{Dir: dir}.Down(ctx, erase)
}

// Down is the function Down for Dir, with its slow steps told to Narrator.
func (c Config) Down(ctx context.Context, wipe bool) (stopped int, err error) {
	layout, err := netdir.Load(c.Dir)
	if err != nil {
		return 0, err
	}
	if layout.External {
		return 0, errExternal
	}
	unlock, err := lock(ctx, layout.Dir, c.Narrator)
	if err != nil {
		return 0, err
	}
	defer unlock()
	// Whoever held the lock may have replaced the network.
	if layout, err = netdir.Load(layout.Dir); err != nil {
		return 0, err
	}
	for _, name := range processNames(layout) {
		if process(layout, name).PID() != 0 {
			stopped++
		}
	}
	if !wipe {
		return stopped, stop(ctx, layout, processNames(layout), c.Narrator)
	}
	// Without ./.gpnet, the same command once more would delete ~/.gpnet.
	if err = erase(layout); err == nil && !netdir.Shadows(layout.Dir) {
		_ = syscall.Rmdir(layout.Dir) // it stays if it holds anything else, or is a link
	}
	return stopped, err
}
