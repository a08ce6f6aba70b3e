package compose

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

type service struct {
	Build *struct {
		Context string
		Args    map[string]string
	}
	Ports       []string
	Environment map[string]string
	DependsOn   map[string]struct{ Condition string } `yaml:"depends_on"`
}

func services(t *testing.T, network *topology.Topology, source string) map[string]service {
	t.Helper()
	text, err := File(network, source)
	require.NoError(t, err)
	var file struct{ Services map[string]service }
	require.NoError(t, yaml.Unmarshal(text, &file))
	return file.Services
}

func parse(t *testing.T, text string) *topology.Topology {
	t.Helper()
	network, err := topology.Parse("test", []byte(text))
	require.NoError(t, err)
	return network
}

func source(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../..", name))
	require.NoError(t, err)
	return string(text)
}

// crowded has as many channels as a large cut of a real graph.
func crowded(t *testing.T, channels int) *topology.Topology {
	network := parse(t, `{nodes: [a, b], channels: [{nodes: [a, b], policies: {
		a: {base_fee_msat: 1, fee_ppm: 2, time_lock_delta: 40, min_msat: 1000, max_msat: 9000000},
		b: {base_fee_msat: 1, fee_ppm: 2, time_lock_delta: 40, min_msat: 1000, max_msat: 9000000}}}]}`)
	network.Channels = slices.Repeat(network.Channels, channels)
	return network
}

func TestCheckedInFileIsCurrent(t *testing.T) {
	text, err := File(topology.Default(), ".")
	require.NoError(t, err)
	require.Equal(t, string(text), source(t, "docker-compose.yml"), "run `make compose`")
}

func TestBuildImageIsTheGoOfGoMod(t *testing.T) {
	image := "golang:" + regexp.MustCompile(`(?m)^go (\d+\.\d+)`).FindStringSubmatch(source(t, "go.mod"))[1]
	require.Contains(t, source(t, "Dockerfile"), "\nARG BUILD_IMAGE="+image+"\n")
	require.Equal(t, "${GPD_BUILD_IMAGE:-"+image+"}", services(t, topology.Default(), ".")["btcd"].Build.Args["BUILD_IMAGE"])
}

func TestAnyTopologyReachesTheContainers(t *testing.T) {
	networks := map[string]*topology.Topology{
		"crowded": crowded(t, 700),
		"rent":    parse(t, "{protocol: htlc-gp-rent, rent: 1e-6, rentblocks: false, options: {maxburn: 2%}, nodes: [a]}"),
		"awkward": parse(t, `{nodes: ["no", "null", ui, setup, a-b, {name: a_b, misbehave: withhold, options: {alias: "${HOME} $$ γ #"}}]}`),
	}
	for _, name := range topology.Examples() {
		var err error
		networks[name], _, err = topology.Load(name, 0)
		require.NoError(t, err)
	}
	for name, network := range networks {
		t.Run(name, func(t *testing.T) {
			all := services(t, network, ".")
			got, err := topologyFrom(func(variable string) string {
				value := all["btcd"].Environment[variable]
				require.Less(t, len(variable+"="+value), 128<<10)
				require.NotContains(t, strings.ReplaceAll(value, "$$", ""), "$", "Compose would substitute it")
				return strings.ReplaceAll(value, "$$", "$")
			})
			require.NoError(t, err)
			require.Equal(t, network, got)

			require.Len(t, all, len(network.Nodes)+3)
			for _, node := range network.Nodes {
				require.Equal(t, "service_healthy", all[node.Name].DependsOn["btcd"].Condition)
				require.Equal(t, "service_healthy", all["gpnet.setup"].DependsOn[node.Name].Condition)
			}
			for name, s := range all {
				require.Equal(t, name == "btcd", s.Build != nil, "the image is built once")
				for _, port := range s.Ports {
					require.Regexp(t, `^127\.0\.0\.1:\$\{GPNET_PORT\w*:-\d+\}:\d+$`, port)
				}
			}
		})
	}
}

func TestFileQuotesTheSource(t *testing.T) {
	require.Equal(t, `../my "gpd": $$1`, services(t, topology.Default(), `../my "gpd": $1`)["btcd"].Build.Context)
}

func TestFileRefusesWhatNoContainerCouldStartWith(t *testing.T) {
	_, err := File(crowded(t, 5000), ".")
	require.ErrorIs(t, err, ErrTooLarge)
	_, err = File(&topology.Topology{}, ".")
	require.Error(t, err)
	_, err = File(parse(t, "nodes: [a, localhost]"), ".")
	require.ErrorContains(t, err, "rename that node")
}

func TestPrepareKeepsANetworkAndRefusesAnother(t *testing.T) {
	dir := t.TempDir()
	first, err := prepare(dir, topology.Default())
	require.NoError(t, err)
	layout, err := netdir.Load(dir)
	require.NoError(t, err)
	layout.Provisioned = true
	require.NoError(t, layout.Save())

	again, err := prepare(dir, topology.Default())
	require.NoError(t, err)
	require.Equal(t, first, again)
	_, err = prepare(dir, parse(t, "nodes: [a, b]"))
	require.ErrorIs(t, err, devnet.ErrDifferent)
	after, err := netdir.Load(dir)
	require.NoError(t, err)
	require.Equal(t, layout, after)

	other, err := prepare(t.TempDir(), topology.Default())
	require.NoError(t, err)
	require.NotEqual(t, first.Password, other.Password)
}

func TestPrepareFinishesAFirstStartThatWasCutShort(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, (&netdir.Network{Dir: dir, External: true}).Save())
	_, err := prepare(dir, topology.Default())
	require.NoError(t, err)
	network, err := devnet.Open(dir)
	require.NoError(t, err)
	defer network.Close()
	require.Len(t, network.Nodes(), 4)
}

func TestNodeEnvironment(t *testing.T) {
	dir := t.TempDir()
	_, err := prepare(dir, parse(t, "{protocol: htlc-gp-rent, rent: 1e-6, options: {loglevel: warn, maxdust: 7}, nodes: [a, b]}"))
	require.NoError(t, err)
	btcd, err := regtest.Load(filepath.Join(dir, "btcd"))
	require.NoError(t, err)
	network, err := devnet.Open(dir)
	require.NoError(t, err)
	defer network.Close()

	env, err := nodeEnvironment(network, "b", []string{"GPD_LOGLEVEL=debug"})
	require.NoError(t, err)
	require.Subset(t, env, []string{
		"GPD_LOGLEVEL=debug", "GPD_MAXDUST=7", "GPD_EXTERNALADDR=b:9735", "GPD_BTCD_RPCHOST=btcd:18334", "GPD_BTCD_RPCPASS=" + btcd.Password,
		"GPD_PROTOCOL=htlc-gp-rent", "GPD_GAMMA=0.00001", "GPD_RENT=0.000001", "GPD_RENTBLOCKS=true",
	})
	require.NotContains(t, env, "GPD_LOGLEVEL=warn")
	_, err = nodeEnvironment(network, "c", nil)
	require.ErrorContains(t, err, `unknown node "c"`)
}
