package labfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

const least = "topology: line\nduration: 2h\ntraffic: {per_hour: 300}\n"

// load reads text from a directory that also holds net.yaml.
func load(t *testing.T, text string) (*File, error) {
	t.Helper()
	dir := t.TempDir()
	const net = "protocol: htlc-gp-rent\noptions: {maxburn: 3%, maxlocks: 9}\nnodes: [a, {name: b, options: {toselfdelay: 4, finalexpiry: 99}}]\nchannels: [[a, b]]\n"
	require.NoError(t, os.WriteFile(filepath.Join(dir, "net.yaml"), []byte(net), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "f"), []byte(text), 0o600))
	return Load(filepath.Join(dir, "f"))
}

func mustLoad(t *testing.T, text string) *File {
	t.Helper()
	file, err := load(t, text)
	require.NoError(t, err)
	require.Len(t, file.Swept, len(file.Specs))
	return file
}

func TestDefaults(t *testing.T) {
	line, err := topology.Example("line")
	require.NoError(t, err)
	file := mustLoad(t, least)
	require.Equal(t, least, file.Text)
	require.Nil(t, file.Swept[0])
	require.Equal(t, line.Channels, file.Specs[0].Topology.Channels)
	require.Equal(t, []lab.Spec{{
		Topology: file.Specs[0].Topology, Network: "line", Defence: lab.Choice{Kind: "htlc-gp"}, Dir: filepath.Dir(file.Path),
		Traffic: lab.Traffic{PerHour: 300, Min: 1_000_000, Max: 100_000_000, Attempts: 5},
		Attack:  lab.Attack{Choice: lab.Choice{Kind: "none"}}, Seed: 1,
		Duration: 2 * time.Hour, History: lab.DefaultHistory, BlockInterval: 10 * time.Minute,
	}}, file.Specs)
}

func TestEverySetting(t *testing.T) {
	file := mustLoad(t, `
topology: line
defense: {kind: HTLC-GP-Rent, rent: 2e-6, gamma: 0.002, maxburn: 2%}
duration: 2w
warmup: 1d12h
history: 0.5d
block_interval: 90s
delay: 50ms
seed: 0
traffic: {per_hour: 0.5, min: 1500msat, max: 2k, spread: uniform, payers: [alice, Alice, bob], payees: bob, attempts: 2, psi_msat: 0}
attack: {kind: slot-jam, victim: Dave, targets: [charlie, alice], budget: 1m, hold: 1h, amount: 354, exits: 3, speed: fast, duration: 3h}
`)
	s := file.Specs[0]
	flags := devnet.NodeOptions(s.Topology, "bob")
	require.Equal(t, []string{"htlc-gp-rent", "0.000002", "0.002", "2%", "false"},
		[]string{flags["protocol"], flags["rent"], flags["gamma"], flags["maxburn"], flags["rentblocks"]})
	require.Equal(t, lab.Spec{
		Topology: s.Topology, Network: "line", Dir: filepath.Dir(file.Path),
		Defence: lab.Choice{Kind: "htlc-gp-rent", Settings: map[string]string{"rent": "2e-6", "gamma": "0.002", "maxburn": "2%"}},
		Traffic: lab.Traffic{
			PerHour: 0.5, Min: 1500, Max: 2_000_000, Uniform: true,
			Payers: []string{"alice", "alice", "bob"}, Payees: []string{"bob"}, Attempts: 2, Psi: new(penalty.MSat(0)),
		},
		Attack: lab.Attack{
			Choice: lab.Choice{Kind: "slot-jam", Settings: map[string]string{
				"victim": "Dave", "targets": "charlie,alice", "budget": "1m", "hold": "1h", "amount": "354", "exits": "3", "speed": "fast", "duration": "3h",
			}},
			Victim: "dave", Targets: []string{"charlie", "alice"}, Budget: 1_000_000, Hold: time.Hour, Amount: 354_000, Exits: 3, Fast: true,
		},
		Duration: 3 * time.Hour, Warmup: 36 * time.Hour, History: 12 * time.Hour, BlockInterval: 90 * time.Second, Delay: 50 * time.Millisecond,
	}, s)
}

func TestSweepsComeInAFixedOrder(t *testing.T) {
	file := mustLoad(t, `
attack: [none, {kind: timeout, hold: [1m, 2m]}]
defence: [htlc, {kind: htlc-gp-rent, rent: [2e-7, 2e-6]}]
seed: [7, 3]
traffic: [{per_hour: 1, min: 1k}, {per_hour: 1, payers: [[alice], [alice, bob]]}]
duration: 1h
topology: [line, diamond]
`)
	var want, got []string
	for _, network := range []string{"line", "diamond"} {
		for _, payers := range []string{"all", "alice", "alice,bob"} {
			for _, seed := range []string{"7", "3"} {
				for _, defence := range []string{"htlc 0", "htlc-gp-rent 0.0000002", "htlc-gp-rent 0.000002"} {
					for _, attack := range []string{"none 0s", "timeout 1m0s", "timeout 2m0s"} {
						want = append(want, fmt.Sprintf("%s map[traffic.payers:%s] %s %s %s", network, payers, seed, defence, attack))
					}
				}
			}
		}
	}
	for i, s := range file.Specs {
		got = append(got, fmt.Sprintf("%s %v %d %v %v %s %v", s.Network, file.Swept[i], s.Seed, s.Topology.Protocol, s.Topology.Rho(), s.Attack.Kind, s.Attack.Hold))
	}
	require.Equal(t, want, got)
}

func TestAttackWithItsOwnDurationIsPlayedOnce(t *testing.T) {
	file := mustLoad(t, strings.Replace(least, "2h", "[1d, 2d]", 1)+"attack: [timeout, {kind: sink, duration: 24h}]")
	require.Equal(t, []map[string]string{{"duration": "1d"}, {"duration": "1d"}, {"duration": "2d"}}, file.Swept)
	require.Equal(t, "sink", file.Specs[1].Attack.Kind)
}

func TestDefencesDoNotLeakIntoEachOther(t *testing.T) {
	specs := mustLoad(t, strings.Replace(least, "line", "net.yaml", 1)+"defence: [{maxlocks: 5}, htlc-gp, htlc-gp-rent]").Specs
	require.Equal(t, topology.Options{"maxburn": "3%", "maxlocks": "5"}, specs[0].Topology.Options)
	require.Equal(t, "htlc-gp-rent", specs[0].Defence.Kind)
	require.Equal(t, topology.Options{"maxlocks": "9"}, specs[1].Topology.Options)
	require.Equal(t, channel.HTLCGP, specs[1].Topology.Protocol)
	require.Equal(t, penalty.DefaultGamma, specs[1].Topology.Gamma)
	require.Equal(t, topology.Options{"maxburn": "3%", "maxlocks": "9"}, specs[2].Topology.Options)
}

func TestAllWarmUpIfReputationDoes(t *testing.T) {
	warmups := func(text string) (all []time.Duration) {
		file := mustLoad(t, least+"defence: [upfront, reputation]\nattack: [sink, {kind: timeout, duration: 3d}]\n"+text)
		for i, s := range file.Specs {
			require.NotContains(t, file.Swept[i], "warmup")
			all = append(all, s.Warmup)
		}
		return all
	}
	require.Equal(t, []time.Duration{2 * time.Hour, 24 * time.Hour, 2 * time.Hour, 24 * time.Hour}, warmups(""))
	require.Zero(t, mustLoad(t, least+"defence: [upfront, htlc]").Specs[0].Warmup)
	require.Equal(t, []time.Duration{0, 0, 0, 0}, warmups("warmup: 0"))
}

func TestZetaSetsGamma(t *testing.T) {
	s := mustLoad(t, least+"defence: {kind: htlc-gp-zeta, zeta: 0.01, zetacap: 0.05, finalexpiry: 100, timelockdelta: 50}").Specs[0]
	gamma, err := strconv.ParseFloat(s.Topology.Gamma.String(), 64)
	require.NoError(t, err)
	// 2ζ² / (2ζD + Δ(k − ζ)) for each block of ten minutes.
	require.InEpsilon(t, 2*0.01*0.01/(2*0.01*100+50*0.04)/10, gamma, 1e-3)
}

func TestGraphsAreCutAndTakeAliases(t *testing.T) {
	graph := shareddata.Path(t, "graphs/jamln-50.json.gz")
	text := strings.Replace(least, "line", graph, 1)
	file := mustLoad(t, text+"attack: {kind: sink, victim: 22}\nseed: [1, 2]")
	require.Equal(t, "node-22", file.Specs[0].Attack.Victim)
	require.Contains(t, file.Notes, graph+": fee rates lowered to the maximum of 1000000 ppm: 5")
	require.Len(t, file.Notes, 2)

	file = mustLoad(t, text+"nodes: [5, 10]")
	require.Equal(t, []map[string]string{{"nodes": "5"}, {"nodes": "10"}}, file.Swept)
	require.Len(t, file.Specs[1].Topology.Nodes, 10)

	_, err := load(t, text+"nodes: 51")
	require.ErrorContains(t, err, "f:4: "+graph+": `nodes` must be from 2 to 50")
	_, err = load(t, text+"defence:\n  confirmations: 12")
	require.ErrorContains(t, err, "f:5: confirmations 12 needs a time_lock_delta of at least 36")
}

func TestMistakesNameTheirLine(t *testing.T) {
	hundred := "1"
	for i := 2; i <= 101; i++ {
		hundred += fmt.Sprintf(", %d", i)
	}
	// An empty first string adds to the file.
	for _, c := range [][3]string{
		{least, "", "f:1: the file is empty"},
		{least, "```yaml\n" + least + "```", "f:1: remove the ``` lines"},
		{least, "// mine\n" + least, "f:1: a comment begins with #"},
		{"duration: 2h\n", "", "f:1: duration is missing"},
		{"topology: line\n", "", "f:1: topology is missing"},
		{"line", "nowhere", "f:1: nowhere: no such file"},
		{"line", "[line, ./line]", "f:1: the list for topology has the same value twice"},
		{"line", "net.yaml\nattack: sink", "f:2: a victim needs two channels to forward, and no node"},
		{"line", "net.yaml\ndefence:\n  maxlocks: 1\n  confirmations: 4", "f:4: node b: toselfdelay 4 must be more than confirmations 4"},
		{"line", "net.yaml\ndefence: htlc-gp-zeta", "f:2: under this defence a and b would not connect"},
		{"2h", "14", `f:2: duration: "14" is not a time`},
		{"2h", "-1h", `f:2: duration: "-1h" is not a time`},
		{"2h", "2 months", `f:2: duration: "2 months" is not a time`},
		{"2h", "0s", "f:2: duration: must be above zero"},
		{"2h", "99999w", "is more than 50 years"},
		{"2h", "1000w", "f:2: a block every 10m0s for 1000w makes 1,008,000"},
		{"2h", "\n- 1d\n- 24h", "f:4: the list for duration has the same value twice: 1d and 24h"},
		{"300", "6e7", "f:3: 6e7 payments an hour for 2h are more than"},
		{"300", "nan", "f:3: per_hour: must be a number above zero"},
		{"300", "1,000", `f:3: "000" is not a key: a comma ends a value`},
		{": 300", ":300", "needs a space after its colon"},
		{"per_hour", "min", "f:3: traffic needs its rate"},
		{"per_hour", "per-hour", `did you mean "per_hour"?`},
		{"300", "1, max: 500", "f:3: min is 1,000 sat, which is above max, 500 sat"},
		{"300", "1, min: 1btc, max: 1btc", "the largest channel of line holds 20,000,000 sat"},
		{"300", "1, payers: bob, payees: [Bob]", "f:3: bob is the only payer and the only payee"},
		{"300", "1, payers: [[bob], []]", "f:3: the list for payers is empty"},
		{"300", "1, payees: alise", `did you mean "alice"?`},
		{"", "nodes: 3", "f:4: line: `nodes` cuts a graph"},
		{"", "delay: 15s", "f:4: with a delay of 15s, no answer comes within the peertimeout of 30s"},
		{"", "seed: []", "f:4: the list for seed is empty"},
		{"", "seed: &a [*a]", "f:4: the list for seed holds another list"},
		{"", "seed:\n- 1\n-", "f:6: the list for seed has an empty item"},
		{"", "seed: [" + hundred + "]\nattack: {kind: sink, exits: [" + hundred + "]}", "f:1: the lists multiply to 10,201 runs"},
		{"", "attack: {kind: sink, amount: [" + hundred + "], exits: [" + hundred + "]}", "f:4: the lists multiply to more than 10,000"},
		{"", "defence: htlc\ndefense: htlc", `f:5: "defence" appears twice`},
		{"", "defence: htlc-gp-rnt", `did you mean "htlc-gp-rent"?`},
		{"", "defence:\n- htlc\n- {kind: htlc}", "f:6: this defence repeats the one at line 5"},
		{"", "defence: {kind: htlc-gp-rent, rent: [2e-7, 0.0000002]}", "f:4: the list for rent has the same value twice"},
		{"", "defence:\n  kind: htlc\n  maxlocks: 3\n  maxburn: 2%", "f:7: maxburn needs protocol htlc-gp-rent"},
		{"", "defence:\n  kind: [htlc-gp-rent, htlc]\n  rent: 1e-6", "f:6: rent needs protocol htlc-gp-rent"},
		{"", "defence: {kind: htlc, gamma: 0.1}", "f:4: gamma needs a protocol with deposits"},
		{"", "defence: {kind: htlc-gp-zeta, gamma: 0.1}", "f:4: gamma cannot be set under htlc-gp-zeta"},
		{"", "defence:\n  kind: upfront\n  upfrontfee: 2%\n  generalbucket: 9", "f:7: generalbucket needs protocol reputation"},
		{"", "defence: reputaton", `did you mean "reputation"?`},
		{"", "defence: {htlc: {maxlocks: 1}}", "f:4: a defence names its protocol under kind"},
		{"", "defence: {maxlock: 1}", `did you mean "maxlocks"?`},
		{"", "defence: {datadir: x}", "f:4: gpnet sets datadir itself"},
		{"", "attack: slotjam", `did you mean "slot-jam"?`},
		{"", "attack: {victim: dave}", "f:4: an attack needs its kind"},
		{"", "attack: {kind: none, hold: 1m}", "f:4: hold needs an attacker"},
		{"", "attack: {kind: sink, speed: fast}", "f:4: speed is only for slot-jam"},
		{"", "attack: {kind: sink, budget: 199999}", "f:4: budget must be at least 200,000 sat"},
		{"", "attack: {kind: sink, budget: 1m, amount: 2m}", "which is above the budget"},
		{"", "attack: {kind: sink, exits: 501}", "f:4: exits must be a whole number from 1 to 500"},
		{"", "attack: {kind: sink, victim: bob}", "f:4: a victim needs two channels to forward, and bob has 1"},
		{"", "attack: {kind: sink, targets: bob}", "f:4: targets are a victim's neighbours"},
		{"", "attack:\n  kind: sink\n  victim: dave\n  targets:\n  - alice\n  - bob", "f:9: targets: dave has no channel with bob, only with alice, charlie"},
	} {
		text := least + c[1]
		if c[0] != "" {
			text = strings.Replace(least, c[0], c[1], 1)
		}
		_, err := load(t, text)
		require.ErrorContains(t, err, c[2], text)
	}
}
