package ui

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	// The nodes are polled every pollPerNode for each of them, but no faster than minPoll.
	minPoll     = 150 * time.Millisecond
	pollPerNode = 20 * time.Millisecond
	// Events go out in one frame once the nodes are quiet and none has come for lull, or after maxGather.
	lull      = 100 * time.Millisecond
	maxGather = 2 * time.Second

	retryAfter   = 250 * time.Millisecond
	writeTimeout = 30 * time.Second
)

// frame is one message to a page: what happened, then where that left the network.
type frame struct {
	Steps []step `json:"steps,omitempty"`
	// Skipped counts the payments whose steps were left out.
	Skipped int    `json:"skipped,omitempty"`
	State   *state `json:"state,omitempty"`
	// Problem says why there is no state.
	Problem string `json:"problem,omitempty"`
}

// stream sends frames as server-sent events for as long as the page is open.
func (s *server) stream(w http.ResponseWriter, r *http.Request) {
	select {
	case s.viewers <- struct{}{}:
		defer func() { <-s.viewers }()
	default:
		http.Error(w, fmt.Sprintf("%d pages are open already", maxViewers), http.StatusServiceUnavailable)
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	w.Header().Set("Content-Type", "text/event-stream")
	var last frame
	send := func(f frame) {
		if len(f.Steps) == 0 && f.Problem == last.Problem && reflect.DeepEqual(f.State, last.State) {
			return
		}
		if last = f; writeEvent(w, f) != nil {
			cancel()
		}
	}
	for ctx.Err() == nil {
		if err := s.watch(ctx, send); err != nil {
			send(frame{Problem: err.Error()})
		}
		pause(ctx, retryAfter)
	}
}

func writeEvent(w http.ResponseWriter, f frame) error {
	data, err := json.Marshal(f)
	if err != nil {
		return err
	}
	control := http.NewResponseController(w)
	if err := control.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	if _, err := fmt.Fprintf(w, "data: %s\n\n", data); err != nil {
		return err
	}
	return errors.Join(control.Flush(), control.SetWriteDeadline(time.Time{}))
}

// watch sends frames until ctx ends, or the directory describes the network differently.
func (s *server) watch(ctx context.Context, send func(frame)) error {
	network, err := devnet.Open(s.dir)
	if err != nil {
		return err
	}
	defer network.Close()
	observer, err := newObserver(network)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var followers sync.WaitGroup
	defer followers.Wait()
	defer cancel()

	steps := newRecorder(network.Topology.Protocol, network.NameOf)
	for _, node := range network.Nodes() {
		followers.Go(func() { follow(ctx, node, observer, steps) })
	}
	interval := max(minPoll, pollPerNode*time.Duration(len(network.Nodes())))
	for ctx.Err() == nil && !observer.outdated() {
		send(s.nextFrame(ctx, observer, steps))
		pause(ctx, interval)
	}
	return nil
}

// nextFrame reads the state between two payments if it can, so that the state
// is what the frame's steps lead to.
func (s *server) nextFrame(ctx context.Context, observer *observer, steps *recorder) (f frame) {
	for began := time.Now(); ; {
		actions := s.actions.Load()
		f.State = observer.observe(ctx)
		f.State.Actions = actions
		if steps.empty() {
			return f
		}
		if observer.quiet() && time.Since(steps.lastHeard()) >= lull || time.Since(began) >= maxGather || ctx.Err() != nil {
			f.Steps, f.Skipped = steps.take()
			return f
		}
		pause(ctx, lull)
	}
}

// follow records a node's events, across its restarts.
func follow(ctx context.Context, node *devnet.Node, observer *observer, steps *recorder) {
	for ; ctx.Err() == nil; pause(ctx, retryAfter) {
		if observer.stopped(node.Name) {
			continue
		}
		events, err := node.Events(ctx, &controlv1.EventsRequest{})
		for err == nil {
			var response *controlv1.EventsResponse
			if response, err = events.Recv(); err == nil {
				steps.record(node.Name, response.GetEvent())
			}
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
