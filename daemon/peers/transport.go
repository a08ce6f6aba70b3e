package peers

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// newTLSConfig serves both roles. Its certificate is a throwaway that nobody
// checks: identity comes from the Hello, which is bound to the connection.
func newTLSConfig() (*tls.Config, error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{NotBefore: time.Now(), NotAfter: time.Now().AddDate(100, 0, 0)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{cert}, PrivateKey: private}},
		InsecureSkipVerify:     true,
		NextProtos:             []string{"h2"},
		SessionTicketsDisabled: true,
	}, nil
}

// socket is a TCP connection that counts its bytes, and takes few before the
// peer is known.
type socket struct {
	net.Conn
	read, written atomic.Uint64
	trusted       atomic.Bool
}

var errHandshakeSize = fmt.Errorf("more than %d bytes in the handshake", MaxHandshakeBytes)

func (s *socket) Read(p []byte) (int, error) {
	if !s.trusted.Load() && s.read.Load() > MaxHandshakeBytes {
		return 0, errHandshakeSize
	}
	n, err := s.Conn.Read(p)
	s.read.Add(uint64(n))
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	s.written.Add(uint64(n))
	return n, err
}

// conn is a TLS connection. gRPC is handed it ready-made, so that we can bind
// the Hello to it and cut it at any time.
type conn struct {
	*tls.Conn
	socket *socket
	// claimed is set by an inbound connection's one stream.
	claimed atomic.Bool
	// deadline cuts an inbound connection whose handshake takes too long.
	deadline *time.Timer

	closeOnce sync.Once
	onClose   func()
}

func newConn(tcp net.Conn, config *tls.Config, role func(net.Conn, *tls.Config) *tls.Conn) *conn {
	s := &socket{Conn: tcp}
	return &conn{Conn: role(s, config), socket: s}
}

// Close skips TLS's own farewell, which can block. Goodbye does that job.
func (c *conn) Close() error {
	c.closeOnce.Do(func() {
		_ = c.socket.Close()
		if c.onClose != nil {
			c.onClose()
		}
	})
	return nil
}

// connAddr lets a gRPC handler get from its peer's address to the connection.
type connAddr struct {
	net.Addr
	conn *conn
}

func (c *conn) RemoteAddr() net.Addr { return connAddr{c.socket.RemoteAddr(), c} }

func (c *conn) host() string {
	host, _, _ := net.SplitHostPort(c.socket.RemoteAddr().String())
	return host
}

// binding is a value that only the two ends of this TLS connection know.
func (c *conn) binding() ([]byte, error) {
	state := c.ConnectionState()
	return state.ExportKeyingMaterial("EXPORTER-gpd-link", nil, 32)
}

// stream is either end of the Exchange call.
type stream struct {
	grpc interface {
		SendMsg(any) error
		RecvMsg(any) error
	}
	conn *conn
	// client is nil at the listener.
	client *grpc.ClientConn
}

var errConnectionLost = errors.New("the connection was lost")

func (s *stream) send(frame *peerv1.Frame) error {
	raw, err := encodeFrame(frame)
	if err != nil {
		return err
	}
	if s.grpc.SendMsg(raw) != nil {
		return errConnectionLost
	}
	return nil
}

// receive gives a frame and its size. A Goodbye comes as a *RefusedError.
func (s *stream) receive() (*peerv1.Frame, int, error) {
	var raw []byte
	if err := s.grpc.RecvMsg(&raw); status.Code(err) == codes.ResourceExhausted {
		return nil, 0, fmt.Errorf("a frame exceeds the limit of %d bytes", MaxFrameSize)
	} else if err != nil {
		return nil, 0, errConnectionLost
	}
	frame, err := decodeFrame(raw)
	if bye := frame.GetGoodbye(); bye != nil {
		return nil, 0, &RefusedError{Reason: printable(bye.GetReason())}
	}
	return frame, len(raw), err
}

func (s *stream) close() {
	_ = s.conn.Close()
	if s.client != nil {
		_ = s.client.Close()
	}
}

// refuse says why a handshake ends, and gives the peer a moment to read it.
func (s *stream) refuse(cause error) {
	defer s.close()
	if errors.As(cause, new(*RefusedError)) || s.send(goodbye(cause.Error())) != nil {
		return
	}
	defer time.AfterFunc(lingerTimeout, s.close).Stop()
	_, _, _ = s.receive()
}

// openStream starts the Exchange call on a connection that we dialled. The call
// lasts as long as the connection.
func openStream(c *conn) (*stream, error) {
	once := func(context.Context, string) (net.Conn, error) {
		if c.claimed.Swap(true) {
			return nil, errConnectionLost // redialling is the Manager's job
		}
		return c, nil
	}
	client, err := grpc.NewClient("passthrough:///peer",
		grpc.WithContextDialer(once),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // c is TLS already
		grpc.WithDisableRetry(),
		grpc.WithIdleTimeout(0),
		grpc.WithReadBufferSize(0),
		grpc.WithWriteBufferSize(writeBufferSize),
		grpc.WithStaticStreamWindowSize(flowWindow),
		grpc.WithStaticConnWindowSize(flowWindow),
		grpc.WithMaxHeaderListSize(maxHeaderSize),
	)
	if err != nil {
		return nil, err
	}
	s := &stream{conn: c, client: client}
	s.grpc, err = peerv1.NewLinkServiceClient(client).Exchange(context.Background(),
		grpc.ForceCodecV2(rawCodec{}), grpc.MaxCallRecvMsgSize(MaxFrameSize))
	if err != nil {
		s.close()
		return nil, errors.New("it does not speak the peer protocol")
	}
	return s, nil
}

func newServer(service peerv1.LinkServiceServer) *grpc.Server {
	server := grpc.NewServer(
		grpc.ForceServerCodecV2(rawCodec{}),
		grpc.MaxRecvMsgSize(MaxFrameSize),
		grpc.MaxConcurrentStreams(1),
		grpc.MaxHeaderListSize(maxHeaderSize),
		grpc.ReadBufferSize(0),
		grpc.WriteBufferSize(writeBufferSize),
		grpc.StaticStreamWindowSize(flowWindow),
		grpc.StaticConnWindowSize(flowWindow),
		grpc.WaitForHandlers(true),
	)
	peerv1.RegisterLinkServiceServer(server, service)
	return server
}
