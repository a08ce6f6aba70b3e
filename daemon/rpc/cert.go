package rpc

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/internal/durable"
	"github.com/htlc-gp/gpd/internal/selfsigned"
)

const (
	certFile = "tls.cert"
	keyFile  = "tls.key"
	// renewal is early, so that a certificate does not expire under a running node.
	renewal = 90 * 24 * time.Hour
)

// loadCertificate makes a new certificate if there is none, or if the one there
// is about to expire or lacks a name.
func loadCertificate(dir string, extraDomains []string, now time.Time) (tls.Certificate, error) {
	certPath, keyPath := filepath.Join(dir, certFile), filepath.Join(dir, keyFile)
	names := selfsigned.WithLoopback(extraDomains)
	cert, err := tls.LoadX509KeyPair(certPath, keyPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return cert, fmt.Errorf("cannot use %s and %s (delete both to get new ones): %w", certPath, keyFile, err)
	}
	lacks := func(name string) bool { return cert.Leaf.VerifyHostname(name) != nil }
	if err == nil && now.Add(renewal).Before(cert.Leaf.NotAfter) && !slices.ContainsFunc(names, lacks) {
		return cert, nil
	}
	certPEM, keyPEM, err := selfsigned.NewPortable("gpd control API", names, now)
	if err != nil {
		return cert, fmt.Errorf("cannot make a TLS certificate: %w", err)
	}
	// The certificate goes first and comes last, so that a crash never leaves
	// it beside another key.
	if err := os.Remove(certPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return cert, err
	}
	if err := durable.WriteFile(keyPath, keyPEM); err != nil {
		return cert, err
	}
	if err := durable.WriteFile(certPath, certPEM); err != nil {
		return cert, err
	}
	return tls.X509KeyPair(certPEM, keyPEM)
}
