package peers

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"net"
	"strconv"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// version is that of the peer protocol. Additions take a feature bit instead.
const version = 1

// Features is a set of protocol extensions, one bit each.
type Features uint64

// role is mixed into a proof, so that it cannot be sent back to its maker.
type role byte

const (
	dialler  role = 'D'
	listener role = 'L'
)

// identity is what a peer's Hello proved and said.
type identity struct {
	id       channel.NodeID
	instance uint64
	features Features
	// advertised is empty if the peer gave no usable address.
	advertised string
	redial     bool
}

func proofDigest(r role, binding, nodeID []byte) []byte {
	return chainhash.TaggedHash([]byte("gpd/link/v1"), []byte{byte(r)}, binding, nodeID)[:]
}

func (m *Manager) hello(c *conn, r role) (*peerv1.Hello, error) {
	binding, err := c.binding()
	if err != nil {
		return nil, err
	}
	hello := &peerv1.Hello{
		Version:          version,
		NodeId:           m.self[:],
		Signature:        curve.Sign(&m.cfg.Key.Key, [32]byte(proofDigest(r, binding, m.self[:]))).DER(),
		RequiredFeatures: uint64(m.cfg.Required),
		OptionalFeatures: uint64(m.cfg.Optional),
		GenesisHash:      m.cfg.Genesis[:],
		Protocol:         m.cfg.Protocol.String(),
		Gamma:            uint32(m.cfg.Gamma),
		Address:          m.cfg.Advertise,
		Instance:         m.instance,
	}
	if m.cfg.Protocol.Leases() {
		hello.Rent, hello.RentBlocks = uint32(m.cfg.Rent), m.cfg.RentBlocks
	}
	if m.cfg.Protocol.Upfront() {
		hello.UpfrontFee = uint32(m.cfg.Upfront)
	}
	if m.cfg.Protocol.Capped() {
		hello.Zeta, hello.ZetaCap = uint32(m.cfg.Zeta.Least), uint32(m.cfg.Zeta.Cap)
	}
	return hello, nil
}

func (m *Manager) sendHello(s *stream, r role, redial bool) error {
	hello, err := m.hello(s.conn, r)
	if err != nil {
		return err
	}
	hello.Redial = redial
	return s.send(&peerv1.Frame{Body: &peerv1.Frame_Hello{Hello: hello}})
}

// receiveHello reads and checks the Hello of the peer, whose role is r.
func (m *Manager) receiveHello(s *stream, r role) (identity, error) {
	frame, _, err := s.receive()
	if err != nil {
		return identity{}, err
	}
	hello := frame.GetHello()
	if hello == nil {
		return identity{}, errors.New("the first frame is not a hello")
	}
	if hello.GetVersion() != version {
		return identity{}, mismatch("peer protocol version", r, hello.GetVersion(), version)
	}
	if err := checkProof(hello, s.conn, r); err != nil {
		return identity{}, err
	}
	return identity{
		id:         channel.NodeID(hello.GetNodeId()),
		instance:   hello.GetInstance(),
		features:   Features(hello.GetRequiredFeatures()|hello.GetOptionalFeatures()) & (m.cfg.Required | m.cfg.Optional),
		advertised: usableAddress(hello.GetAddress(), s.conn.host()),
		redial:     hello.GetRedial(),
	}, m.checkNetwork(hello, r)
}

func checkProof(hello *peerv1.Hello, c *conn, r role) error {
	binding, err := c.binding()
	if err != nil {
		return err
	}
	id := hello.GetNodeId()
	sig, err := curve.ParseDER(hello.GetSignature())
	if len(id) != len(channel.NodeID{}) || err != nil || !curve.Parse([33]byte(id)).Verify([32]byte(proofDigest(r, binding, id)), sig) {
		return ErrBadProof
	}
	return nil
}

func (m *Manager) checkNetwork(hello *peerv1.Hello, r role) error {
	ours := m.cfg.Required | m.cfg.Optional
	theirs := Features(hello.GetRequiredFeatures() | hello.GetOptionalFeatures())
	feature := func(set Features) string { return fmt.Sprintf("feature %d", bits.TrailingZeros64(uint64(set))) }
	switch weLack, theyLack := Features(hello.GetRequiredFeatures())&^ours, m.cfg.Required&^theirs; {
	case !bytes.Equal(hello.GetGenesisHash(), m.cfg.Genesis[:]):
		var genesis chainhash.Hash
		copy(genesis[:], hello.GetGenesisHash())
		return mismatch("genesis block", r, genesis, m.cfg.Genesis)
	case hello.GetProtocol() != m.cfg.Protocol.String():
		return mismatch("protocol", r, fmt.Sprintf("%.20s", printable(hello.GetProtocol())), m.cfg.Protocol)
	case m.cfg.Protocol.Upfront() && penalty.Upfront(hello.GetUpfrontFee()) != m.cfg.Upfront:
		return mismatch("upfrontfee", r, penalty.Upfront(hello.GetUpfrontFee()), m.cfg.Upfront)
	case m.cfg.Protocol.Capped() && penalty.Fraction(hello.GetZeta()) != m.cfg.Zeta.Least:
		return mismatch("zeta", r, penalty.Fraction(hello.GetZeta()), m.cfg.Zeta.Least)
	case m.cfg.Protocol.Capped() && penalty.Fraction(hello.GetZetaCap()) != m.cfg.Zeta.Cap:
		return mismatch("zetacap", r, penalty.Fraction(hello.GetZetaCap()), m.cfg.Zeta.Cap)
	case m.cfg.Protocol.Capped() && penalty.Gamma(hello.GetGamma()) != m.cfg.Gamma:
		return mismatch("gamma (from finalexpiry and timelockdelta)", r, penalty.Gamma(hello.GetGamma()), m.cfg.Gamma)
	case penalty.Gamma(hello.GetGamma()) != m.cfg.Gamma:
		return mismatch("gamma", r, penalty.Gamma(hello.GetGamma()), m.cfg.Gamma)
	case m.cfg.Protocol.Leases() && penalty.Rho(hello.GetRent()) != m.cfg.Rent:
		return mismatch("rent", r, penalty.Rho(hello.GetRent()), m.cfg.Rent)
	case m.cfg.Protocol.Leases() && hello.GetRentBlocks() != m.cfg.RentBlocks:
		return mismatch("rentblocks", r, hello.GetRentBlocks(), m.cfg.RentBlocks)
	case weLack != 0:
		return mismatch(feature(weLack), r, "required", "unknown")
	case theyLack != 0:
		return mismatch(feature(theyLack), r, "unknown", "required")
	}
	return nil
}

func mismatch(what string, theirRole role, theirs, ours any) error {
	if theirRole == dialler {
		theirs, ours = ours, theirs
	}
	return &MismatchError{What: what, Dialler: fmt.Sprint(ours), Listener: fmt.Sprint(theirs)}
}

// usableAddress checks an advertised address. A peer that listens on every
// interface is taken to be at the host that it connected from.
func usableAddress(address, remoteHost string) string {
	if checkAddress(address) != nil {
		return ""
	}
	host, port, _ := net.SplitHostPort(address)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = remoteHost
	}
	return net.JoinHostPort(host, port)
}

func checkAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || number == 0 || len(address) > maxAddressLength || address != printable(address) {
		return fmt.Errorf("address %.100q is not host:port", address)
	}
	return nil
}
