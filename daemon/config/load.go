package config

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/internal/textfile"
)

const (
	// FileName is the configuration file's name in the data directory.
	FileName = "gpd.conf"

	maxFileSize = 1 << 20
)

// Loader gathers a Config from its three sources.
type Loader struct {
	config   Config
	file     string
	settings *pflag.FlagSet
}

// Bind adds every setting to flags. Call Load once they are parsed.
func Bind(flags *pflag.FlagSet) *Loader {
	l := &Loader{config: Default(), settings: pflag.NewFlagSet("gpd", pflag.ContinueOnError)}
	l.settings.SortFlags, flags.SortFlags = false, false
	l.settings.StringVar(&l.file, "config", "", "configuration `file` (default: "+FileName+" in the data directory)")
	l.config.define(l.settings)
	flags.AddFlagSet(l.settings)
	return l
}

// EnvName is the environment variable for a flag: btcd.rpchost has GPD_BTCD_RPCHOST.
func EnvName(flag string) string {
	return "GPD_" + strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(flag))
}

// Load fills what no flag has set from the environment, then from the file, and
// checks the result. getenv is os.Getenv, and an empty variable counts as unset.
func (l *Loader) Load(getenv func(string) string) (*Config, error) {
	if err := l.readEnvironment(getenv); err != nil {
		return nil, err
	}
	if err := l.readFile(); err != nil {
		return nil, err
	}
	c := &l.config
	if err := l.checkRent(); err != nil {
		return nil, err
	}
	if err := l.resolvePayments(); err != nil {
		return nil, err
	}
	for _, path := range []*string{&c.DataDir, &c.Btcd.CertPath} {
		var err error
		if *path, err = ExpandHome(*path); err != nil {
			return nil, fmt.Errorf("cannot expand ~, so give datadir and btcd.rpccert in full: %w", err)
		}
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	return c, nil
}

func (l *Loader) readEnvironment(getenv func(string) string) (err error) {
	l.settings.VisitAll(func(flag *pflag.Flag) {
		text := getenv(EnvName(flag.Name))
		if flag.Changed || text == "" || err != nil {
			return
		}
		if err = flag.Value.Set(text); err != nil {
			err = fmt.Errorf("%s=%q: %w", EnvName(flag.Name), text, err)
		}
		flag.Changed = true
	})
	return err
}

func (l *Loader) readFile() error {
	path := l.file
	if path == "" {
		path = filepath.Join(l.config.DataDir, FileName)
	}
	path, err := ExpandHome(path)
	if err != nil {
		return fmt.Errorf("cannot expand ~, so give datadir and config in full: %w", err)
	}
	text, err := textfile.Read(path, maxFileSize)
	if l.file == "" && errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot read the configuration: %w", err)
	}
	if line, err := l.applyFile(string(text)); err != nil {
		return fmt.Errorf("%s:%d: %w", path, line, err)
	}
	return nil
}

// check finds settings that are each allowed but do not go together.
func (c *Config) check() error {
	if least := c.Chain.LeastExpiry(); min(c.Policy.ExpiryDelta, c.Payments.FinalExpiry) < least {
		return fmt.Errorf("confirmations %d needs timelockdelta and finalexpiry of at least %d", c.Chain.Confirmations, least)
	}
	switch {
	case uint32(c.Channels.ToSelfDelay) <= uint32(c.Chain.Confirmations):
		return fmt.Errorf("toselfdelay %d must be more than confirmations %d", c.Channels.ToSelfDelay, c.Chain.Confirmations)
	case c.Policy.BaseFee > MaxBaseFee:
		return fmt.Errorf("basefee-msat must be at most %d", MaxBaseFee)
	case c.Reputation.General+c.Reputation.Congestion > 100:
		return fmt.Errorf("generalbucket %d and congestionbucket %d are more than 100 percent", c.Reputation.General, c.Reputation.Congestion)
	case c.Metrics.Pprof && c.Metrics.Listen == "":
		return errors.New("pprof needs metricslisten")
	case c.DataDir == "":
		return errors.New("datadir is empty")
	}
	return nil
}
