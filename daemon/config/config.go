// Package config holds a daemon's settings, and reads them from flags, the
// environment and a file, in that order of precedence.
package config

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/reputation"
	"github.com/htlc-gp/gpd/penalty"
)

// Regtest is the only network.
const Regtest = "regtest"

// Config is everything that an operator can set.
type Config struct {
	DataDir        string
	Alias          string
	AllowMisbehave bool
	// Restored says that DataDir comes from a backup.
	Restored bool

	Peers      Peers
	RPC        RPC
	Metrics    Metrics
	Btcd       Btcd
	Chain      Chain
	Payments   Payments
	Rent       Rent
	Reputation Reputation
	Policy     Policy
	Channels   Channels
	Log        Log
}

// Peers is about links to other nodes.
type Peers struct {
	Listen string
	// ExternalAddr is what the node announces. Empty means the address that
	// Listen was bound to.
	ExternalAddr string
	// Timeout is how long a round may go unanswered.
	Timeout time.Duration
	// Delay holds back each frame that the node sends.
	Delay time.Duration
}

// RPC is about the control API.
type RPC struct {
	Listen string
	// ExtraDomains are more names or IP addresses for the TLS certificate.
	ExtraDomains []string
}

// Metrics is about the Prometheus listener, which is off if Listen is empty.
type Metrics struct {
	Listen string
	Pprof  bool
}

// Btcd says how to reach the chain.
type Btcd struct {
	Host     string
	User     string
	Password string
	CertPath string
}

// Chain is about transactions.
type Chain struct {
	Network       string
	Confirmations penalty.Blocks
	SatPerVByte   uint32
	// ReserveSatPerVByte is the rate at which the wallet must be able to claim every contract.
	ReserveSatPerVByte uint32
}

// FeeRate is SatPerVByte in the unit that transactions are built with.
func (c Chain) FeeRate() channel.FeeRate { return channel.FeeRate(c.SatPerVByte * 250) }

// ReserveFeeRate is ReserveSatPerVByte in that unit.
func (c Chain) ReserveFeeRate() channel.FeeRate { return channel.FeeRate(c.ReserveSatPerVByte * 250) }

// LeastExpiry is the least safe Δ and final expiry at this depth: a deadline must
// outlast a commitment, a claim on it, and a reorg.
func (c Chain) LeastExpiry() penalty.Blocks { return max(MinExpiry, 3*c.Confirmations) }

// Payments is about how payments are locked.
type Payments struct {
	Protocol    channel.Protocol
	Gamma       penalty.Gamma
	FinalExpiry penalty.Blocks
	// DepositTimeout (δ) is how long a payee waits for the payment.
	DepositTimeout time.Duration
	// Upfront and Zeta count only in a protocol that has them. Zeta then sets Gamma.
	Upfront penalty.Upfront
	Zeta    penalty.Zeta
}

// Policy is what the node asks for forwarding over a new channel.
type Policy struct {
	BaseFee     penalty.MSat
	FeePPM      uint32
	ExpiryDelta penalty.Blocks // Δ
}

// Channels holds the terms that the node asks of a new channel.
type Channels struct {
	ToSelfDelay     uint16
	MaxLocks        uint32
	MaxDust         penalty.Sat
	DepositMultiple uint32
	DepositShare    uint32 // percent
	MaxContribution penalty.Sat
}

// Log is about the daemon's log.
type Log struct {
	Level  slog.Level
	Format string // "text" or "json"
}

// Logger writes to w. Both formats escape control characters.
func (l Log) Logger(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: l.Level}
	if l.Format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// Default is the configuration when nothing is set.
func Default() Config {
	return Config{
		DataDir: "~/.gpd",
		Peers:   Peers{Listen: "127.0.0.1:9735", Timeout: 30 * time.Second},
		RPC:     RPC{Listen: "127.0.0.1:10009"},
		Btcd:    Btcd{Host: "127.0.0.1:18334", CertPath: btcdCert(runtime.GOOS)},
		Chain:   Chain{Network: Regtest, Confirmations: 3, SatPerVByte: 2, ReserveSatPerVByte: 100},
		Payments: Payments{
			Protocol:       channel.HTLCGP,
			Gamma:          penalty.DefaultGamma,
			FinalExpiry:    penalty.DefaultFinalExpiry,
			DepositTimeout: 30 * time.Second,
			Upfront:        penalty.DefaultUpfront,
			Zeta:           penalty.DefaultZeta(),
		},
		Rent:       Rent{Rate: penalty.DefaultRho, MaxBurn: BurnCap{PPM: penalty.DefaultBurnShare}, Allowance: 100},
		Reputation: Reputation(reputation.Default()),
		Policy: Policy{
			BaseFee:     penalty.DefaultBaseFee,
			FeePPM:      penalty.DefaultFeePPM,
			ExpiryDelta: penalty.DefaultExpiryDelta,
		},
		Channels: Channels{
			ToSelfDelay:     144,
			MaxLocks:        channel.MaxLocks,
			MaxDust:         5000,
			DepositMultiple: penalty.DefaultDepositMultiple,
			DepositShare:    50,
		},
		Log: Log{Level: slog.LevelInfo, Format: "text"},
	}
}

// btcdCert is where btcd writes its certificate on a system.
func btcdCert(system string) string {
	if system == "darwin" {
		return "~/Library/Application Support/Btcd/rpc.cert"
	}
	return "~/.btcd/rpc.cert"
}

// ExpandHome replaces a leading ~, which no shell has expanded in a file or
// after "--flag=".
func ExpandHome(path string) (string, error) {
	if path != "~" && (len(path) < 2 || path[0] != '~' || !os.IsPathSeparator(path[1])) {
		return path, nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, path[1:]), err
}
