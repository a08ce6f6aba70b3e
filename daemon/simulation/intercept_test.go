package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// program is an interceptor that does only what a test tells it.
type program struct {
	*forwarding.Interception
	host    *world.Host
	notices []forwarding.Notice
}

func intercept(h *world.Host, settings forwarding.Interceptor) *program {
	p := &program{host: h}
	settings.Notify = func(n forwarding.Notice) { p.notices = append(p.notices, n) }
	require.NoError(h.World.T, h.Command(func() (err error) {
		p.Interception, err = h.Switch.Intercept(settings)
		return err
	}))
	return p
}

// asked delivers all messages, and gives the attempt that then waits.
func (p *program) asked() forwarding.Intercepted {
	w := p.host.World
	w.Drain()
	require.NotEmpty(w.T, p.notices)
	n, ok := p.notices[len(p.notices)-1].(forwarding.Intercepted)
	require.True(w.T, ok, "%+v", p.notices)
	return n
}

func (p *program) say(n forwarding.Intercepted, action forwarding.Action, lasts time.Duration) {
	v := forwarding.Verdict{ID: n.ID, At: n.At, Action: action, For: lasts}
	require.NoError(p.host.World.T, p.host.Command(func() error { return p.Decide(v) }))
}

// intercepted is Alice's payment to Carol, with a program at Bob or at Carol.
type intercepted struct {
	*world.World
	*program
	protocol                 channel.Protocol
	alice, bob, carol, payer *world.Host
	bill                     *world.Bill
}

func (s intercepted) status() payments.Status { return s.alice.Payment(s.bill).Status }

// end checks that the program has cost its node nothing, not even rent.
func (s intercepted) end() {
	s.Pass(2 * time.Second)
	require.Zero(s.T, s.host.Ledger.Total(ledger.RentPaid))
	for _, l := range s.host.Links.All() {
		require.Zero(s.T, l.Channel().Agreed.Burn())
	}
	requireUnharmed(s.World)
}

func forEachPlace(t *testing.T, settings forwarding.Interceptor, test func(*testing.T, intercepted)) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		for i, place := range []string{"forwarder", "payee"} {
			t.Run(place, func(t *testing.T) {
				w := newWorld(t, roomy(p), 1)
				keepTranscript(t, w)
				for _, h := range w.Hosts {
					noAllowance(&h.Config.Channels.Rent)
				}
				w.Heal()
				s := intercepted{World: w, protocol: p, alice: w.Hosts[0], bob: w.Hosts[1], carol: w.Hosts[2], payer: w.Hosts[i]}
				s.program = intercept(w.Hosts[i+1], settings)
				s.bill = s.alice.Pay(s.carol.Invoice(50_000), s.bob, s.carol)
				test(t, s)
			})
		}
	})
}

var (
	watchFirst   = forwarding.Interceptor{Watch: forwarding.WatchFirst}
	watchPayment = forwarding.Interceptor{Watch: forwarding.WatchPayment}
)

func TestInterceptorSeesEachCheckpoint(t *testing.T) {
	forEachPlace(t, forwarding.Interceptor{}, func(t *testing.T, s intercepted) {
		n, in := s.asked(), s.host.LinkTo(s.payer)
		if twoRounds(s.protocol) {
			require.Equal(t, forwarding.AtProposal, n.At)
			require.Empty(t, in.Unresolved(), "nothing is locked")
			require.Equal(t, s.host == s.carol, s.carol.Switch.Attempts() != 0, "nothing is passed on")
			s.say(n, forwarding.ActionPass, 0)
			s.asked()
			s.say(n, forwarding.ActionReject, 0) // too late for the proposal, and not meant for the payment
			n = s.asked()
		}
		require.Equal(t, forwarding.AtPayment, n.At)
		require.True(t, s.bill.Is(invoices.Open))

		hops := s.alice.Payment(s.bill).Route().Hops
		hop := hops[slices.Index(s.Hosts, s.payer)]
		require.Equal(t, []any{uint64(1), in.ShortID(), s.payer.ID, s.bill.Hash, hop.Amount, hop.Deposit, hop.Expiry, hop.Expiry - 12},
			[]any{n.ID, n.In.Channel, n.In.Peer, n.In.Lock.Hashes.Payment, n.In.Lock.Amount, n.In.Lock.Deposit, n.In.Lock.Expiry, n.HoldHeight})
		require.Equal(t, s.Now.Add(time.Second), n.AnswerBy)
		if require.Equal(t, s.host == s.bob, n.Out != nil); n.Out != nil {
			require.Equal(t, s.carol.ID, n.Out.Peer)
			require.Equal(t, penalty.MSat(50_000_000), n.Out.Lock.Amount)
		}

		s.say(n, forwarding.ActionPass, 0)
		s.Drain()
		require.Equal(t, payments.Succeeded, s.status())
		require.Equal(t, forwarding.Finished{ID: 1, Settled: true}, s.notices[len(s.notices)-1])
		s.end()
	})
}

func TestInterceptorRejects(t *testing.T) {
	for _, settings := range []forwarding.Interceptor{watchFirst, watchPayment} {
		forEachPlace(t, settings, func(t *testing.T, s intercepted) {
			s.say(s.asked(), forwarding.ActionReject, 0)
			s.Pass(time.Second)
			require.Equal(t, payments.Failed, s.status())
			require.Contains(t, s.alice.Payment(s.bill).Attempts[0].Failure, "declined")
			require.Equal(t, []forwarding.Notice{forwarding.Finished{ID: 1}}, s.notices[1:])
			require.True(t, s.bill.Is(invoices.Open), "someone else may still pay it")
			s.end()
		})
	}
}

func TestSilentInterceptorCostsNothing(t *testing.T) {
	for want, reject := range map[payments.Status]bool{payments.Succeeded: false, payments.Failed: true} {
		forEachPlace(t, forwarding.Interceptor{Patience: forwarding.MaxPatience, RejectUnanswered: reject}, func(t *testing.T, s intercepted) {
			n := s.asked()
			s.Pass(n.AnswerBy.Sub(s.Now) - time.Millisecond)
			require.Len(t, s.notices, 1)
			for range 40 {
				s.Pass(250 * time.Millisecond)
			}
			require.Equal(t, forwarding.Lapsed{ID: 1, At: n.At}, s.notices[1])
			s.Pass(5 * time.Second)
			require.Equal(t, want, s.status())
			require.Len(t, s.alice.Payment(s.bill).Attempts, 1)
			s.end()
		})
	}
}

// Alice pays when Bob's grace is nearly over, so ten seconds more would cost him rent.
func TestSilentInterceptorKeepsALateGrace(t *testing.T) {
	w, alice, bob, _ := tenants(t, noAllowance)
	intercept(bob, forwarding.Interceptor{Watch: forwarding.WatchPayment, Patience: forwarding.MaxPatience})
	alice.Misbehave("no-pay for=13500ms")
	b := alice.Pay(bob.Invoice(100_000))
	w.Pass(30 * time.Second)
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	require.Len(t, alice.Payment(b).Attempts, 1)
	requireRent(w, 0, 0, 0)
}

func TestBlocksEndTheWaitForASilentInterceptor(t *testing.T) {
	forEachPlace(t, forwarding.Interceptor{Watch: forwarding.WatchPayment, Patience: forwarding.MaxPatience}, func(t *testing.T, s intercepted) {
		n := s.asked()
		s.Extend(int(s.Chain.Height().Until(n.HoldHeight)))
		s.React()
		require.Equal(t, forwarding.Lapsed{ID: 1, At: n.At}, s.notices[1])
		if s.host == s.carol {
			require.Equal(t, payments.Succeeded, s.status())
			s.end()
		}
	})
}

func TestDeadInterceptorHoldsNothing(t *testing.T) {
	for _, settings := range []forwarding.Interceptor{watchFirst, watchPayment} {
		forEachPlace(t, settings, func(t *testing.T, s intercepted) {
			n := s.asked()
			s.say(n, forwarding.ActionHold, 0)
			s.Pass(3 * time.Second)
			require.Equal(t, payments.InFlight, s.status())
			_, err := s.host.Switch.Intercept(settings)
			require.ErrorContains(t, err, "one at a time")

			s.host.Do(s.Close)
			next := intercept(s.host, watchFirst)
			s.host.Do(s.Close) // must not end the next one's turn
			s.say(n, forwarding.ActionReject, 0)
			s.Drain()
			require.Equal(t, payments.Succeeded, s.status())
			require.Len(t, s.notices, 1)
			require.Empty(t, next.notices)
			s.alice.Pay(s.carol.Invoice(1000))
			require.EqualValues(t, 1, next.asked().ID)
			s.host.Do(next.Close)
			s.end()
		})
	}
}

func TestRestartEndsAnInterceptorsHold(t *testing.T) {
	for _, settings := range []forwarding.Interceptor{watchFirst, watchPayment} {
		forEachPlace(t, settings, func(t *testing.T, s intercepted) {
			s.say(s.asked(), forwarding.ActionHold, 0)
			s.Pass(3 * time.Second)
			s.host.Restart()
			s.Heal()
			s.Pass(3 * time.Second)
			s.Pass(3 * time.Second)
			require.Equal(t, payments.Succeeded, s.status())
			s.end()
		})
	}
}

func TestInterceptorHoldsForATime(t *testing.T) {
	forEachPlace(t, watchPayment, func(t *testing.T, s intercepted) {
		s.say(s.asked(), forwarding.ActionHold, 10*time.Second)
		s.Pass(9 * time.Second)
		require.Equal(t, payments.InFlight, s.status())
		s.Pass(time.Second)
		require.Equal(t, payments.Succeeded, s.status())
		s.end()
	})
}

func TestInterceptorHoldsAPaymentToTheDeadline(t *testing.T) {
	forEachPlace(t, watchPayment, func(t *testing.T, s intercepted) {
		s.say(s.asked(), forwarding.ActionHold, 0)
		s.host.Rogue = s.protocol.Leases() // it pays rent by choice
		s.Pass(10 * time.Minute)
		requireHeldToTheMargin(s.World, s.payer, s.host)
		require.Equal(t, forwarding.Lapsed{ID: 1, At: forwarding.AtPayment}, s.notices[1])
		require.Equal(t, s.host == s.carol, s.bill.Is(invoices.Settled))
		s.Pass(2 * time.Second)
		require.Equal(t, s.protocol.Leases(), s.host.Ledger.Total(ledger.RentPaid) > s.host.Ledger.Total(ledger.RentReceived))
		requireUnharmed(s.World)
	})
}

func TestInterceptorHoldsAProposalToTheDeadline(t *testing.T) {
	forEachPlace(t, watchFirst, func(t *testing.T, s intercepted) {
		if n := s.asked(); n.At == forwarding.AtProposal {
			s.say(n, forwarding.ActionHold, time.Hour)
			s.Pass(n.HoldUntil.Sub(s.Now) - time.Millisecond)
			require.Len(t, s.notices, 1)
			s.Pass(250 * time.Millisecond)
			require.Equal(t, []forwarding.Notice{forwarding.Lapsed{ID: 1, At: n.At}, forwarding.Finished{ID: 1}}, s.notices[1:3])
			require.True(t, s.bill.Is(invoices.Open))
			s.host.Do(s.Close)
			s.end()
		}
	})
}

// Bob has r from Carol, and cannot see his deposit's expiry come.
func TestAHoldEndsWithoutTheChain(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.HTLCGP))
	p := intercept(bob, watchPayment)
	alice.Pay(carol.Invoice(50_000), bob, carol)
	p.say(p.asked(), forwarding.ActionHold, 0)
	w.Pass(depositTimeout + time.Second)
	bob.LoseChain()
	w.Pass(time.Second)
	require.Len(t, bob.LinkTo(alice).Unresolved(), 1)
	w.Pass(11 * time.Second)
	require.Empty(t, bob.LinkTo(alice).Unresolved())
}

// erratic gives a verdict on any attempt that it has ever seen.
func (p *program) erratic() {
	if w := p.host.World; len(p.notices) != 0 {
		if n, ok := p.notices[max(0, len(p.notices)-1-w.Rand.IntN(3))].(forwarding.Intercepted); ok {
			p.say(n, oneOf(w, forwarding.ActionPass, forwarding.ActionPass, forwarding.ActionReject, forwarding.ActionHold), oneOf(w, 0, 5*time.Second))
		}
	}
}

// requireAllFinished checks that a program could keep count of what is under way.
func (p *program) requireAllFinished() {
	open := map[uint64]bool{}
	for _, notice := range p.notices {
		switch n := notice.(type) {
		case forwarding.Intercepted:
			open[n.ID] = true
		case forwarding.Finished:
			require.True(p.host.World.T, open[n.ID])
			delete(open, n.ID)
		}
	}
	require.Empty(p.host.World.T, open)
}

func TestErraticInterceptorsLoseNoChannelOrDeposit(t *testing.T) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		for seed := range uint64(3) {
			w := newWorld(t, roomy(p), seed)
			w.Heal()
			connect := func(h *world.Host) *program {
				h.Rogue = p.Leases() // a hold pays rent
				return intercept(h, forwarding.Interceptor{Watch: forwarding.Watch(w.Rand.IntN(3)), RejectUnanswered: w.Rand.IntN(4) == 0})
			}
			programs := []*program{connect(w.Hosts[0]), connect(w.Hosts[1]), connect(w.Hosts[2])}
			for range 80 {
				i := w.Rand.IntN(len(programs))
				switch h := w.Hosts[i]; w.Rand.IntN(16) {
				case 0, 1:
					h.Pay(w.Hosts[(i+1+w.Rand.IntN(2))%3].Invoice(20_000))
				case 2:
					w.Pass(oneOf(w, 300*time.Millisecond, 2*time.Second, 20*time.Second))
				case 3:
					w.Mine(1 + w.Rand.IntN(4))
				case 4:
					if h.Do(programs[i].Close); w.Rand.IntN(2) == 0 {
						h.Restart()
						w.Heal()
					}
					programs[i] = connect(h)
				case 5, 6, 7, 8:
					w.Drain()
				default:
					programs[i].erratic()
				}
			}
			w.Resolve()
			for _, program := range programs {
				program.requireAllFinished()
			}
			requireUnharmed(w)
		}
	})
}

// Nothing of a held HTLC is in the outgoing channel, which can therefore close and be forgotten.
func TestAHoldOutlastsItsOutgoingChannel(t *testing.T) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		if twoRounds(p) {
			return
		}
		w, alice, bob, carol := script(t, roomy(p))
		program := intercept(bob, watchPayment)
		b := alice.Pay(carol.Invoice(50_000), bob, carol)
		program.say(program.asked(), forwarding.ActionHold, 0)
		require.NoError(t, carol.Close(carol.LinkTo(bob), false))
		w.Drain()
		w.MineUntil("Bob has forgotten the channel", func() bool { return bob.LinkTo(carol) == nil })
		require.Len(t, bob.LinkTo(alice).Unresolved(), 1, "the hold goes on")

		bob.Restart()
		w.Heal()
		w.Pass(3 * time.Second)
		require.Equal(t, payments.Failed, alice.Payment(b).Status)
		w.Finish()
	})
}

// Nobody cancels on chain under htlc1, so a rejection there would give up the deposit.
func TestSilenceKeepsAPayeesDepositOnChain(t *testing.T) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol := script(t, roomy(p))
		program := intercept(carol, forwarding.Interceptor{Watch: forwarding.WatchPayment, Patience: forwarding.MaxPatience, RejectUnanswered: true})
		b := alice.Pay(carol.Invoice(100_000), bob, carol)
		program.asked()
		bob.ForceClose(carol)
		w.Mine(1)
		w.Finish()
		require.Zero(t, carol.Ledger.Total(ledger.Penalty))
		require.Equal(t, p == channel.HTLC1, b.Is(invoices.Settled))
	})
}
