package peers

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

func TestWrongKeyIsRefused(t *testing.T) {
	a, b, c := start(t, config(1)), start(t, config(2)), start(t, config(3))
	var wrong *WrongKeyError
	require.ErrorAs(t, a.Connect(t.Context(), c.self, b.Addr()), &wrong)
	require.Equal(t, &WrongKeyError{Wanted: c.self, Found: b.self}, wrong)
	require.Zero(t, a.ups.Load()+b.ups.Load())
	require.ErrorIs(t, a.Disconnect(c.self), ErrUnknownPeer, "a failed Connect is not remembered")
}

func TestProofHoldsOnlyForItsConnectionAndRole(t *testing.T) {
	victim, target, relay := start(t, config(1)), start(t, config(2)), start(t, config(3))
	for name, forge := range map[string]func(s *stream, targets *peerv1.Hello) *peerv1.Hello{
		"relayed": func(*stream, *peerv1.Hello) *peerv1.Hello {
			hello, err := victim.hello(rawStream(t, victim, relay).conn, dialler)
			require.NoError(t, err)
			return hello
		},
		"reflected": func(_ *stream, targets *peerv1.Hello) *peerv1.Hello { return targets },
		"another's key": func(s *stream, _ *peerv1.Hello) *peerv1.Hello {
			hello, err := relay.hello(s.conn, dialler)
			require.NoError(t, err)
			hello.NodeId = victim.self[:]
			return hello
		},
		"empty": func(*stream, *peerv1.Hello) *peerv1.Hello { return &peerv1.Hello{Version: version} },
	} {
		s := rawStream(t, relay, target)
		first, _, err := s.receive()
		require.NoError(t, err)
		require.NoError(t, s.send(helloFrame(forge(s, first.GetHello()))))
		require.Equal(t, &RefusedError{Reason: ErrBadProof.Error()}, lastWord(s), name)
	}
	require.Zero(t, target.ups.Load())
}

func TestMismatchNamesBothValues(t *testing.T) {
	for want, differ := range map[MismatchError]func(*Config){
		{"gamma", "0.002", "0.001"}:                    func(c *Config) { c.Gamma *= 2 },
		{"protocol", "htlc", "htlc-gp"}:                func(c *Config) { c.Protocol = channel.HTLC },
		{"feature 3", "required", "unknown"}:           func(c *Config) { c.Required = 1 << 3 },
		{"genesis block", "ab" + zeros(62), zeros(64)}: func(c *Config) { c.Genesis[31] = 0xab },
	} {
		cfg := config(1)
		differ(&cfg)
		odd, usual := start(t, cfg), start(t, config(2))

		var got *MismatchError
		require.ErrorAs(t, odd.connectTo(usual), &got)
		require.Equal(t, want, *got)
		require.ErrorAs(t, usual.connectTo(odd), &got)
		require.Equal(t, MismatchError{want.What, want.Listener, want.Dialler}, *got)

		// The listener does not rely on the dialler's check.
		s := rawStream(t, odd, usual)
		require.NoError(t, odd.sendHello(s, dialler, false))
		require.Equal(t, &RefusedError{Reason: want.Error()}, lastWord(s))
		require.Zero(t, odd.ups.Load()+usual.ups.Load())
	}
}

func zeros(n int) string { return strings.Repeat("0", n) }

func TestNewerVersionIsRefused(t *testing.T) {
	s := rawStream(t, start(t, config(1)), start(t, config(2)))
	require.NoError(t, s.send(helloFrame(&peerv1.Hello{Version: 7})))
	require.ErrorContains(t, lastWord(s), "version differs: 7 at the dialling node, 1 at the listening node")
}

func TestFeaturesAreThoseInCommon(t *testing.T) {
	cfgA, cfgB := config(1), config(2)
	cfgA.Required, cfgA.Optional, cfgB.Optional = 0b0001, 0b0110, 0b1011
	a, b := start(t, cfgA), start(t, cfgB)
	require.NoError(t, a.connectTo(b))
	ab, ba := linked(t, a, b)
	require.Equal(t, Features(0b0011), ab.Features())
	require.Equal(t, Features(0b0011), ba.Features())
}

func TestBadInputToConnect(t *testing.T) {
	a, b := start(t, config(1), func(l *limits) { l.handshake /= 20 }), start(t, config(2))
	require.ErrorIs(t, a.connectTo(a), ErrSelf)
	require.ErrorContains(t, a.Connect(t.Context(), channel.NodeID{}, b.Addr()), "not a valid node key")
	require.ErrorContains(t, a.Connect(t.Context(), b.self, "127.0.0.1"), "is not host:port")

	mute, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer mute.Close()
	require.ErrorContains(t, a.Connect(t.Context(), b.self, mute.Addr().String()), "no answer within")

	taken := config(3)
	taken.Listen = a.Addr()
	_, err = New(taken)
	require.ErrorContains(t, err, "address already in use")
}

func TestAdvertisedAddress(t *testing.T) {
	for given, want := range map[string]string{
		"bob:9735": "bob:9735", "0.0.0.0:1": "192.0.2.1:1", "[::]:1": "192.0.2.1:1", ":1": "192.0.2.1:1",
		"": "", "bob": "", "bob:0": "", "bob:70000": "", "b\nb:1": "",
	} {
		require.Equal(t, want, usableAddress(given, "192.0.2.1"), given)
	}
}

func TestPeersThatPayRentMustCountItAlike(t *testing.T) {
	rent := func(n byte, rho penalty.Rho, blocks bool) Config {
		cfg := config(n)
		cfg.Protocol, cfg.Rent, cfg.RentBlocks = channel.HTLCGPRent, rho, blocks
		return cfg
	}
	usual := start(t, rent(1, 200, true))
	var got *MismatchError
	require.ErrorAs(t, start(t, rent(2, 300, true)).connectTo(usual), &got)
	require.Equal(t, MismatchError{"rent", "0.0000003", "0.0000002"}, *got)
	require.ErrorAs(t, start(t, rent(3, 200, false)).connectTo(usual), &got)
	require.Equal(t, MismatchError{"rentblocks", "false", "true"}, *got)
	require.NoError(t, start(t, rent(4, 200, true)).connectTo(usual))
}

func TestPeersMustAgreeOnADefencesTerms(t *testing.T) {
	for flag, differ := range map[string]func(*Config){
		"upfrontfee": func(c *Config) { c.Upfront++ },
		"zeta":       func(c *Config) { c.Zeta.Least++ },
		"zetacap":    func(c *Config) { c.Zeta.Cap++ },
	} {
		defended := func(n byte) Config {
			cfg := config(n)
			if cfg.Protocol = channel.HTLCGPZeta; flag == "upfrontfee" {
				cfg.Protocol = channel.Reputation
			}
			cfg.Upfront, cfg.Zeta = penalty.DefaultUpfront, penalty.DefaultZeta()
			return cfg
		}
		usual, odd := start(t, defended(1)), defended(2)
		differ(&odd)
		var got *MismatchError
		require.ErrorAs(t, start(t, odd).connectTo(usual), &got)
		require.Equal(t, flag, got.What)
		require.NoError(t, start(t, defended(3)).connectTo(usual))
	}
}
