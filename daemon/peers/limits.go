package peers

import "time"

// Limits on what peers can make a node do.
const (
	// MaxFrameSize bounds a frame on the wire, and MaxFrameMemory an estimate
	// of what it takes once decoded.
	MaxFrameSize   = 512 << 10
	MaxFrameMemory = 4 << 20

	// FrameRate is how many frames a second are read from one peer. A frame
	// counts once more for each 4 kB. A faster peer is made to wait.
	FrameRate = 20_000

	// MaxQueue bounds the bytes that wait to be sent to one peer. Once all
	// queues together exceed MaxQueueTotal, a queue may hold only a sixteenth as much.
	MaxQueue      = 4 << 20
	MaxQueueTotal = 16 << 20

	// HandshakeTimeout runs from the TCP connection to the Welcome.
	HandshakeTimeout = 5 * time.Second
	// MaxHandshakeBytes is all that a connection may send before it is a link.
	MaxHandshakeBytes = 32 << 10

	// Caps on inbound connections that are not yet links. Those per
	// host are high because a test network runs on one.
	MaxHandshakes        = 192
	MaxHandshakesPerHost = 128

	// Caps on inbound links from peers with which we have no channel.
	MaxInbound        = 300
	MaxInboundPerHost = 200

	// A link is dropped after SilenceTimeout with no frame, not even a ping.
	PingInterval   = 4 * time.Second
	SilenceTimeout = 11 * time.Second
)

const (
	frameBurst    = 2000
	frameRateUnit = 4 << 10

	// SendWait holds back while this many bytes are queued.
	lowWater = 32 << 10
	// queueOverhead is charged for each queued frame, so that tiny ones count.
	queueOverhead = 64

	// lingerTimeout is how long a closing link has to deliver its last frames.
	lingerTimeout = time.Second

	firstRedial = 20 * time.Millisecond
	maxRedial   = time.Second
	// yieldRedial lets the side that dialled before dial first again.
	yieldRedial = 250 * time.Millisecond

	// A fixed window spares gRPC's pings to measure the path. TLS buffers reads.
	flowWindow      = 128 << 10
	writeBufferSize = 16 << 10
	maxHeaderSize   = 4 << 10

	maxReasonLength  = 300
	maxAddressLength = 260
)

// limits are those that tests make smaller.
type limits struct {
	handshakes, handshakesPerHost int
	inbound, inboundPerHost       int
	frameRate                     int
	handshake, ping, silence      time.Duration
}

var defaultLimits = limits{
	handshakes: MaxHandshakes, handshakesPerHost: MaxHandshakesPerHost,
	inbound: MaxInbound, inboundPerHost: MaxInboundPerHost,
	frameRate: FrameRate,
	handshake: HandshakeTimeout, ping: PingInterval, silence: SilenceTimeout,
}
