package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const connectTimeout = 20 // seconds

var connect = command{
	name:       "connect",
	short:      "Connect to a node",
	examples:   []string{"connect 02ab...@127.0.0.1:9735", "--node alice connect bob"},
	positional: []string{"peer"},
	required:   []string{"peer"},
	define: func(f flags) action {
		peer := f.nodeName("peer", "`pubkey@host:port`, or the name of a gpnet node")
		timeout := f.seconds("timeout", "give up after this long (default 20s)")
		f.Bool("perm", true, "accepted for lncli's sake: a peer is always dialled again, until disconnect")
		return func(s *session) error {
			name, address, _ := strings.Cut(*peer, "@")
			key, known, err := s.target.peer(name)
			if err != nil {
				return err
			}
			if address = cmp.Or(address, known); address == "" {
				return errors.New("the address is missing: write pubkey@host:port")
			}
			result, err := s.connect(key, address, cmp.Or(timeout.value, connectTimeout))
			return s.show(result, err, func() { s.say("Connected to %s.", key) })
		}
	},
}

func (s *session) connect(key, address string, seconds uint32) (*pb.ConnectPeerResponse, error) {
	ctx, cancel := context.WithTimeout(s.ctx, time.Duration(seconds)*time.Second)
	defer cancel()
	result, err := s.node.ConnectPeer(ctx, &pb.ConnectPeerRequest{PubKey: key, Address: address})
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("no answer from %s within %ds", address, seconds)
	}
	return result, err
}

var disconnect = command{
	name:       "disconnect",
	short:      "Drop the connection to a node",
	examples:   []string{"disconnect 02ab..."},
	positional: []string{"node_key"},
	required:   []string{"node_key"},
	define: func(f flags) action {
		peer := f.nodeName("node_key", "the peer's public `key`")
		return func(s *session) error {
			name, _, _ := strings.Cut(*peer, "@")
			key, err := s.target.key(name)
			if err != nil {
				return err
			}
			result, err := s.node.DisconnectPeer(s.ctx, &pb.DisconnectPeerRequest{PubKey: key})
			return s.show(result, err, func() { s.say("Disconnected from %s.", key) })
		}
	},
}

var listPeers = command{
	name:     "listpeers",
	short:    "List the connected nodes",
	examples: []string{"listpeers"},
	define: func(flags) action {
		return func(s *session) error {
			result, err := s.node.ListPeers(s.ctx, &pb.ListPeersRequest{})
			return s.show(result, err, func() {
				t := newTable("ALIAS", "PUBLIC KEY", "ADDRESS", "INBOUND")
				for _, p := range result.Peers {
					t.add(p.Alias, p.PubKey, p.Address, yesNo(p.Inbound))
				}
				s.table(t, "No peers.")
			})
		}
	},
}
