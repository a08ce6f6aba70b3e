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
	"sync/atomic"
	"syscall"
	"time"

	"github.com/btcsuite/btcd/btcjson"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/rpcclient"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// A call that is unanswered after probeAfter is followed by one that btcd
	// answers however busy its chain is. Silence for silenceTimeout means that it
	// is frozen or cut off.
	probeAfter     = time.Second
	silenceTimeout = 5 * time.Second
	// callTimeout is for a btcd that answers all but this call.
	callTimeout = 30 * time.Second
)

// Why btcd cannot be used. Only ErrUnavailable is likely to pass by itself.
var (
	ErrUnavailable = errors.New("cannot reach btcd")
	ErrCredentials = errors.New("btcd refused the RPC user or password")
	ErrCertificate = errors.New("cannot verify btcd's TLS certificate")
	ErrNetwork     = errors.New("only regtest is supported")
)

// The ways of being ErrUnavailable, once btcd listens.
var (
	errLost   = errors.New("the connection was lost")
	errSilent = errors.New("it does not answer")
)

func unavailable(host string, why error) error {
	return fmt.Errorf("%w at %s: %w", ErrUnavailable, host, why)
}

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
	// life ends with the connection, and its cause says why.
	life context.Context
	end  context.CancelCauseFunc

	probing atomic.Bool
	answers atomic.Uint64
}

// dial makes a connection that lasts no longer than ctx.
func dial(ctx context.Context, e Endpoint, onBlock func()) (*Conn, error) {
	cert, err := os.ReadFile(e.CertPath)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCertificate, err)
	}
	if !x509.NewCertPool().AppendCertsFromPEM(cert) {
		return nil, fmt.Errorf("%w: %s holds no PEM certificate", ErrCertificate, e.CertPath)
	}
	// rpcclient trusts this certificate alone, so Go checks it and no platform
	// does: that of macOS refuses one that is valid for ten years.
	rpc, err := connect(ctx, &rpcclient.ConnConfig{
		Host: e.Host, Endpoint: "ws", User: e.User, Pass: e.Password, Certificates: cert,
		DisableAutoReconnect: true,
	}, onBlock)
	if err != nil {
		return nil, explainDial(e, err)
	}
	c := &Conn{rpc: rpc, host: e.Host}
	c.life, c.end = context.WithCancelCause(ctx)
	context.AfterFunc(c.life, rpc.Shutdown)
	go func() {
		rpc.WaitForShutdown()
		c.end(errLost)
	}()
	if err := c.greet(context.WithoutCancel(ctx), onBlock != nil); err != nil {
		c.end(errLost)
		return nil, err
	}
	return c, nil
}

// connect bounds rpcclient.New, which has no timeout of its own.
func connect(ctx context.Context, cfg *rpcclient.ConnConfig, onBlock func()) (*rpcclient.Client, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, dialTimeout, errSilent)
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
	case errors.As(err, new(tls.RecordHeaderError)):
		return fmt.Errorf("%w at %s: that port does not speak TLS. Use btcd's RPC port, and run it without --notls", ErrCertificate, e.Host)
	case errors.Is(err, syscall.ECONNREFUSED):
		err = syscall.ECONNREFUSED // without the address again
	}
	return unavailable(e.Host, err)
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
func (c *Conn) Done() <-chan struct{} { return c.life.Done() }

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
	returned := make(chan struct{})
	defer close(returned)
	defer time.AfterFunc(probeAfter, func() { c.watch(method, returned) }).Stop()

	future := c.rpc.RawRequestAsync(method, raw)
	select {
	case response := <-future:
		future <- response // only Receive can open it
	case <-c.life.Done():
		return c.ended()
	case <-ctx.Done():
		return ctx.Err()
	}
	answer, err := future.Receive()
	c.answers.Add(1)
	var objection *btcjson.RPCError
	switch {
	case errors.As(err, &objection):
		return fmt.Errorf("%s: %w", method, err)
	case err != nil:
		c.end(errLost)
		return c.ended()
	case result == nil:
		return nil
	}
	return json.Unmarshal(answer, result)
}

func (c *Conn) ended() error {
	why := context.Cause(c.life)
	if errors.Is(why, context.Canceled) {
		why = errors.New("the client is closed")
	}
	return unavailable(c.host, why)
}

// watch ends the connection unless a slow call returns in time. It counts ticks
// and not the clock, so a pause of this process is not held against btcd.
func (c *Conn) watch(method string, returned <-chan struct{}) {
	heard, silence := c.answers.Load(), probeAfter
	for waited := probeAfter; waited < callTimeout; waited += probeAfter {
		if c.probing.CompareAndSwap(false, true) {
			go func() {
				defer c.probing.Store(false)
				_ = c.Call(c.life, nil, "getcurrentnet") // any answer will do
			}()
		}
		select {
		case <-returned:
			return
		case <-time.After(probeAfter):
		}
		if answers := c.answers.Load(); answers != heard {
			heard, silence = answers, 0
		} else if silence += probeAfter; silence >= silenceTimeout {
			c.end(errSilent)
			return
		}
	}
	c.end(fmt.Errorf("it has been busy with %s for %v", method, callTimeout))
}

// Objection gives btcd's own words if err is its answer to a call.
func Objection(err error) (message string, ok bool) {
	var objection *btcjson.RPCError
	if !errors.As(err, &objection) {
		return "", false
	}
	return objection.Message, true
}
