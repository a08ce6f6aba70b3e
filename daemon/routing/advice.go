package routing

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Diagnose says why Find fails for req, or Build if there is a path, and what
// would work instead. It gives nil if there is a route. Each piece of advice is
// tried by a search, so it is for a payment that has failed for good.
func (s *Session) Diagnose(req Request, path []Step) error {
	d := doctor{s, req, path}
	// Memory changes which route comes closest, but rules none out.
	req.IgnoreMemory = true
	_, err := d.route(req)
	found, ok := errors.AsType[*Error](err)
	if !ok {
		return err
	}
	cause := *found
	if path == nil && (cause.Reason == NoPath || cause.Reason == UnknownNode) {
		d.look(func(v *view) { cause = *v.whyUnreachable(found) })
	} else if path == nil {
		cause.text += d.hindered()
	}
	if cause.Reason != UnknownNode && (cause.Reason != BadRequest || cause.ofSize) {
		d.advise(&cause)
	}
	return &cause
}

// doctor tries variations of a request that has no route.
type doctor struct {
	session *Session
	req     Request
	path    []Step
}

func (d doctor) route(req Request) (*Route, error) {
	if d.path != nil {
		return d.session.Build(req, d.path)
	}
	return d.session.Find(req)
}

func (d doctor) look(f func(*view)) {
	g := d.session.router.graph
	g.mu.RLock()
	defer g.mu.RUnlock()
	var v view
	v.reset(d.session.router, &d.req, d.session)
	f(&v)
}

// try gives the route that a changed request would have, or nil.
func (d doctor) try(o outlook, change func(*Request)) *Route {
	req := d.req
	req.outlook = o
	change(&req)
	route, _ := d.route(req)
	return route
}

// hindered names a channel of ours that would carry the payment if it were usable.
func (d doctor) hindered() (text string) {
	unusable := slices.DeleteFunc(slices.Clone(d.req.Unusable), func(c UnusableChannel) bool { return c.Why == Closing })
	if len(unusable) == 0 {
		return ""
	}
	// A search needs an id for a channel that is not mined.
	id := func(i int) channel.ShortID {
		if unusable[i].ID == 0 {
			return math.MaxUint64 - channel.ShortID(i)
		}
		return unusable[i].ID
	}
	route := d.try(hopeful, func(r *Request) {
		r.Local = slices.Clone(r.Local)
		for i, c := range unusable {
			c.ID = id(i)
			r.Local = append(r.Local, c.LocalChannel)
		}
	})
	for i := range unusable {
		if route != nil && (route.Hops[0].Channel == id(i) || route.Last().Channel == id(i)) {
			d.look(func(v *view) { text = "; another route would carry it, but " + v.graph.describeUnusable(&unusable[i]) })
		}
	}
	return text
}

func (d doctor) advise(cause *Error) {
	var ways []string
	guessed := false
	offer := func(route *Route, format string, args ...any) {
		if route != nil {
			ways, guessed = append(ways, fmt.Sprintf(format, args...)), guessed || len(route.Hops) > 1
		}
	}
	if way := d.lifted(); way != "" {
		ways = append(ways, way)
	}
	if cause.least != 0 && d.try(hopeful, func(r *Request) { r.Amount = cause.least }) != nil {
		ways = append(ways, "an amount of "+sats(cause.least))
	}
	unmasked := d
	unmasked.req.Mask = penalty.Mask{}
	masked := (d.req.Gamma != 0 || d.req.Rent != nil) && d.req.Mask != unmasked.req.Mask
	var bare *Route
	if masked && (cause.ofSize || cause.Reason == DepositLimit) {
		bare = unmasked.try(hopeful, func(*Request) {})
	}
	if bare != nil {
		locked, psi := "deposits", d.req.psi(bare.locktime())
		if d.req.Rent != nil {
			// A drawn mask has no one ψ to stay below.
			locked, psi = "deposits and stakes", cmp.Or(d.req.Mask.Fixed, penalty.MaxMSat)
		}
		cause.text = "the mask ψ, which hides the sender, makes the " + locked + " too large: " + cause.text
		if most, route := d.largest(min(psi, penalty.MaxMSat), 1, func(r *Request, psi penalty.MSat) { r.Mask = penalty.FixedMask(psi) }); route != nil {
			offer(route, "--psi-msat %d or less (0 turns the mask off)", most)
		} else {
			offer(bare, "--psi-msat 0")
		}
	}
	if cause.ofSize {
		setAmount := func(r *Request, amount penalty.MSat) { r.Amount = amount }
		most, route := d.largest(d.req.Amount, 1000, setAmount)
		offer(route, "an amount of up to %s", sats(most))
		if masked && bare == nil {
			if more, route := unmasked.largest(d.req.Amount, 1000, setAmount); more > most {
				offer(route, "up to %s with --psi-msat 0", sats(more))
			}
		}
	}
	switch {
	case len(ways) != 0:
		cause.text += "; what would fit: " + strings.Join(ways, ", or ")
		if guessed {
			cause.text += ", if the channels further on are about evenly balanced"
		}
	case cause.ofBalance:
		cause.text += "; no smaller amount fits either until that side has coins beyond its reserve, such as a channel opened with --push_amt gives it"
	case cause.ofSize:
		cause.text += "; no smaller amount fits either"
	}
}

// largest finds the greatest value below limit with which a request has a route.
// It tries multiples of unit with three significant digits, which takes few
// searches and leaves a margin.
func (d doctor) largest(limit, unit penalty.MSat, set func(*Request, penalty.MSat)) (penalty.MSat, *Route) {
	value := func(i int) penalty.MSat { // 1, 2 … 999, 1000, 1010 … 9990, 10000, 10100 …
		scale := unit
		for i++; i >= 1000; i -= 900 {
			scale = scale.Times(10)
		}
		return scale.Times(uint64(i))
	}
	below := sort.Search(20*900, func(i int) bool { return value(i) >= limit })
	fitting := sort.Search(below, func(i int) bool {
		return d.try(cautious, func(r *Request) { set(r, value(i)); r.anyMinimum = r.Amount != d.req.Amount }) == nil
	})
	if fitting == 0 {
		return 0, nil
	}
	route := d.try(cautious, func(r *Request) { set(r, value(fitting-1)) })
	if route == nil {
		return 0, nil
	}
	return value(fitting - 1), route
}

// lifts each undo one of the sender's own restrictions.
var lifts = []func(*Request){
	func(r *Request) { r.FeeLimit, r.AttemptFeeLimit = nil, nil },
	func(r *Request) { r.DepositLimit = nil },
	func(r *Request) { r.ExpiryLimit = 0 },
	func(r *Request) { r.Outgoing, r.OrOutgoing = 0, nil },
	func(r *Request) { r.LastHop = channel.NodeID{} },
	func(r *Request) { r.IgnorePairs = nil },
}

// lifted names the flags that keep a route from being found: one if that is enough.
func (d doctor) lifted() string {
	route := d.try(hopeful, func(r *Request) {
		for _, lift := range lifts {
			lift(r)
		}
	})
	if route == nil {
		return ""
	}
	for _, lift := range lifts {
		if other := d.try(hopeful, lift); other != nil {
			route = other
			break
		}
	}
	return strings.Join(d.req.obstacles(route), " and ")
}

// obstacles lists the flags that would allow a route.
func (r *Request) obstacles(route *Route) (flags []string) {
	if r.tooDear(route.Fee(), route.AttemptFee()) || exceeds(route.AttemptFee(), r.AttemptFeeLimit) {
		flags = append(flags, "--fee_limit "+figure(route.Fee().Plus(route.AttemptFee())))
	}
	if r.DepositLimit != nil && route.Last().Deposit > *r.DepositLimit {
		flags = append(flags, "--deposit_limit "+figure(route.Last().Deposit))
	}
	if r.tooLong(route.locktime()) {
		flags = append(flags, fmt.Sprint("--cltv_limit ", route.locktime()))
	}
	if !r.mayLeaveBy(route.Hops[0].Channel) {
		flags = append(flags, "--outgoing_chan_id "+route.Hops[0].Channel.String())
	}
	payer, ignored := r.Source, false
	for i, hop := range route.Hops {
		if i == len(route.Hops)-1 && r.LastHop != (channel.NodeID{}) && payer != r.LastHop {
			flags = append(flags, "leaving out --last_hop")
		}
		payer, ignored = hop.Node, ignored || r.ignores(payer, hop.Node)
	}
	if ignored {
		flags = append(flags, "leaving out --ignore_pair")
	}
	return flags
}
