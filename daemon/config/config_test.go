package config

import (
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// load runs the loader on a data directory whose gpd.conf holds file.
func load(t *testing.T, file string, env map[string]string, args ...string) (*Config, error) {
	t.Helper()
	dir := t.TempDir()
	if file != "" {
		require.NoError(t, os.WriteFile(filepath.Join(dir, FileName), []byte(file), 0o600))
	}
	flags := pflag.NewFlagSet("gpd", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	loader := Bind(flags)
	if err := flags.Parse(append([]string{"--datadir", dir}, args...)); err != nil {
		return nil, err
	}
	return loader.Load(func(name string) string { return env[name] })
}

func TestDefaultsAreTheProtocols(t *testing.T) {
	c, err := load(t, "", nil)
	require.NoError(t, err)
	require.Equal(t, Payments{channel.HTLCGP, 1_000_000, 40, 30 * time.Second, 10_000, penalty.Zeta{Least: 25_000_000, Cap: 250_000_000}}, c.Payments)
	require.Equal(t, Policy{BaseFee: 1000, FeePPM: 1, ExpiryDelta: 40}, c.Policy)
	require.EqualValues(t, 144, c.Channels.ToSelfDelay)
	require.Equal(t, "127.0.0.1:10009", c.RPC.Listen)
	require.Equal(t, channel.FeeRate(500), c.Chain.FeeRate())
	require.False(t, c.AllowMisbehave)
}

func TestFlagsBeatEnvironmentBeatsFile(t *testing.T) {
	file := "alias = file\nfeeppm = 7\nbtcd.rpcuser = file\ntlsextradomain = a\ntlsextradomain = b\n"
	env := map[string]string{"GPD_ALIAS": "env", "GPD_BTCD_RPCUSER": "env", "GPD_BASEFEE_MSAT": "2sat", "GPD_ALLOWMISBEHAVE": "1"}
	c, err := load(t, file, env, "--alias", "flag")
	require.NoError(t, err)
	require.Equal(t, "flag", c.Alias)
	require.Equal(t, "env", c.Btcd.User)
	require.Equal(t, Policy{BaseFee: 2000, FeePPM: 7, ExpiryDelta: 40}, c.Policy)
	require.Equal(t, []string{"a", "b"}, c.RPC.ExtraDomains)
	require.True(t, c.AllowMisbehave)

	c, err = load(t, file, nil, "--tlsextradomain", "c")
	require.NoError(t, err)
	require.Equal(t, []string{"c"}, c.RPC.ExtraDomains)
}

const sample = "[Application Options]\n; a comment\n\nAlias = \"Zoë #1\"\nmaxdust=10k\n  gamma = 1e-4\nrpclisten = 10010\n"

func TestEncodingsGiveTheSameConfig(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+crlf)))
	require.NoError(t, err)
	for _, file := range []string{sample, crlf, "\ufeff" + sample, string(wide)} {
		c, err := load(t, file, nil)
		require.NoError(t, err)
		require.Equal(t, "Zoë #1", c.Alias)
		require.Equal(t, penalty.Sat(10_000), c.Channels.MaxDust)
		require.Equal(t, penalty.Gamma(100_000), c.Payments.Gamma)
		require.Equal(t, "127.0.0.1:10010", c.RPC.Listen)
	}
}

func TestMistakesInTheFileNameTheirLine(t *testing.T) {
	for file, want := range map[string]string{
		"# one\n\ngama = 0.1":      `gpd.conf:3: unknown key "gama"; did you mean "gamma"?`,
		"colour = red":             `gpd.conf:1: unknown key "colour"`,
		"alias = a\nalias = b":     "gpd.conf:2: alias is already set on line 1",
		"\nbtcd.rpcpass hunter2":   "gpd.conf:2: expected key = value",
		"timelockdelta = 17":       `gpd.conf:1: timelockdelta = "17": must be a whole number from 18 to 2016`,
		"feeppm = overridden, bad": `gpd.conf:1: feeppm = "overridden, bad": must be a whole number from 0 to 1000000`,
		"alias = dave  # checked":  "gpd.conf:1: alias: a comment needs a line of its own; if # or ; is part of the value, put the value in quotes",
		"config = other":           "gpd.conf:1: config cannot be set in the file itself",
	} {
		_, err := load(t, file, nil, "--feeppm", "5")
		require.Error(t, err, file)
		require.Equal(t, want, filepath.Base(err.Error()))
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for args, want := range map[string]string{
		"--network=mainnet":                  "regtest only",
		"--finalexpiry=17":                   "from 18 to 2016",
		"--gamma=2":                          "between 0 and 1",
		"--protocol=ptlc":                    "unknown protocol",
		"--listen=localhost":                 "host:port",
		"--rpclisten=127.0.0.1:70000":        "host:port",
		"--deposittimeout=30":                "such as 30s",
		"--peerdelay=11s":                    "from 0 to 10s",
		"--peerdelay=-1ms":                   "from 0 to 10s",
		"--maxdust=1500msat":                 "whole number of satoshis",
		"--confirmations=14":                 "at least 42",
		"--toselfdelay=3":                    "more than confirmations",
		"--pprof":                            "needs metricslisten",
		"--config=no-such-file":              "no-such-file",
		"--alias=" + strings.Repeat("é", 17): "32 bytes",
	} {
		_, err := load(t, "", nil, args)
		require.ErrorContains(t, err, want, args)
	}
	_, err := load(t, "", map[string]string{"GPD_LOGFORMAT": "xml"})
	require.EqualError(t, err, `GPD_LOGFORMAT="xml": must be text or json`)
}

func TestHomeIsExpanded(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	c, err := load(t, "", nil, "--datadir=~/node", "--btcd.rpccert=~cert")
	require.NoError(t, err)
	require.Equal(t, filepath.Join(home, "node"), c.DataDir)
	require.Equal(t, "~cert", c.Btcd.CertPath)
}

// The folders are those of btcutil.AppDataDir, which answers only for this system.
func TestDefaultCertificateIsWhereBtcdWritesIt(t *testing.T) {
	require.Equal(t, "~/Library/Application Support/Btcd/rpc.cert", btcdCert("darwin"))
	require.Equal(t, "~/.btcd/rpc.cert", btcdCert("linux"))
}

func FuzzFile(f *testing.F) {
	f.Add(sample)
	f.Add("tlsextradomain = \"\n=\n[")
	f.Fuzz(func(t *testing.T, text string) {
		loader := Bind(pflag.NewFlagSet("", pflag.ContinueOnError))
		line, err := loader.applyFile(text)
		require.Equal(t, err != nil, line > 0)
		require.GreaterOrEqual(t, loader.config.Policy.ExpiryDelta, MinExpiry)
	})
}

func TestReferenceHasEverySetting(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	var settings, documented []string
	Bind(pflag.NewFlagSet("", pflag.ContinueOnError)).settings.VisitAll(func(flag *pflag.Flag) {
		settings = append(settings, flag.Name)
	})
	for _, match := range regexp.MustCompile("`--([a-z.-]+)`").FindAllStringSubmatch(string(page), -1) {
		documented = append(documented, match[1])
	}
	require.ElementsMatch(t, settings, documented)
}

func TestRentSettings(t *testing.T) {
	c, err := load(t, "protocol = htlc-gp-rent\n", nil)
	require.NoError(t, err)
	require.Equal(t, Rent{Rate: 200, MaxBurn: BurnCap{PPM: 10_000}, Allowance: 100}, c.Rent)
	require.EqualValues(t, 10_000, c.Payments.Gamma)

	c, err = load(t, "gamma = 0.001\nmaxburn = 0.25 %\n", map[string]string{"GPD_PROTOCOL": "htlc-gp-rent"}, "--rent", "1e-6", "--rentblocks")
	require.NoError(t, err)
	require.Equal(t, Rent{Rate: 1000, Blocks: true, MaxBurn: BurnCap{PPM: 2500}, Allowance: 100}, c.Rent)
	require.EqualValues(t, 1_000_000, c.Payments.Gamma, "a γ that was set stays, even if it is another protocol's default")

	c, err = load(t, "", nil, "--protocol", "htlc-gp-rent", "--maxburn", "50_000")
	require.NoError(t, err)
	require.Equal(t, BurnCap{Sat: 50_000}, c.Rent.MaxBurn)

	for _, bad := range []string{"0", "0%", "101%", "0.01", "1e1%", "%", "0.00001%"} {
		_, err = load(t, "", nil, "--protocol", "htlc-gp-rent", "--maxburn", bad)
		require.ErrorContains(t, err, "must be a share of the capacity", bad)
	}
	_, err = load(t, "rent = 0.000001\n", nil)
	require.EqualError(t, err, "rent needs protocol htlc-gp-rent, and the protocol is htlc-gp")
}

func TestDefenceSettings(t *testing.T) {
	c, err := load(t, "protocol = htlc-gp-zeta\nzeta = 0.0625\n", nil, "--finalexpiry", "100", "--timelockdelta", "100")
	require.NoError(t, err)
	require.Equal(t, "0.000025", c.Payments.Gamma.String(), "the authors have 0.00025 for a block")

	for complaint, args := range map[string][]string{
		"gamma cannot be set under htlc-gp-zeta":          {"--protocol", "htlc-gp-zeta", "--gamma", "0.001"},
		"must be above 0, and at most zetacap":            {"--protocol", "htlc-gp-zeta", "--zeta", "0.5"},
		"zetacap needs protocol htlc-gp-zeta":             {"--zetacap", "0.5"},
		"upfrontfee needs protocol upfront or reputation": {"--protocol", "htlc", "--upfrontfee", "2%"},
		"generalbucket needs protocol reputation":         {"--protocol", "upfront", "--generalbucket", "50"},
		"are more than 100 percent":                       {"--protocol", "reputation", "--generalbucket", "90"},
	} {
		_, err := load(t, "", nil, args...)
		require.ErrorContains(t, err, complaint)
	}
}
