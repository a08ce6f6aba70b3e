package rpc

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/internal/durable"
)

const (
	certFile = "tls.cert"
	keyFile  = "tls.key"

	certLifetime = 10 * 365 * 24 * time.Hour
)

// loadCertificate makes a new certificate if there is none, or if the one there
// has expired or lacks a name.
func loadCertificate(dir string, extraDomains []string, now time.Time) (tls.Certificate, error) {
	certPath, keyPath := filepath.Join(dir, certFile), filepath.Join(dir, keyFile)
	names := append([]string{"localhost", "127.0.0.1", "::1"}, extraDomains...)
	cert, err := tls.LoadX509KeyPair(certPath, keyPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return cert, fmt.Errorf("cannot use %s and %s (delete both to get new ones): %w", certPath, keyFile, err)
	}
	lacks := func(name string) bool { return cert.Leaf.VerifyHostname(name) != nil }
	if err == nil && now.Before(cert.Leaf.NotAfter) && !slices.ContainsFunc(names, lacks) {
		return cert, nil
	}
	certPEM, keyPEM, err := newCertificate(names, now)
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

func newCertificate(names []string, now time.Time) (certPEM, keyPEM []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"gpd"}, CommonName: "gpd control API"},
		NotBefore:             now.Add(-24 * time.Hour), // for clients whose clock is behind
		NotAfter:              now.Add(certLifetime),
		KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), nil
}
