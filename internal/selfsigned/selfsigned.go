// Package selfsigned makes TLS certificates that their clients pin.
package selfsigned

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"
)

const day = 24 * time.Hour

const (
	// Lifetime is how long a certificate from New is valid.
	Lifetime = 10 * 365 * day
	// portableLifetime is within the 825 days that Apple's verifier allows.
	portableLifetime = 820 * day
)

// WithLoopback adds the names that every certificate needs.
func WithLoopback(names []string) []string {
	return append([]string{"localhost", "127.0.0.1", "::1"}, names...)
}

// New makes a certificate for names and IP addresses, and its key.
func New(commonName string, names []string, now time.Time) (certPEM, keyPEM []byte, err error) {
	return issue(commonName, names, now, Lifetime)
}

// NewPortable is New for clients that may ask the operating system to verify
// it. It lasts a little over two years, so its owner must renew it.
func NewPortable(commonName string, names []string, now time.Time) (certPEM, keyPEM []byte, err error) {
	return issue(commonName, names, now, portableLifetime)
}

func issue(commonName string, names []string, now time.Time, lifetime time.Duration) (certPEM, keyPEM []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"gpd"}, CommonName: commonName},
		NotBefore:             now.Add(-day), // for clients whose clock is behind
		NotAfter:              now.Add(lifetime),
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
