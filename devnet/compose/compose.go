// Package compose runs a test network under Docker Compose. File writes the
// compose file, and the other functions are what its containers run.
//
// The containers share one volume, which holds an ordinary network directory. So
// gpnet and gpcli work in any of them as they do beside a native network.
package compose

import (
	"net"
	"strconv"
)

// The ports inside a container.
const (
	peerPort    = 9735
	rpcPort     = 10009
	metricsPort = 9090
	btcdPort    = 18334
	pagePort    = 8080

	everywhere = "0.0.0.0"
	loopback   = "127.0.0.1"
)

// pageService is one of the two names that no node can have.
const pageService = "gpnet"

func address(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }
