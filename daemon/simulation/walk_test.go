package simulation

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/world"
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
	*world.World
	shape
	temper temper
	// suspects may turn rogue. Only the first goes back to an old store.
	suspects []*world.Host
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
	{3, calm, func(w *walk) { w.Heal() }},
	{9, calm, (*walk).newPayment},
	{2, calm, (*walk).payAgain},
	{3, calm, (*walk).release},
	{6, calm, (*walk).lightFuse},
	{1, calm, func(w *walk) { pick(w, w.Hosts).Crash() }},
	{3, calm, (*walk).cutWire},
	{10, calm, (*walk).mend},
	{4, calm, (*walk).passTime},
	{4, calm, (*walk).passBlocks},
	{1, calm, (*walk).upsetChain},
	{1, calm, func(w *walk) { pick(w, w.Hosts).SetFeeRate(pick(w, []channel.FeeRate{253, 500, 1250, 2500})) }},
	{1, calm, (*walk).openAnother},
	{1, calm, func(w *walk) { pick(w, w.Hosts).LoseChain() }},
	{3, stormy, (*walk).closeOne},
	{2, stormy, (*walk).estrange},
	{3, hostile, (*walk).turnRogue},
	{3, hostile, (*walk).cheat},
	{2, hostile, (*walk).doubleCross},
}

func pick[T any](w *walk, from []T) T { return from[w.Rand.IntN(len(from))] }
func (w *walk) oneIn(n int) bool      { return w.Rand.IntN(n) == 0 }

var shapes = []shape{{hosts: 3}, {hosts: 3}, {hosts: 3}, {hosts: 3, ring: true}, {hosts: 4}}

// plan draws a run's network and temper from its seed.
func plan(t *verdict, seed uint64) *walk {
	return planUnder(t, seed, func(w *world.World) channel.Protocol {
		return drawProtocol(w, channel.HTLCGP, channel.HTLCGP, channel.HTLCGP, channel.HTLCGP, channel.HTLC, channel.HTLC1)
	})
}

func planUnder(t *verdict, seed uint64, protocol func(*world.World) channel.Protocol) *walk {
	w := &walk{World: emptyWorld(t, shape{}, ^seed)}
	s := pick(w, shapes)
	s.protocol = protocol(w.World)
	w.World, w.shape = newWorld(t, s, seed), s
	w.temper = pick(w, []temper{calm, stormy, hostile, hostile})
	// The small rate makes deposits dust while their payments are not.
	gamma := pick(w, []penalty.Gamma{penalty.DefaultGamma, penalty.DefaultGamma, penalty.DefaultGamma, 10_000})
	for _, h := range w.Hosts {
		if !s.protocol.Capped() {
			h.Config.Gamma = gamma
		}
	}
	if s.protocol.Leases() {
		drawRent(w.World)
	}
	// After an expiry, nobody may count on winning the race for a contract.
	w.Chain.Favoured = pick(w, []func(*world.Entry) bool{nil, (*world.Entry).Timeout, (*world.Entry).Secret})
	for range 1 + w.Rand.IntN(2) {
		w.suspects = append(w.suspects, pick(w, w.Hosts))
	}
	return w
}

func (w *walk) run() {
	w.Logf("%d nodes on %s, ring %t, γ %s, temper %d", len(w.Hosts), w.protocol, w.ring, w.Hosts[0].Config.Gamma, w.temper)
	w.Heal()
	if w.temper == hostile && w.oneIn(2) {
		w.turnRogue()
	} else {
		w.newPayment()
	}
	for range 10 + w.Rand.IntN(35) {
		w.step()
	}
	if w.temper == hostile && !w.oneIn(4) {
		w.Logf("---- the rogues go on to the end")
		for range 30 {
			if w.AnyHost(func(h *world.Host) bool { return !h.Running() || h.Switch.Attempts() != 0 }) {
				w.passBlocks()
			}
		}
	}
	if w.Resolve(); w.temper == calm {
		w.RequireNoClose()
	}
	w.CloseAll()
	w.Audit()
}

func (w *walk) step() {
	total := 0
	for _, m := range moves {
		if m.from <= w.temper {
			total += m.weight
		}
	}
	draw := w.Rand.IntN(total)
	for _, m := range moves { // the tempers are in order
		if draw -= m.weight; draw < 0 {
			m.make(w)
			break
		}
	}
	if h := w.suspects[0]; w.temper == hostile && w.oneIn(4) {
		w.backups = append(w.backups, h.Backup())
	}
}

// talk delivers a few batches, each of a few arrivals from any of a host's peers.
func (w *walk) talk() {
	for range 1 + w.Rand.IntN(10) {
		busy := w.BusyPipes()
		if len(busy) == 0 {
			return
		}
		h := pick(w, busy).To
		h.Do(func() {
			for more := true; more; more = w.oneIn(2) {
				if own := slices.DeleteFunc(w.BusyPipes(), func(p *world.Pipe) bool { return p.To != h }); len(own) != 0 {
					pick(w, own).Feed()
				}
			}
		})
	}
}

func (w *walk) newPayment() {
	for more := true; more; more = w.oneIn(4) {
		sender, payee := pick(w, w.Hosts), pick(w, w.Hosts)
		if !w.oneIn(3) {
			payee = w.farthestFrom(sender)
		}
		w.send(sender, payee.Issue(w.amount(), w.oneIn(3)))
	}
}

// amount is dust, barely worth a claim, ordinary, or much of a channel.
func (w *walk) amount() penalty.MSat {
	most := pick(w, []penalty.Sat{300, 900, 100_000, 100_000, 100_000, 100_000, stake * 3 / 4}).MSat()
	return most/3 + penalty.MSat(w.Rand.Uint64N(uint64(most*2/3)))
}

// payAgain has any node pay an invoice that was tried before.
func (w *walk) payAgain() { w.send(pick(w, w.Hosts), pick(w, w.Bills)) }

func (w *walk) send(sender *world.Host, b *world.Bill) {
	o := b.Order()
	if sender == b.Payee && (!w.ring || w.oneIn(2)) {
		there := slices.DeleteFunc(slices.Clone(w.Pipes), func(p *world.Pipe) bool { return p.From != sender })
		o = b.Order(pick(w, there).To, sender)
	}
	if w.oneIn(4) {
		o.Options.Psi = nil
	}
	o.Timeout = pick(w, []time.Duration{time.Second, 30 * time.Second})
	_ = sender.Submit(o) // a refusal is in the transcript
}

// accepted lists the hold invoices that hold a payment.
func (w *walk) accepted() []*world.Bill {
	return slices.DeleteFunc(slices.Clone(w.Bills), func(b *world.Bill) bool { return !b.Hold || !b.Is(invoices.Accepted) })
}

func (w *walk) release() {
	if held := w.accepted(); len(held) != 0 && !w.oneIn(3) {
		_ = pick(w, held).Settle()
	} else {
		_ = pick(w, w.Bills).Cancel()
	}
}

func (w *walk) lightFuse() {
	pick(w, w.Hosts).Fuse = &world.Fuse{Skip: w.Rand.IntN(4), Sends: world.BeforeWrite + w.Rand.IntN(4)}
}

func (w *walk) cutWire() {
	p := pick(w, w.Pipes)
	w.Cut(p.From, p.To, w.Rand.IntN(3), w.Rand.IntN(3))
}

// mend undoes some of what is broken.
func (w *walk) mend() {
	for _, h := range w.Hosts {
		if !w.oneIn(4) {
			h.Start()
			h.ReadBlock()
		}
	}
	for _, p := range w.Pipes {
		if w.oneIn(2) {
			w.Connect(p.From, p.To)
		}
	}
}

func (w *walk) passTime() {
	w.Wait(pick(w, []time.Duration{50 * time.Millisecond, time.Second, 4 * time.Second, depositTimeout + time.Second}))
}

// attend has every host up and at the tip for long enough to act on its deadlines.
func (w *walk) attend() {
	for again := true; again; again = w.AnyHost(func(h *world.Host) bool { return !h.Running() }) {
		for _, h := range w.Hosts {
			h.Start()
			h.CatchUp()
		}
		if w.temper == calm {
			w.Heal()
		}
		w.Wait(4 * time.Second)
		for _, h := range w.Hosts {
			h.Sweep()
		}
	}
}

// passBlocks mines at once as many blocks as is safe. Hosts may lag behind them.
func (w *walk) passBlocks() {
	if w.Leeway() > 2 && w.oneIn(2) {
		w.Extend(1 + w.Rand.IntN(2))
		if w.oneIn(2) {
			pick(w, w.Hosts).CatchUp()
		}
		w.talk()
	}
	w.attend()
	blocks := w.Leeway()
	if w.temper != calm {
		blocks = max(blocks, 1+w.Rand.IntN(2))
	}
	w.Extend(blocks)
	w.talk()
	w.attend()
	if w.oneIn(2) {
		w.Drain()
	}
}

// upsetChain reorganises the chain or holds transactions back, once in a while.
func (w *walk) upsetChain() {
	if w.upset != 0 && w.upset.Until(w.Chain.Height()) < toSelfDelay {
		return
	}
	w.attend()
	w.upset = w.Chain.Height()
	undone := w.Rand.IntN(depth)
	w.Logf("the last %d blocks are undone", undone)
	w.Chain.Rewind(undone)
	if w.oneIn(2) {
		w.Logf("the mempool is lost")
		w.Chain.Evict(func(*world.Entry) bool { return true })
	}
	if w.oneIn(2) {
		pick(w, w.Hosts).CatchUp()
		w.talk()
	}
	if w.oneIn(2) {
		w.Chain.Censored = func(*world.Entry) bool { return true }
	}
	w.Extend(undone + 1)
	w.Chain.Censored = nil
	w.attend()
}

func (w *walk) openAnother() {
	p := pick(w, w.Pipes)
	p.From.OpenChannel(p.To)
}

func (w *walk) anyLink(h *world.Host) *link.Link {
	if !h.Running() || len(h.Links.All()) == 0 {
		return nil
	}
	return pick(w, h.Links.All())
}

func (w *walk) closeOne() {
	h := pick(w, w.Hosts)
	if l := w.anyLink(h); l != nil {
		_ = h.Close(l, !w.oneIn(3))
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
	for range 4 + w.Rand.IntN(10) {
		w.passBlocks()
	}
}

// turnRogue sets a mode, and sends a payment that the mode can spoil.
func (w *walk) turnRogue() {
	h, mode := pick(w, w.suspects), pick(w, misbehave.Modes())
	h.Misbehave(mode)
	sender, payee := w.farthestFrom(h), h
	switch mode {
	case "no-pay", "refuse-cancel":
		sender, payee = payee, sender
	case "swallow":
		payee = w.farthestFrom(sender)
	case "collude":
		sender = h
	}
	w.send(sender, payee.Issue(w.amount(), mode == "refuse-cancel"))
	if w.oneIn(2) {
		w.Drain()
	}
}

func (w *walk) farthestFrom(h *world.Host) *world.Host {
	if slices.Index(w.Hosts, h) < len(w.Hosts)/2 {
		return w.Hosts[len(w.Hosts)-1]
	}
	return w.Hosts[0]
}

// cheat runs an old store. Mostly it publishes its commitment, which is often revoked.
func (w *walk) cheat() {
	if h := w.suspects[0]; len(w.backups) != 0 && !h.Restored {
		h.Restore(pick(w, w.backups))
		if l := w.anyLink(h); l != nil && !w.oneIn(4) {
			_ = h.Close(l, true)
		}
		h.CatchUp()
		w.afterClose()
	}
}

// doubleCross shows a cancel and does not finish it. It then takes the payment
// with x on chain, from a commitment that is not revoked.
func (w *walk) doubleCross() {
	h := w.suspects[0]
	if h.Restored {
		return
	}
	b := h.Issue(w.amount(), true)
	w.send(w.farthestFrom(h), b)
	if w.Drain(); !b.Is(invoices.Accepted) {
		return
	}
	before := h.Backup()
	_ = b.Cancel()
	if p := w.DeliverUntil(func(p *world.Pipe) bool { return p.From == h && world.Is(p.Peek(), "cancel") }); p != nil {
		p.Deliver()
		h.Restore(before)
		w.Drain()
		h.CatchUp()
		_ = b.Settle()
		if h.Running() && h.LinkTo(p.To) != nil {
			_ = h.Close(h.LinkTo(p.To), true)
		}
	}
}
