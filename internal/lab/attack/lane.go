package attack

import (
	"maps"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
)

// A lane that is refused looks again after a pause, which doubles.
const (
	firstPause   = time.Second
	longestPause = 6 * time.Hour
)

// lane keeps one route full.
type lane struct {
	*jam
	from, to string
	entries  *pool
	target   target
	exit     int
	// amounts are tried in turn. Each of the first repeated is sent until it is
	// refused, and each of the others once.
	amounts  []penalty.MSat
	repeated int
	expiry   penalty.Blocks
	// wait is the time before its first payment.
	wait time.Duration
	// refused, if set, is asked what to do about a refusal, and reports whether it does anything.
	refused func() bool

	// live has a cancel for each payment, by its number.
	live  map[int]func()
	sent  int
	pause time.Duration
	// rests numbers the pauses, so that a new one ends the last. It is odd during a pass.
	rests int
}

// pool is entries that lanes share, and how many payments each carries.
type pool struct{ channels, load []int }

func poolOf(channels ...int) *pool { return &pool{channels, make([]int, len(channels))} }

// laneGap keeps lanes from crowding their entries with payments that will be refused.
const laneGap = 5 * time.Millisecond

func (p *plan) addLane(from, to string, t target, entries *pool, exit int) *lane {
	l := &lane{from: from, to: to, entries: entries, target: t, exit: exit, wait: time.Duration(len(p.lanes)) * laneGap, live: map[int]func(){}}
	added := t.inward.Delta + max(p.exitPolicy.Delta, penalty.DefaultExpiryDelta) + penalty.Tolerance
	l.expiry = min(penalty.MaxExpiry-min(added, penalty.MaxExpiry-config.MinExpiry), p.blocksFor(p.hold))
	l.amounts, l.repeated = p.amounts(t)
	p.lanes = append(p.lanes, l)
	return l
}

func (p *plan) amounts(t target) (amounts []penalty.MSat, repeated int) {
	least, aboveDust := max(t.inward.MinAmount, 1000), max(t.inward.MinAmount, channel.DustLimit.MSat())
	switch {
	case p.spec.Attack.Amount != 0:
		return []penalty.MSat{p.spec.Attack.Amount}, 1
	case p.uses == slots || p.uses == proposals:
		// Contracts below the dust limit have a cap of their own.
		amounts = slices.Compact([]penalty.MSat{least, aboveDust})
		if p.uses == slots && p.protocol().Proposals() {
			// At a low γ a payment must be far above that limit for its deposit to be.
			amounts = append(amounts, 4*aboveDust, 16*aboveDust, 64*aboveDust, aboveDust)
		}
		return amounts, len(amounts)
	}
	most := t.capacity.MSat() / 4
	if p.protocol().Accountable() {
		most = (t.capacity / p.share).MSat()
	}
	if limit := t.inward.MaxAmount; limit != 0 && p.uses == liquidity {
		most = min(most, limit/2) // fees come on top
	}
	// Halves fill any balance in a few payments.
	for amount := most; amount > aboveDust; amount /= 2 {
		amounts = append(amounts, amount)
	}
	return append(amounts, aboveDust), 1
}

// pass sends until the route takes no more.
func (l *lane) pass() {
	l.rests |= 1
	if l.uses != liquidity && l.uses != deposits && l.exits == 0 && l.sent == 0 {
		l.fill(0, max(l.slots/4, 1))
	} else {
		l.fill(0, 1)
	}
}

func (l *lane) fill(step, burst int) {
	if burst = min(burst, l.slots-len(l.live)); step == len(l.amounts) || burst <= 0 {
		l.filled()
		return
	}
	l.try(l.amounts[step], burst, func(taken bool) {
		if taken && step < l.repeated {
			l.fill(step, 2*burst)
		} else {
			l.fill(step+1, 1)
		}
	})
}

func (l *lane) try(amount penalty.MSat, count int, then func(allTaken bool)) {
	taken := true
	for range count {
		l.send(amount, func() { taken = false })
	}
	l.after(l.refusalTime(), func() { then(taken) })
}

func (l *lane) filled() {
	switch {
	case len(l.live) == 0 && l.protocol().Deposits() && l.expiry > config.MinExpiry:
		// Deposits and stakes grow with the expiry, and a defence may cap them.
		l.expiry = max(l.expiry/2, config.MinExpiry)
		l.pass()
	case l.refused != nil && l.refused():
	case l.ends != onChain:
		l.rest(min(max(2*l.pause, firstPause), longestPause))
	}
}

// rest looks for room that honest payments have left, with the payment that is likeliest to fit.
func (l *lane) rest(pause time.Duration) {
	l.pause, l.rests = pause, (l.rests|1)+1
	rest := l.rests
	l.after(pause, func() {
		if rest != l.rests {
			return
		}
		l.rests |= 1
		l.try(l.amounts[len(l.amounts)-1], min(1, l.slots-len(l.live)), func(taken bool) {
			if taken && len(l.live) < l.slots {
				l.pass()
			} else {
				l.rest(min(2*l.pause, longestPause))
			}
		})
	})
}

func (l *lane) send(amount penalty.MSat, refused func()) {
	number, began := l.sent, l.stage.Now()
	entry := slices.Index(l.entries.load, slices.Min(l.entries.load))
	l.sent++
	l.entries.load[entry]++
	l.live[number] = l.stage.Pay(l.payment(amount, l.entries.channels[entry]), func(lab.Outcome) {
		delete(l.live, number)
		l.entries.load[entry]--
		switch held := l.stage.Now() - began; {
		case l.over():
		case held < l.refusalTime() && (l.ends != cancelled || held < l.hold):
			refused()
		case l.ends != onChain:
			l.send(amount, l.lostRoom)
		}
	})
	if l.ends == cancelled {
		l.after(l.hold, func() {
			if cancel := l.live[number]; cancel != nil {
				cancel()
			}
		})
	}
}

func (l *lane) lostRoom() {
	if l.pause = 0; l.rests%2 == 0 {
		l.rest(firstPause)
	}
}

func (l *lane) payment(amount penalty.MSat, entry int) lab.Payment {
	p := lab.Payment{
		From: l.from, To: l.to, Amount: amount, Path: []int{entry, l.target.channel, l.exit}, Psi: new(penalty.MSat), Attempts: 1, Hold: true,
		FinalExpiry: min(l.expiry, l.blocksFor(l.end-l.stage.Now())),
	}
	if l.uses == deposits {
		// The mask turns a small payment into a deposit of amount, within the cap of 250 times.
		p.Amount = max(amount/200, l.target.inward.MinAmount, 1000)
		const unit = 1_000_000_000
		if each := l.network.Gamma.Compensation(unit, p.FinalExpiry+l.target.delta); each != 0 {
			*p.Psi = min(penalty.MSat(float64(amount)*unit/float64(each)), penalty.MaxMSat)
		}
	}
	return p
}

func (l *lane) cancelAll() {
	for _, number := range slices.Sorted(maps.Keys(l.live)) {
		l.live[number]()
	}
}
