// Package btcrpc talks to btcd over its websocket. It adds to btcd's rpcclient
// what that lacks: calls that honour a context, and a reconnect without sleeps.
package btcrpc

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/btcsuite/btcd/btcjson"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/rpcclient"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	dialTimeout = 5 * time.Second
	// A connection that leaves a call unanswered this long is taken for dead.
	callTimeout = 30 * time.Second
)

// Why btcd cannot be used. Only ErrUnavailable is likely to pass by itself.
var (
	ErrUnavailable = errors.New("cannot reach btcd")
	ErrCredentials = errors.New("btcd refused the RPC user or password")
	ErrCertificate = errors.New("cannot verify btcd's TLS certificate")
	ErrNetwork     = errors.New("only regtest is supported")
)

// Endpoint says how to reach a btcd.
type Endpoint struct {
	Host     string // host:port
	User     string
	Password string
	CertPath string
}

// Conn is one connection, and so one run of btcd: answers on it never straddle
// a restart. It is safe for concurrent use.
type Conn struct {
	rpc  *rpcclient.Client
	host string
	done chan struct{}
}

func dial(ctx context.Context, e Endpoint, onBlock func()) (*Conn, error) {
	cert, err := os.ReadFile(e.CertPath)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCertificate, err)
	}
	if !x509.NewCertPool().AppendCertsFromPEM(cert) {
		return nil, fmt.Errorf("%w: %s holds no PEM certificate", ErrCertificate, e.CertPath)
	}
	rpc, err := connect(ctx, &rpcclient.ConnConfig{
		Host: e.Host, Endpoint: "ws", User: e.User, Pass: e.Password, Certificates: cert,
		DisableAutoReconnect: true,
	}, onBlock)
	if err != nil {
		return nil, explainDial(e, err)
	}
	c := &Conn{rpc: rpc, host: e.Host, done: make(chan struct{})}
	go func() {
		rpc.WaitForShutdown()
		close(c.done)
	}()
	if err := c.greet(ctx, onBlock != nil); err != nil {
		rpc.Shutdown()
		return nil, err
	}
	return c, nil
}

// connect bounds rpcclient.New, which has no timeout of its own.
func connect(ctx context.Context, cfg *rpcclient.ConnConfig, onBlock func()) (*rpcclient.Client, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, dialTimeout, fmt.Errorf("no answer in %v", dialTimeout))
	defer cancel()
	var handlers *rpcclient.NotificationHandlers
	if onBlock != nil {
		handlers = &rpcclient.NotificationHandlers{
			OnFilteredBlockConnected:    func(int32, *wire.BlockHeader, []*btcutil.Tx) { onBlock() },
			OnFilteredBlockDisconnected: func(int32, *wire.BlockHeader) { onBlock() },
		}
	}
	type result struct {
		rpc *rpcclient.Client
		err error
	}
	results := make(chan result)
	go func() {
		rpc, err := rpcclient.New(cfg, handlers)
		select {
		case results <- result{rpc, err}:
		case <-ctx.Done():
			if err == nil {
				rpc.Shutdown()
			}
		}
	}()
	select {
	case r := <-results:
		return r.rpc, r.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func explainDial(e Endpoint, err error) error {
	var untrusted *tls.CertificateVerificationError
	switch {
	case errors.Is(err, rpcclient.ErrInvalidAuth):
		return fmt.Errorf("%w at %s", ErrCredentials, e.Host)
	case errors.As(err, &untrusted):
		return fmt.Errorf("%w at %s with %s: %w", ErrCertificate, e.Host, e.CertPath, untrusted.Err)
	}
	return fmt.Errorf("%w at %s: %w", ErrUnavailable, e.Host, err)
}

func (c *Conn) greet(ctx context.Context, notify bool) error {
	var network wire.BitcoinNet
	if err := c.Call(ctx, &network, "getcurrentnet"); err != nil {
		return err
	}
	if network != wire.TestNet { // wire's name for regtest
		return fmt.Errorf("btcd at %s runs on %v: %w", c.host, network, ErrNetwork)
	}
	if !notify {
		return nil
	}
	return c.Call(ctx, nil, "notifyblocks")
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Call runs a method and decodes its answer into result, unless that is nil.
// What btcd itself objects to comes back as a *btcjson.RPCError.
func (c *Conn) Call(ctx context.Context, result any, method string, params ...any) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	raw := make([]json.RawMessage, len(params))
	for i, param := range params {
		var err error
		if raw[i], err = json.Marshal(param); err != nil {
			return err
		}
	}
	watchdog := time.AfterFunc(callTimeout, c.rpc.Shutdown)
	defer watchdog.Stop()

	future := c.rpc.RawRequestAsync(method, raw)
	select {
	case response := <-future:
		future <- response // only Receive can open it
	case <-ctx.Done():
		return ctx.Err()
	}
	answer, err := future.Receive()
	var objection *btcjson.RPCError
	switch {
	case errors.As(err, &objection):
		return fmt.Errorf("%s: %w", method, err)
	case err != nil:
		c.rpc.Shutdown()
		<-c.done
		return fmt.Errorf("%w at %s: the connection was lost", ErrUnavailable, c.host)
	case result == nil:
		return nil
	}
	return json.Unmarshal(answer, result)
}

// Objection gives btcd's own words if err is its answer to a call.
func Objection(err error) (message string, ok bool) {
	var objection *btcjson.RPCError
	if !errors.As(err, &objection) {
		return "", false
	}
	return objection.Message, true
}
