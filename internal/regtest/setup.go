// Package regtest drives a btcd in regtest mode: its command line, mining, a
// faucet, and an archive of blocks, since btcd wipes its chain at every start.
//
// To start one, call Prepare, run Setup.Command after HideHome, then call
// Client.WaitReady and Client.Replay. Any later process needs only Load and NewClient.
package regtest

import (
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/durable"
	"github.com/htlc-gp/gpd/internal/selfsigned"
)

// The files in a btcd's directory.
const (
	setupFile   = "setup.json"
	configFile  = "btcd.conf"
	certFile    = "rpc.cert"
	keyFile     = "rpc.key"
	archiveFile = "blocks.archive"
	lockFile    = "chain.lock"
)

// Endpoint says how to reach a btcd.
type Endpoint = btcrpc.Endpoint

// Config says where a btcd lives.
type Config struct {
	// Dir holds its credentials, data and archive.
	Dir string
	// Listen is the RPC address. The default is a free port on loopback.
	Listen string
	// TLSNames are further names or addresses under which clients reach it.
	TLSNames []string
}

// Setup is a directory in which btcd can be started.
type Setup struct {
	Dir      string `json:"-"`
	Listen   string `json:"listen"`
	User     string `json:"user"`
	Password string `json:"password"`
}

// Prepare readies a directory. It keeps the credentials and the archive of an
// earlier run, and the certificate too if that covers the names.
func Prepare(cfg Config) (*Setup, error) {
	dir, err := filepath.Abs(cfg.Dir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Join(dir, "home"), 0o700); err != nil {
		return nil, err
	}
	s, err := Load(dir)
	if errors.Is(err, fs.ErrNotExist) {
		s, err = &Setup{Dir: dir, User: "gpd", Password: rand.Text()}, nil
	}
	if err != nil {
		return nil, err
	}
	if s.Listen = cfg.Listen; s.Listen == "" {
		if s.Listen, err = freeAddress(); err != nil {
			return nil, err
		}
	}
	if _, _, err := net.SplitHostPort(s.Listen); err != nil {
		return nil, fmt.Errorf("btcd's listen address: %w", err)
	}
	host, _, _ := net.SplitHostPort(s.Endpoint().Host)
	if err := s.ensureCertificate(append([]string{host}, cfg.TLSNames...)); err != nil {
		return nil, err
	}
	return s, s.save()
}

// Load reads what Prepare left in dir.
func Load(dir string) (*Setup, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	s := &Setup{Dir: dir}
	text, err := os.ReadFile(s.path(setupFile))
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, s); err != nil {
		return nil, fmt.Errorf("%s: %w", s.path(setupFile), err)
	}
	return s, nil
}

// Endpoint reaches btcd from its own host.
func (s *Setup) Endpoint() Endpoint {
	host, port, _ := net.SplitHostPort(s.Listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return Endpoint{Host: net.JoinHostPort(host, port), User: s.User, Password: s.Password, CertPath: s.path(certFile)}
}

// Command is btcd, not yet started. It logs to its standard output.
func (s *Setup) Command(binary string) *exec.Cmd {
	cmd := exec.Command(binary,
		"--regtest",
		"--configfile="+s.path(configFile), // keeps the password out of ps
		// btcd would expand a $ in these two. Relative paths also follow a directory that is moved.
		"--datadir=data",
		"--logdir=logs",
		"--rpclisten="+s.Listen,
		"--rpccert="+s.path(certFile),
		"--rpckey="+s.path(keyFile),
		"--rpcmaxclients=1000",
		"--rpcmaxwebsockets=1000",
		"--nolisten",
		"--nodnsseed",
		"--rejectnonstd",
		"--limitfreerelay=0", // or old coins could be spent with no fee
		"--txindex",
		"--miningaddr="+faucetAddress().EncodeAddress(),
		"--nocfilters",
		"--utxocachemaxsize=4",
		"--sigcachemaxsize=5000",
	)
	cmd.Dir = s.Dir
	// btcd deletes $HOME/.btcd/db. It needs USER where there is no /etc/passwd, and
	// a script that stands in for it needs PATH.
	cmd.Env = []string{"HOME=" + s.path("home"), "USER=btcd", "PATH=" + os.Getenv("PATH")}
	return cmd
}

// ArchiveSize is how many bytes of blocks are saved.
func (s *Setup) ArchiveSize() int64 {
	info, err := os.Stat(s.path(archiveFile))
	if err != nil {
		return 0
	}
	return info.Size()
}

func (s *Setup) path(name string) string { return filepath.Join(s.Dir, name) }

func (s *Setup) save() error {
	config := fmt.Sprintf("[Application Options]\nrpcuser=%s\nrpcpass=%s\n", s.User, s.Password)
	if err := s.write(configFile, []byte(config)); err != nil {
		return err
	}
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return s.write(setupFile, text)
}

// write replaces a file in one step, since other processes may be reading it.
func (s *Setup) write(name string, data []byte) error {
	return durable.WriteFile(s.path(name), data)
}

func (s *Setup) ensureCertificate(names []string) error {
	if pair, err := tls.LoadX509KeyPair(s.path(certFile), s.path(keyFile)); err == nil {
		uncovered := func(name string) bool { return pair.Leaf.VerifyHostname(name) != nil }
		if !slices.ContainsFunc(names, uncovered) {
			return nil
		}
	}
	// btcd's own would be P-521, whose tables cost each node half a megabyte.
	cert, key, err := selfsigned.New("gpd regtest", selfsigned.WithLoopback(names), time.Now())
	if err != nil {
		return err
	}
	if err := s.write(keyFile, key); err != nil {
		return err
	}
	return s.write(certFile, cert)
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	defer listener.Close()
	return listener.Addr().String(), nil
}
