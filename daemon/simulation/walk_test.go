package simulation

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

// temper is how bad a run may get. Each allows all that the ones before do.
type temper int

const (
	calm    temper = iota // honest nodes, crashes and disconnects: no channel may close
	stormy                // closes, and peers that stay away past deadlines
	hostile               // some nodes misbehave or cheat
)

// walk is one run. It keeps to what safety assumes: a node is back within a few
// blocks when a deadline is near, a reorg is shallower than the confirmation
// depth, and a transaction that pays its fee is soon mined.
type walk struct {
	*world
	temper temper
	// suspects may turn rogue. Only the first goes back to an old store.
	suspects []*host
	backups  []*store.Memory
	// upset is the height of the last reorg or congestion.
	upset penalty.Height
}

type move struct {
	weight int
	from   temper
	make   func(*walk)
}

var moves = []move{
	{40, calm, (*walk).talk},
	{3, calm, func(w *walk) { w.heal() }},
	{9, calm, (*walk).newPayment},
	{2, calm, (*walk).payAgain},
	{3, calm, (*walk).release},
	{6, calm, (*walk).lightFuse},
	{1, calm, func(w *walk) { pick(w, w.hosts).crash() }},
	{3, calm, (*walk).cutWire},
	{10, calm, (*walk).mend},
	{4, calm, (*walk).passTime},
	{4, calm, (*walk).passBlocks},
	{1, calm, (*walk).upsetChain},
	{1, calm, func(w *walk) { pick(w, w.hosts).setFeeRate(pick(w, []channel.FeeRate{253, 500, 1250, 2500})) }},
	{1, calm, (*walk).openAnother},
	{1, calm, func(w *walk) { pick(w, w.hosts).loseChain() }},
	{3, stormy, (*walk).closeOne},
	{2, stormy, (*walk).estrange},
	{3, hostile, (*walk).turnRogue},
	{3, hostile, (*walk).cheat},
	{2, hostile, (*walk).doubleCross},
}

func pick[T any](w *walk, from []T) T { return from[w.rand.IntN(len(from))] }
func (w *walk) oneIn(n int) bool      { return w.rand.IntN(n) == 0 }

var shapes = []shape{{hosts: 3}, {hosts: 3}, {hosts: 3}, {hosts: 3, ring: true}, {hosts: 4}}

// plan draws a run's network and temper from its seed.
func plan(t *verdict, seed uint64) *walk {
	w := &walk{world: emptyWorld(t, shape{}, ^seed)}
	s := pick(w, shapes)
	s.protocol = pick(w, []channel.Protocol{channel.HTLCGP, channel.HTLCGP, channel.HTLCGP, channel.HTLCGP, channel.HTLC, channel.HTLC1})
	w.world = newWorld(t, s, seed)
	w.temper = pick(w, []temper{calm, stormy, hostile, hostile})
	// The small rate makes deposits dust while their payments are not.
	gamma := pick(w, []penalty.Gamma{penalty.DefaultGamma, penalty.DefaultGamma, penalty.DefaultGamma, 10_000})
	for _, h := range w.hosts {
		h.cfg.Gamma = gamma
	}
	// After an expiry, nobody may count on winning the race for a contract.
	w.chain.favoured = pick(w, []func(*entry) bool{nil, (*entry).timeout, (*entry).secret})
	for range 1 + w.rand.IntN(2) {
		w.suspects = append(w.suspects, pick(w, w.hosts))
	}
	return w
}

func (w *walk) run() {
	w.logf("%d nodes on %s, ring %t, γ %s, temper %d", len(w.hosts), w.protocol, w.ring, w.hosts[0].cfg.Gamma, w.temper)
	w.heal()
	if w.temper == hostile && w.oneIn(2) {
		w.turnRogue()
	} else {
		w.newPayment()
	}
	for range 10 + w.rand.IntN(35) {
		w.step()
	}
	if w.temper == hostile && !w.oneIn(4) {
		w.logf("---- the rogues go on to the end")
		for range 30 {
			if w.anyHost(func(h *host) bool { return !h.running() || h.Switch.Attempts() != 0 }) {
				w.passBlocks()
			}
		}
	}
	if w.resolve(); w.temper == calm {
		w.requireNoClose()
	}
	w.closeAll()
	w.audit()
}

func (w *walk) step() {
	total := 0
	for _, m := range moves {
		if m.from <= w.temper {
			total += m.weight
		}
	}
	draw := w.rand.IntN(total)
	for _, m := range moves { // the tempers are in order
		if draw -= m.weight; draw < 0 {
			m.make(w)
			break
		}
	}
	if h := w.suspects[0]; w.temper == hostile && w.oneIn(4) {
		w.backups = append(w.backups, h.backup())
	}
}

// talk delivers a few batches, each of a few arrivals from any of a host's peers.
func (w *walk) talk() {
	for range 1 + w.rand.IntN(10) {
		busy := w.busyPipes()
		if len(busy) == 0 {
			return
		}
		h := pick(w, busy).to
		h.do(func() {
			for more := true; more; more = w.oneIn(2) {
				if own := slices.DeleteFunc(w.busyPipes(), func(p *pipe) bool { return p.to != h }); len(own) != 0 {
					pick(w, own).feed()
				}
			}
		})
	}
}

func (w *walk) newPayment() {
	for more := true; more; more = w.oneIn(4) {
		sender, payee := pick(w, w.hosts), pick(w, w.hosts)
		if !w.oneIn(3) {
			payee = w.farthestFrom(sender)
		}
		w.send(sender, payee.issue(w.amount(), w.oneIn(3)))
	}
}

// amount is dust, barely worth a claim, ordinary, or much of a channel.
func (w *walk) amount() penalty.MSat {
	most := pick(w, []penalty.Sat{300, 900, 100_000, 100_000, 100_000, 100_000, stake * 3 / 4}).MSat()
	return most/3 + penalty.MSat(w.rand.Uint64N(uint64(most*2/3)))
}

// payAgain has any node pay an invoice that was tried before.
func (w *walk) payAgain() { w.send(pick(w, w.hosts), pick(w, w.bills)) }

func (w *walk) send(sender *host, b *bill) {
	o := b.order()
	if sender == b.payee && (!w.ring || w.oneIn(2)) {
		there := slices.DeleteFunc(slices.Clone(w.pipes), func(p *pipe) bool { return p.from != sender })
		o = b.order(pick(w, there).to, sender)
	}
	if w.oneIn(4) {
		o.Options.Psi = nil
	}
	o.Timeout = pick(w, []time.Duration{time.Second, 30 * time.Second})
	_ = sender.submit(o) // a refusal is in the transcript
}

// accepted lists the hold invoices that hold a payment.
func (w *walk) accepted() []*bill {
	return slices.DeleteFunc(slices.Clone(w.bills), func(b *bill) bool { return !b.hold || !b.is(invoices.Accepted) })
}

func (w *walk) release() {
	if held := w.accepted(); len(held) != 0 && !w.oneIn(3) {
		_ = pick(w, held).settle()
	} else {
		_ = pick(w, w.bills).cancel()
	}
}

func (w *walk) lightFuse() {
	pick(w, w.hosts).fuse = &fuse{skip: w.rand.IntN(4), sends: beforeWrite + w.rand.IntN(4)}
}

func (w *walk) cutWire() {
	p := pick(w, w.pipes)
	w.cut(p.from, p.to, w.rand.IntN(3), w.rand.IntN(3))
}

// mend undoes some of what is broken.
func (w *walk) mend() {
	for _, h := range w.hosts {
		if !w.oneIn(4) {
			h.start()
			h.readBlock()
		}
	}
	for _, p := range w.pipes {
		if w.oneIn(2) {
			w.connect(p.from, p.to)
		}
	}
}

func (w *walk) passTime() {
	w.wait(pick(w, []time.Duration{50 * time.Millisecond, time.Second, 4 * time.Second, depositTimeout + time.Second}))
}

// attend has every host up and at the tip for long enough to act on its deadlines.
func (w *walk) attend() {
	for again := true; again; again = w.anyHost(func(h *host) bool { return !h.running() }) {
		for _, h := range w.hosts {
			h.start()
			h.catchUp()
		}
		if w.temper == calm {
			w.heal()
		}
		w.wait(4 * time.Second)
		for _, h := range w.hosts {
			h.sweep()
		}
	}
}

// passBlocks mines at once as many blocks as is safe. Hosts may lag behind them.
func (w *walk) passBlocks() {
	if w.leeway() > 2 && w.oneIn(2) {
		w.extend(1 + w.rand.IntN(2))
		if w.oneIn(2) {
			pick(w, w.hosts).catchUp()
		}
		w.talk()
	}
	w.attend()
	blocks := w.leeway()
	if w.temper != calm {
		blocks = max(blocks, 1+w.rand.IntN(2))
	}
	w.extend(blocks)
	w.talk()
	w.attend()
	if w.oneIn(2) {
		w.drain()
	}
}

// upsetChain reorganises the chain or holds transactions back, once in a while.
func (w *walk) upsetChain() {
	if w.upset != 0 && w.upset.Until(w.chain.height()) < toSelfDelay {
		return
	}
	w.attend()
	w.upset = w.chain.height()
	undone := w.rand.IntN(depth)
	w.logf("the last %d blocks are undone", undone)
	w.chain.rewind(undone)
	if w.oneIn(2) {
		w.logf("the mempool is lost")
		w.chain.evict(func(*entry) bool { return true })
	}
	if w.oneIn(2) {
		pick(w, w.hosts).catchUp()
		w.talk()
	}
	if w.oneIn(2) {
		w.chain.censored = func(*entry) bool { return true }
	}
	w.extend(undone + 1)
	w.chain.censored = nil
	w.attend()
}

func (w *walk) openAnother() {
	p := pick(w, w.pipes)
	p.from.openChannel(p.to)
}

func (w *walk) anyLink(h *host) *link.Link {
	if !h.running() || len(h.Links.All()) == 0 {
		return nil
	}
	return pick(w, h.Links.All())
}

func (w *walk) closeOne() {
	h := pick(w, w.hosts)
	if l := w.anyLink(h); l != nil {
		_ = h.close(l, !w.oneIn(3))
	}
	w.afterClose()
}

// afterClose often mines the close, and then perhaps undoes it.
func (w *walk) afterClose() {
	if w.oneIn(2) {
		w.talk()
		w.passBlocks()
		if w.oneIn(2) {
			w.upsetChain()
		}
	}
}

// estrange keeps two peers apart while deadlines come.
func (w *walk) estrange() {
	w.cutWire()
	for range 4 + w.rand.IntN(10) {
		w.passBlocks()
	}
}

// turnRogue sets a mode, and sends a payment that the mode can spoil.
func (w *walk) turnRogue() {
	h, mode := pick(w, w.suspects), pick(w, misbehave.Modes())
	h.misbehave(mode)
	sender, payee := w.farthestFrom(h), h
	switch mode {
	case "no-pay", "refuse-cancel":
		sender, payee = payee, sender
	case "swallow":
		payee = w.farthestFrom(sender)
	case "collude":
		sender = h
	}
	w.send(sender, payee.issue(w.amount(), mode == "refuse-cancel"))
	if w.oneIn(2) {
		w.drain()
	}
}

func (w *walk) farthestFrom(h *host) *host {
	if slices.Index(w.hosts, h) < len(w.hosts)/2 {
		return w.hosts[len(w.hosts)-1]
	}
	return w.hosts[0]
}

// cheat runs an old store. Mostly it publishes its commitment, which is often revoked.
func (w *walk) cheat() {
	if h := w.suspects[0]; len(w.backups) != 0 && !h.restored {
		h.restore(pick(w, w.backups))
		if l := w.anyLink(h); l != nil && !w.oneIn(4) {
			_ = h.close(l, true)
		}
		h.catchUp()
		w.afterClose()
	}
}

// doubleCross shows a cancel and does not finish it. It then takes the payment
// with x on chain, from a commitment that is not revoked.
func (w *walk) doubleCross() {
	h := w.suspects[0]
	if h.restored {
		return
	}
	b := h.issue(w.amount(), true)
	w.send(w.farthestFrom(h), b)
	if w.drain(); !b.is(invoices.Accepted) {
		return
	}
	before := h.backup()
	_ = b.cancel()
	if p := w.deliverUntil(func(p *pipe) bool { return p.from == h && is(p.peek(), "cancel") }); p != nil {
		p.deliver()
		h.restore(before)
		w.drain()
		h.catchUp()
		_ = b.settle()
		if h.running() && h.linkTo(p.to) != nil {
			_ = h.close(h.linkTo(p.to), true)
		}
	}
}
