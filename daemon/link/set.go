package link

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/rent"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// A forward's Δ must outlast a commitment, a claim on it, and a reorg.
const depthsPerDelta = 3

// Config is what a node asks of its channels.
type Config struct {
	// Seed gives every channel's keys.
	Seed     [32]byte
	Protocol channel.Protocol
	Limits   channel.Limits
	// Rent counts only in a protocol with leases.
	Rent Rent
	// Policy is that of a new channel.
	Policy routing.Policy
	// PeerDelay is how long a peer must wait for its own outputs.
	PeerDelay uint16
	// MaxContribution is the most that we put into a channel that a peer opens.
	MaxContribution penalty.Sat
	// Depth is the number of confirmations that make a transaction final.
	Depth   penalty.Blocks
	FeeRate channel.FeeRate
	// ReserveFeeRate is the rate at which the wallet must be able to claim every
	// contract that the node takes on. Zero keeps nothing for contracts.
	ReserveFeeRate channel.FeeRate
	// Restored says that the store comes from a backup, so that no stored
	// commitment may be published.
	Restored bool
	// PeerTimeout is how long a peer may owe us a message.
	PeerTimeout time.Duration
	ForEach     channel.ForEach
}

// Wallet holds the node's coins. No method waits for the network.
type Wallet interface {
	NewScript() ([]byte, error)
	Balance() (coins.Balance, error)
	Fund(amount penalty.Sat, rate channel.FeeRate, extraWeight int64, keep penalty.Sat) (*coins.Funding, error)
	Lease([]wire.OutPoint)
	Release([]wire.OutPoint)
	SignInput(tx *wire.MsgTx, index int, prevOuts txscript.PrevOutputFetcher) (wire.TxWitness, error)
	InputValue(wire.OutPoint) (penalty.Sat, bool)
}

// Announcer tells the network about channels. It is called once writes are
// durable, and must not block.
type Announcer interface {
	Announce(Announcement)
	Withdraw(channel.ShortID)
}

// Announcement is an open channel, with the key that proves it ours.
type Announcement struct {
	ID      channel.ShortID
	Params  *channel.Params
	Local   channel.Side
	Keys    *channel.Keyring
	Peer    channel.NodeID
	Private bool
	Policy  routing.Policy
}

// Set is all of a node's channels.
type Set struct {
	env       *step.Env
	cfg       Config
	wallet    Wallet
	announcer Announcer
	ledger    *ledger.Ledger
	traffic   Traffic
	landlord  *rent.Landlord

	// links keeps one order, so that the core is deterministic.
	links     []*Link
	byID      map[channel.ID]*Link
	openings  []*opening
	connected map[channel.NodeID]bool
	feeRate   channel.FeeRate
	started   time.Time
	pace      []sighting
	purse     purse

	// pending is set while some link may have a turn to take or a record to write.
	pending       bool
	claimsChanged bool
	nextTurn      time.Time
}

// Load reads the stored channels. Start must follow.
func Load(env *step.Env, cfg Config, wallet Wallet, announcer Announcer, book *ledger.Ledger) (*Set, error) {
	s := &Set{
		env: env, cfg: cfg, wallet: wallet, announcer: announcer, ledger: book,
		byID: map[channel.ID]*Link{}, connected: map[channel.NodeID]bool{},
		feeRate: cfg.FeeRate, started: env.Now,
		landlord: &rent.Landlord{Clock: rent.OpenClock(env), Rho: cfg.Rent.Rho, Blocks: cfg.Rent.Blocks},
	}
	records := step.All[record](env.Store, step.Channels.Key())
	if err := env.Store.Err(); err != nil {
		return nil, err
	}
	for _, rec := range records {
		if p := rec.Channel.Rules.Protocol; p != cfg.Protocol {
			return nil, fmt.Errorf("the stored channels run %s, not %s", p, cfg.Protocol)
		}
		l, err := s.newLink(rec)
		if errors.Is(err, channel.ErrInvalidKey) {
			return nil, fmt.Errorf("stored channel %s was made from another seed: put that seed file back, since no other can spend its coins", rec.Channel.Rules.Params.Funding)
		} else if err != nil {
			return nil, fmt.Errorf("stored channel %s: %w", rec.Channel.Rules.Params.Funding, err)
		}
		s.add(l)
	}
	return s, nil
}

// Start takes up what the stored channels were doing.
func (s *Set) Start(traffic Traffic) {
	s.traffic, s.pending = traffic, true
	for _, l := range s.links {
		if f := &l.rec.Funding; f.ShortID == 0 && f.Abandoned == "" {
			s.wallet.Lease(f.ourInputs())
		}
		// The node may have been restarted with a greater depth than Δ can outlast.
		if p := &l.rec.Policy; p.Delta < depthsPerDelta*s.cfg.Depth && p.Delta < s.cfg.Policy.Delta {
			l.log.Warn("the time lock delta is too short for --confirmations, and is raised", "from", p.Delta, "to", s.cfg.Policy.Delta)
			p.Delta = s.cfg.Policy.Delta
			l.save()
		}
		l.chain.stale = true
		l.announce()
	}
}

// HeedRestore gives up every stored commitment if the store comes from a backup.
// It must follow Start, once the Traffic has started too.
func (s *Set) HeedRestore() {
	for _, l := range s.links {
		if s.cfg.Restored && l.rec.Closing.Tx == nil {
			l.stateLost("this node was restored from a backup")
		}
	}
}

func (s *Set) keyring(salt [32]byte) *channel.Keyring {
	mac := hmac.New(sha256.New, s.cfg.Seed[:])
	mac.Write(salt[:])
	return channel.NewKeyring([32]byte(mac.Sum(nil)))
}

func (s *Set) newLink(rec *record) (*Link, error) {
	if err := rec.check(); err != nil {
		return nil, err
	}
	keys := s.keyring(rec.Salt)
	machine, err := channel.NewMachine(&rec.Channel, keys, s.cfg.ForEach)
	if err != nil {
		return nil, err
	}
	params := &rec.Channel.Rules.Params
	log := s.env.Log.With("channel", params.Funding.String(), "peer", rec.Peer.String())
	return &Link{set: s, env: s.env, log: log, id: params.ID(), rec: rec, keys: keys, machine: machine}, nil
}

func (s *Set) add(l *Link) {
	s.links = append(s.links, l)
	s.byID[l.id] = l
}

// All lists the channels that are not yet finished. Callers only read it.
func (s *Set) All() []*Link { return s.links }

// ByID finds a channel, or gives nil.
func (s *Set) ByID(id channel.ID) *Link { return s.byID[id] }

// ByShortID finds a confirmed channel, or gives nil.
func (s *Set) ByShortID(id channel.ShortID) *Link {
	if i := slices.IndexFunc(s.links, func(l *Link) bool { return l.ShortID() == id }); i >= 0 && id != 0 {
		return s.links[i]
	}
	return nil
}

// ByOutpoint finds the channel that a user names.
func (s *Set) ByOutpoint(point wire.OutPoint) (*Link, error) {
	if i := slices.IndexFunc(s.links, func(l *Link) bool { return l.outpoint() == point }); i >= 0 {
		return s.links[i], nil
	}
	if i := slices.IndexFunc(s.links, func(l *Link) bool { return l.outpoint().Hash == point.Hash }); i >= 0 {
		return nil, step.Refuse(step.NotFound, "no channel has the channel point %s; did you mean %s?", point, s.links[i].outpoint())
	}
	if slices.ContainsFunc(s.Closed(), func(c Summary) bool { return c.Outpoint == point }) {
		return nil, step.Refuse(step.NotFound, "the channel at %s is already closed", point)
	}
	return nil, step.Refuse(step.NotFound, "no channel has the channel point %s: listchannels shows those that are open", point)
}

// FeeRate is the rate for new transactions.
func (s *Set) FeeRate() channel.FeeRate { return s.feeRate }

// SetFeeRate changes that rate, and with it the fee of channels that we opened.
func (s *Set) SetFeeRate(rate channel.FeeRate) {
	s.feeRate, s.pending, s.claimsChanged = rate, true, true
}

func (s *Set) commitmentFeeRate() channel.FeeRate {
	return min(max(s.feeRate, channel.MinFeeRate), channel.MaxFeeRate)
}

// PeerUp starts the channels with a peer on a new connection.
func (s *Set) PeerUp(peer channel.NodeID) {
	s.connected[peer] = true
	for _, l := range s.links {
		if l.rec.Peer == peer {
			l.resume()
		}
	}
}

// PeerDown ends what lasts only as long as a connection.
func (s *Set) PeerDown(peer channel.NodeID) {
	delete(s.connected, peer)
	s.env.Discard(peer)
	s.dropOpenings("the peer disconnected", func(o *opening) bool { return o.peer == peer })
	for _, l := range s.links {
		if l.rec.Peer == peer {
			l.disconnected()
		}
	}
}

// Receive handles a message from a connected peer.
func (s *Set) Receive(peer channel.NodeID, m *message) {
	if len(m.GetChannelId()) != len(channel.ID{}) {
		s.drop(peer, "a channel id of the wrong length")
		return
	}
	id := channel.ID(m.GetChannelId())
	if l := s.byID[id]; l != nil && l.rec.Peer == peer {
		l.receive(m)
		return
	}
	if s.receiveOpening(peer, id, m) {
		return
	}
	switch m.GetBody().(type) {
	case *peerv1.ChannelMessage_Resume, *peerv1.ChannelMessage_FundingSigned:
		s.send(peer, id, errorMessage("unknown channel", false))
	}
}

func (s *Set) send(peer channel.NodeID, id channel.ID, m *message) {
	if s.connected[peer] {
		m.ChannelId = id[:]
		s.env.Send(peer, m)
	}
}

func (s *Set) drop(peer channel.NodeID, reason string) {
	s.env.Out.Drops = append(s.env.Out.Drops, step.Drop{Peer: peer, Reason: reason})
}

// Flush lets every link take its turn, and writes those that changed. It reports
// whether there was anything to do.
func (s *Set) Flush() bool {
	busy := s.pending
	for again := busy || !s.nextTurn.IsZero(); again; again = s.pending {
		busy = busy || s.pending
		s.pending, s.nextTurn = false, time.Time{}
		for _, l := range s.links {
			l.takeTurn()
			l.refresh()
		}
	}
	if busy {
		s.links = slices.DeleteFunc(s.links, s.write)
	}
	return busy
}

// Prepare does one piece of a coming round's work ahead of time, and reports
// whether there was any. It changes nothing that is stored or sent.
func (s *Set) Prepare() bool {
	return slices.ContainsFunc(s.links, func(l *Link) bool { return l.Active() && l.machine.Prepare() })
}

// write stores a link's record, and reports whether the link is finished.
func (s *Set) write(l *Link) bool {
	key := step.Channels.Key(l.id[:]...)
	if l.finished() {
		s.env.Store.Delete(key)
		s.env.Store.Put(step.ClosedChannels.Key(l.id[:]...), l.summary())
		l.forgetPastLocks()
		delete(s.byID, l.id)
		return true
	}
	if l.unsaved {
		s.env.Store.Put(key, l.rec)
		l.unsaved = false
	}
	return false
}
