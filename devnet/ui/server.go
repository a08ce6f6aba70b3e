// Package ui serves the live view of a test network: one embedded page that
// draws the channels, replays payments, and has buttons to pay, grief and mine.
package ui

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// DefaultAddress is where Listen listens if it is free.
const DefaultAddress = "127.0.0.1:8080"

// maxViewers bounds the open pages, since each has its own connections to the nodes.
const maxViewers = 16

//go:embed static
var embedded embed.FS

// Listen listens on address. An empty one means DefaultAddress, or any free
// port on loopback if that is taken.
func Listen(address string) (net.Listener, error) {
	if address != "" {
		return net.Listen("tcp", address)
	}
	return listenNear(DefaultAddress)
}

func listenNear(address string) (net.Listener, error) {
	if listener, err := net.Listen("tcp", address); err == nil {
		return listener, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}

// URL is the page's address. It always names loopback, since no other Host is
// answered. exposed says that other machines can reach the listener all the same.
func URL(listener net.Listener) (url string, exposed bool) {
	address, ok := listener.Addr().(*net.TCPAddr)
	if !ok {
		return "", false
	}
	if address.IP.IsLoopback() {
		return fmt.Sprintf("http://%s/", address), false
	}
	return fmt.Sprintf("http://127.0.0.1:%d/", address.Port), true
}

// Serve shows the network in dir until ctx ends. The network may stop, start or
// be replaced meanwhile. While no page is open, Serve asks nothing of it.
func Serve(ctx context.Context, listener net.Listener, dir string) error {
	web := &http.Server{
		Handler:           newServer(dir).handler(),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
	}
	defer context.AfterFunc(ctx, func() { web.Close() })()
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

type server struct {
	dir     string
	viewers chan struct{}
	// actions counts those that have ended. A page tells by it that a state
	// was read after its action.
	actions atomic.Uint64
	mining  sync.Mutex
}

func newServer(dir string) *server {
	return &server{dir: dir, viewers: make(chan struct{}, maxViewers)}
}

func (s *server) handler() http.Handler {
	files, _ := fs.Sub(embedded, "static") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", http.FileServerFS(files))
	mux.Handle("GET /{file}", http.FileServerFS(files))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /api/stream", s.stream)
	mux.Handle("POST /api/pay", action(s, s.pay))
	mux.Handle("POST /api/misbehave", action(s, s.misbehave))
	mux.Handle("POST /api/mine", action(s, s.mine))
	return guard(mux)
}
