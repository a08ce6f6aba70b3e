package payments

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// DefaultTimeout is how long a payment goes on starting attempts.
	DefaultTimeout = time.Minute

	// maxInFlight bounds the payments that wait for a free slot.
	maxInFlight = 10_000
)

// Config is what a Sender works with.
type Config struct {
	Self     channel.NodeID
	Protocol channel.Protocol
	// Gamma is zero in a protocol without deposits.
	Gamma penalty.Gamma
	// Rent is ρ, or nil in a protocol without leases.
	Rent *penalty.Rho
	// Upfront and Zeta are zero in a protocol without them.
	Upfront penalty.Upfront
	Zeta    penalty.Zeta
	// Limits are this node's, and are assumed of other nodes too.
	Limits channel.Limits
	Router *routing.Router
	// MockOnions is for a simulation.
	MockOnions bool
	// Reprice takes the signed policy in a node's onion error.
	Reprice func(from channel.NodeID, signed []byte) (routing.Update, bool)
}

// flight is a payment that has not ended.
type flight struct {
	Payment Payment `cbor:"1,keyasint"`
	Invoice string  `cbor:"2,keyasint"`
	Options Options `cbor:"3,keyasint"`
	// DeadlineMS is when attempts stop being started.
	DeadlineMS int64 `cbor:"4,keyasint"`
	// Cancel is the Y for the next attempt.
	Cancel channel.CancelHash `cbor:"5,keyasint,omitzero"`
	// SessionKey is set while an attempt is live. There is never a second one,
	// so never two payment contracts for one hash.
	SessionKey *[32]byte `cbor:"6,keyasint,omitempty"`
	// Tries counts toward Options.MaxAttempts, if that is set.
	Tries uint32 `cbor:"7,keyasint,omitempty"`

	request *invoices.Request
	session *routing.Session
	onion   *onion.Session
	terse   bool
	// mask is drawn once: several draws would let the first hop narrow it down.
	mask penalty.Mask
	// crowded is set once a burn cap had no room, which a lighter mask may find.
	crowded              bool
	since, notBefore     time.Time
	waits, retries, busy int
	watchers             []*func(*Payment)
}

func (f *flight) limited() bool { return f.Options.MaxAttempts != 0 }
func (f *flight) spent() bool   { return f.limited() && f.Tries >= f.Options.MaxAttempts }

// Sender runs the node's own payments. It is its Switch's Origin.
type Sender struct {
	env  *step.Env
	cfg  Config
	sw   *forwarding.Switch
	last uint64

	flights map[channel.PaymentHash]*flight
	// queue holds the flights that need an attempt, oldest first.
	queue []*flight
	// diagnosed counts the failures explained in this Launch.
	diagnosed int
	ended     [Griefed + 1]uint64
	// shunned is the stored part of the router's memory.
	shunned []routing.Lesson
}

// Load takes up the payments that were in flight.
func Load(env *step.Env, cfg Config, sw *forwarding.Switch) (*Sender, error) {
	s := &Sender{env: env, cfg: cfg, sw: sw, last: step.PaymentIndex.Last(env.Store), flights: map[channel.PaymentHash]*flight{}}
	flights := step.All[flight](env.Store, step.InFlight.Key())
	slices.SortFunc(flights, func(a, b *flight) int { return cmp.Compare(a.Payment.Index, b.Payment.Index) })
	for _, f := range flights {
		request, err := invoices.DecodeStored(f.Invoice)
		if err != nil || f.SessionKey != nil && (f.Payment.Route() == nil || len(f.Payment.Route().Hops) == 0) {
			return nil, cmp.Or(env.Store.Err(), fmt.Errorf("stored payment %s is damaged", f.Payment.Hash))
		}
		s.track(f, request)
	}
	s.loadMemory()
	return s, env.Store.Err()
}

func (s *Sender) track(f *flight, request *invoices.Request) {
	f.request, f.session, f.mask, f.since = request, s.cfg.Router.NewSession(), s.mask(f.Options), s.env.Now
	s.flights[f.Payment.Hash] = f
	if f.SessionKey == nil {
		s.queue = append(s.queue, f)
	}
}

func (s *Sender) mask(o Options) penalty.Mask {
	if o.Psi != nil {
		return penalty.FixedMask(*o.Psi)
	}
	if s.cfg.Protocol.Capped() {
		// The cap is what the longest route needs, and leaves no room for pretended hops.
		return penalty.FixedMask(0)
	}
	r := rand.New(s.env.Rand)
	mask := penalty.DrawMask(r)
	if s.cfg.Rent != nil {
		mask = mask.Scattered(r)
	}
	return mask
}

// Order asks for a payment.
type Order struct {
	// Invoice is the text, and Request the same decoded.
	Invoice string
	Request *invoices.Request
	// Amount is needed if, and only if, the invoice names none.
	Amount  penalty.MSat
	Options Options
	// Timeout is DefaultTimeout if zero.
	Timeout time.Duration
	// Terse spares the many searches that turn the cause of a failure into advice.
	Terse bool
}

func (s *Sender) check(o *Order) (value penalty.MSat, err error) {
	r := o.Request
	value = cmp.Or(r.Amount, o.Amount)
	switch theirs := s.otherProtocol(r); {
	case r.Network != "" && r.Network != invoices.Regtest:
		err = step.Refuse(step.Invalid, "the invoice is for %s, and this node runs on regtest", r.Network)
	case o.Invoice != "" && theirs != "":
		err = step.Refuse(step.Invalid, "the invoice is for another protocol than this node's %s: %s. Both need the same gpd --protocol", s.cfg.Protocol, theirs)
	case r.HasMetadata:
		err = step.Refuse(step.Invalid, "the invoice asks for payment metadata, which gpd cannot send: it was not made by gpd")
	case o.Invoice != "" && r.Expired(s.env.Now):
		err = step.Refuse(step.Conflict, "the invoice expired at %s: ask the payee for a new one", r.ExpiresAt().UTC().Format(time.RFC3339))
	case value == 0:
		err = step.Refuse(step.Invalid, "no amount is named, and a payment needs one above zero: give it with --amt")
	case o.Amount != 0 && o.Amount != value:
		err = step.Refuse(step.Invalid, "the invoice is for %s sat, not %s sat: leave out --amt to pay what it asks", amount.Sats(value), amount.Sats(o.Amount))
	case value > penalty.MaxMSat:
		err = step.Refuse(step.Invalid, "the amount is more than 21 million bitcoin")
	}
	return value, err
}

// otherProtocol says how an invoice shows that its payee runs one. It is empty if it does not.
func (s *Sender) otherProtocol(r *invoices.Request) string {
	switch hasCancel := r.Cancel != (channel.CancelHash{}); {
	case hasCancel == s.cfg.Protocol.TwoRounds() && r.Leases() == s.cfg.Protocol.Leases():
		return ""
	case r.Leases():
		return "it requires rent, so the payee runs " + channel.HTLCGPRent.String()
	case hasCancel && s.cfg.Protocol.Leases():
		return "it has a cancellation hash and does not require rent, so the payee runs " + channel.HTLCGP.String()
	case hasCancel:
		return "it has a cancellation hash, so the payee runs " + channel.HTLCGP.String()
	}
	return "it has no cancellation hash, so the payee runs plain HTLCs"
}

// Pay starts a payment. watch, which may be nil, is as for Watch.
func (s *Sender) Pay(o Order, watch func(*Payment)) error {
	hash := o.Request.Hash
	before, _ := s.Get(hash)
	switch {
	case before != nil && before.Status == Succeeded:
		return step.Refuse(step.Exists, "the invoice is already paid")
	case before != nil && before.Status == InFlight:
		return step.Refuse(step.Exists, "a payment of this invoice is already in flight: follow it with trackpayment %s", hash)
	case len(s.flights) >= maxInFlight:
		return step.Refuse(step.Unavailable, "%d payments are in flight, which is the most that a node takes", maxInFlight)
	}
	value, err := s.check(&o)
	if err != nil {
		return err
	}
	if before != nil {
		s.env.Store.Delete(step.PaymentIndex.At(before.Index))
	}
	s.last++
	s.env.Store.Put(step.PaymentIndex.At(s.last), hash)
	f := &flight{
		Payment: Payment{Index: s.last, Hash: hash, Payee: o.Request.Payee, Amount: value, CreatedNS: s.env.Now.UnixNano()},
		Invoice: o.Invoice, Options: o.Options, Cancel: o.Request.Cancel, terse: o.Terse,
		DeadlineMS: s.env.Now.Add(cmp.Or(o.Timeout, DefaultTimeout)).UnixMilli(),
	}
	s.track(f, o.Request)
	s.save(f)
	if watch == nil {
		return nil
	}
	_, err = s.Watch(hash, watch)
	return err
}

// Watch has watch called with the payment as it is, and after each change until
// it ends or unwatch is run in the core. It is called once writes are durable,
// and must not block.
func (s *Sender) Watch(hash channel.PaymentHash, watch func(*Payment)) (unwatch func(), err error) {
	p, err := s.Get(hash)
	if err != nil {
		return nil, err
	}
	s.env.After(func() { watch(p) })
	f := s.flights[hash]
	if f == nil {
		return func() {}, nil
	}
	f.watchers = append(f.watchers, &watch)
	return func() {
		// A notification that waits for its write still holds the old slice.
		f.watchers = slices.DeleteFunc(slices.Clone(f.watchers), func(w *func(*Payment)) bool { return w == &watch })
	}, nil
}

// Get gives a copy of a payment.
func (s *Sender) Get(hash channel.PaymentHash) (*Payment, error) {
	if f := s.flights[hash]; f != nil {
		return f.Payment.snapshot(), nil
	}
	p := new(Payment)
	if !s.env.Store.Get(step.Payments.Key(hash[:]...), p) {
		return nil, step.Refuse(step.NotFound, "no payment has hash %s", hash)
	}
	return p, nil
}

// List gives a page of payments.
func (s *Sender) List(page step.Page) []*Payment {
	return step.List(s.env.Store, step.PaymentIndex, page, func(_ uint64, hash channel.PaymentHash) (*Payment, bool) {
		p, err := s.Get(hash)
		return p, err == nil
	})
}

// Total counts the payments that List can give.
func (s *Sender) Total() (n uint64) {
	prefix := step.PaymentIndex.Key()
	s.env.Store.Scan(prefix, store.PrefixEnd(prefix), false, func([]byte, func(any)) bool {
		n++
		return true
	})
	return n
}

// Count gives the payments that are in flight, or for another status, those
// that have ended with it since the node started.
func (s *Sender) Count(status Status) uint64 {
	if status == InFlight {
		return uint64(len(s.flights))
	}
	return s.ended[status]
}

func (s *Sender) save(f *flight) { s.env.Store.Put(step.InFlight.Key(f.Payment.Hash[:]...), f) }

func (s *Sender) notify(f *flight) {
	if watchers := f.watchers; len(watchers) != 0 {
		p := f.Payment.snapshot()
		s.env.After(func() {
			for _, watch := range watchers {
				(*watch)(p)
			}
		})
	}
}

func (s *Sender) end(f *flight, status Status, failure string) {
	p := &f.Payment
	p.Status, p.Failure = status, failure
	s.ended[status]++
	delete(s.flights, p.Hash)
	s.env.Store.Delete(step.InFlight.Key(p.Hash[:]...))
	s.env.Store.Put(step.Payments.Key(p.Hash[:]...), p)
	s.notify(f)
}
