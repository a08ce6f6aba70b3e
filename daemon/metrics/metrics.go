// Package metrics serves a node's figures to Prometheus.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/driver"
)

const (
	timeout = 10 * time.Second
	// Each scrape takes a turn in the core, and the listener asks for no credentials.
	maxScrapes = 4
)

// Server is the metrics listener.
type Server struct {
	listener net.Listener
	registry *prometheus.Registry
	http     *http.Server
}

// Listen binds the listener.
func Listen(cfg config.Metrics) (*Server, error) {
	listener, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics (metricslisten): %w", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	if cfg.Pprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return &Server{listener, registry, &http.Server{Handler: mux, ReadHeaderTimeout: timeout, IdleTimeout: 2 * time.Minute}}, nil
}

// Addr is the address that was bound.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Watch adds a node's figures. Call it once, before the driver runs, so that no
// event is missed.
func (s *Server) Watch(d *driver.Driver) {
	locks := newLocks()
	d.Observe(locks.observe)
	s.registry.MustRegister(locks, core{d})
}

// Serve answers until ctx ends.
func (s *Server) Serve(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.Close)()
	if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Close frees the port. It may be called at any time, and more than once.
func (s *Server) Close() {
	s.http.Close()
	s.listener.Close() // in case Serve never ran
}

func direction(outgoing bool) string {
	if outgoing {
		return "outgoing"
	}
	return "incoming"
}
