/* One honest forwarder of one htlc-gp-rent payment, between two peers that collude.
 * It follows the lease, the bill and the money. The race for a contract on chain is
 * forwarder.pml's. The words are those of docs/rent.md, and docs/model.md says what is left out. */

/* -DWITHOUT=name takes one rule out. */
mtype = { Nothing, WaitToForward, HandDown, RejectInTime, StandStill, StopWhenReady, CountToRevoke,
          DisputeShortBill, DoubleStake, RisingStake, InsureStake, ClaimWithinStake, FreeBothStakes }
#ifndef WITHOUT
#define WITHOUT Nothing
#endif
#define without(rule) (WITHOUT == rule)

#define UP   0 /* the channel on which the forwarder is the payee */
#define DOWN 1 /* the one on which it is the payer */

/* Seconds. A locktime is what its blocks should take. They may come at any speed. */
#define MAX_GRACE     5
#define MIN_GRACE     1
#define GRACE_STEP    2
#define LAST_SECOND   1
#define DOWN_LOCKTIME 4
#define UP_LOCKTIME   7
#define END           (MAX_GRACE + UP_LOCKTIME) /* by then each rent has reached its stake */

/* Money. A second of a weight of 1 costs 1. */
#define AMOUNT       10
#define FEE          1
#define WEIGHT       1 /* of the outgoing channel */
#define MAX_TOTAL    2 /* of the incoming one */
#define DOWN_FEE     2 /* the attempt fee that the forwarder passes on */
#define DEPOSIT_STEP 1
#define ALLOWANCE    1 /* on each channel */
#define MATCH        (without(DoubleStake) -> 1 : 2) /* the payee's stake over the payer's */

#define min(a, b) ((a) < (b) -> (a) : (b))
#define max(a, b) ((a) > (b) -> (a) : (b))

/* The sender picks a total and a grace. Its other terms are the least that pass daemon/internal/rent/terms.go. */
byte total[2], stake[2], deposit[2], grace[2], upFee;

inline price() {
	total[DOWN] = total[UP] + WEIGHT;
	stake[UP] = total[UP] * UP_LOCKTIME;
	stake[DOWN] = max(total[DOWN] * DOWN_LOCKTIME, (without(RisingStake) -> 0 : stake[UP]));
	deposit[UP] = DEPOSIT_STEP + 2 * stake[UP];
	deposit[DOWN] = deposit[UP] + DEPOSIT_STEP + (without(InsureStake) -> 0 : 2 * stake[DOWN])
}

/* What a commitment holds. Later is greater, and the four before Paid hold a bill. */
mtype = { Accepted, Rejected, Forfeited, Cancelled, Settled, Paid, Deposited, Leased, Bare }
#define locks(state)  (state == Deposited || state == Paid)
#define billed(state) (state > Paid && state != Accepted)

mtype agreed[2] = Bare; /* irrevocable, or confirmed once the channel is closed */
mtype next[2];          /* the state of an unfinished round, or 0 */
bool closed[2];         /* by force. A lock that ends on chain still moves agreed on. */
#define idle(c) (!closed[c] && !next[c])

/* The forwarder. */
mtype = { Settle, Cancel, Forfeit }
bool admitted; /* it has taken the attempt on */
bool stopped;  /* it will lock nothing more */
bool offered;  /* it has signed its payment */
bool x, r;     /* the secrets that downstream has shown */
mtype release; /* its decision upstream, or 0 to hold */

/* The clock starts when upstream's lease arrives. A meter counts seconds while it runs. */
byte now, meter[2];
bool running[2];
byte held; /* seconds for which the outgoing lease has kept its slot, by the true clock */

#ifdef QUIET /* a search prints only its endings */
#define say(...) skip
#else
#define say printf
#endif

/* ---- The lease, while its meters run ---- */

#define graceLeft (grace[UP] - now)
#define handed    ((without(HandDown) -> grace[UP] : graceLeft) - GRACE_STEP)
#define enough    (graceLeft - GRACE_STEP >= MIN_GRACE)
#define proposed  (agreed[UP] <= Leased && next[UP] <= Leased) /* it has signed no deposit */
#define signed    (agreed[DOWN] != Bare || next[DOWN])
#define outEnded  (agreed[DOWN] > Paid || closed[DOWN] && !locks(agreed[DOWN]))

/* Whatever the facts call for: daemon/forwarding/advance.go and flow_rent.go. */
inline advance() {
	if
	:: !admitted && !stopped && (agreed[UP] == Leased || without(WaitToForward) && next[UP] == Leased) ->
		admitted = enough && !closed[UP] && !closed[DOWN]; stopped = !admitted;
		upFee = admitted * (DOWN_FEE + WEIGHT * handed);
		/* The meter has stood still, and now counts as if it had not. */
		running[UP] = admitted; meter[UP] = (admitted || without(StandStill) -> now : 0)
	:: else
	fi;
	stopped = stopped || admitted && (x || r || outEnded || closed[UP] || closed[DOWN] ||
		proposed && !without(RejectInTime) && (graceLeft <= GRACE_STEP || !signed && !enough));
	if
	:: !proposed && !release && x -> release = Settle
	:: !proposed && !release && !x && r && (!offered || outEnded) -> release = Cancel
	:: !proposed && !release && !x && !r && outEnded -> release = Forfeit
	:: release && x -> release = Settle /* only a settle replaces a decision */
	:: else
	fi;
	/* daemon/link/leases.go. A closed channel bills nothing. */
	running[UP] = running[UP] && !closed[UP] &&
		!(without(StopWhenReady) -> billed(next[UP]) : release || stopped && proposed);
	running[DOWN] = running[DOWN] && !closed[DOWN] && !billed(agreed[DOWN]) && !(without(CountToRevoke) && billed(next[DOWN]))
}

inline lead(c, state)   { next[c] = state; say("forwarder: Commit %e on channel %d\n", next[c], c) }
inline follow(c, state) { next[c] = state; say("peer: Commit %e on channel %d, and gets Countersign\n", next[c], c) }
inline finish(c)        { agreed[c] = next[c]; next[c] = 0; say("peer: finishes the round on channel %d\n", c) }
/* Either side's commitment, which may be that of the unfinished round. */
inline close(c, state)  { agreed[c] = state; next[c] = 0; closed[c] = true; say("channel %d closes with %e\n", c, agreed[c]) }
inline claim(c, state)  { agreed[c] = state; say("channel %d: the lock ends on chain as %e\n", c, agreed[c]) }
#define settled(c) (agreed[c] == Paid -> Settled : Cancelled) /* with no payment, only the deposit moves */
#define released   (release == Forfeit -> Forfeited : (release == Settle && agreed[UP] == Paid -> Settled : Cancelled))

/* One input. None has to happen: a peer can keep the turn, or leave a round unfinished. */
inline input() {
	if
	/* The forwarder's updates: daemon/forwarding/traffic.go. */
	:: idle(DOWN) && agreed[DOWN] == Bare && admitted && !stopped && enough ->
		grace[DOWN] = handed; running[DOWN] = true; lead(DOWN, Leased)
	:: idle(UP) && agreed[UP] == Leased && !stopped && agreed[DOWN] == Deposited -> lead(UP, Deposited)
	:: idle(DOWN) && agreed[DOWN] == Deposited && !stopped && agreed[UP] == Paid -> lead(DOWN, Paid); offered = true
	:: idle(UP) && agreed[UP] == Leased && stopped -> lead(UP, Rejected)
	:: idle(UP) && locks(agreed[UP]) && release -> lead(UP, released)

	/* The peers' updates: all that channel/update.go accepts. */
	:: idle(UP) && agreed[UP] == Deposited -> follow(UP, Paid)
	:: idle(DOWN) && agreed[DOWN] == Leased -> follow(DOWN, Deposited)
	:: idle(DOWN) && agreed[DOWN] == Leased -> follow(DOWN, Rejected)
	:: idle(DOWN) && locks(agreed[DOWN]) -> follow(DOWN, settled(DOWN)); x = true
	:: idle(DOWN) && locks(agreed[DOWN]) -> follow(DOWN, Cancelled); r = true
	:: idle(DOWN) && locks(agreed[DOWN]) -> follow(DOWN, Forfeited)
	:: next[UP] -> finish(UP)
	:: next[DOWN] -> finish(DOWN)
	:: admitted && !stopped -> stopped = true; say("an abort, a lost connection, or an expiry that is near\n")

	/* A peer closes, or makes the forwarder close, whenever it likes. */
	:: !closed[UP] -> close(UP, agreed[UP])
	:: !closed[DOWN] -> close(DOWN, agreed[DOWN])
	:: next[UP] -> close(UP, next[UP])
	:: next[DOWN] -> close(DOWN, next[DOWN])
	:: closed[DOWN] && locks(agreed[DOWN]) -> claim(DOWN, settled(DOWN)); x = true
	:: closed[DOWN] && locks(agreed[DOWN]) -> claim(DOWN, Cancelled); r = true
	:: closed[DOWN] && locks(agreed[DOWN]) -> claim(DOWN, Forfeited) /* the timeout */
	:: closed[UP] && locks(agreed[UP]) && release -> claim(UP, released)

	:: now < END -> now++; say("second %d\n", now);
		meter[UP] = meter[UP] + running[UP]; meter[DOWN] = meter[DOWN] + running[DOWN];
		held = held + (signed && !closed[DOWN] && !billed(agreed[DOWN]))
	fi
}

/* ---- The books: channel/lease.go ---- */

short ours, theirs;          /* what the forwarder's balances, and the peers', have gained */
byte due[2];                 /* by the forwarder's meters: its bill upstream, and its claim downstream */
byte staked[2], disputed[2]; /* the payer's part of the burn output. The payee's is MATCH times that. */
byte given[2];               /* out of the allowance */
byte owed;                   /* the rent of WEIGHT for the time held, less the last second */
bool slow, timedOut;
byte rent, part;

inline credit(c, payer, payee) {
	ours = ours + (c == DOWN -> (payer) : (payee)); theirs = theirs + (c == DOWN -> (payee) : (payer))
}
inline pay(c, sum) { credit(c, -(sum), sum) }

/* All but the rent. */
inline book(c, fee, amount) {
	staked[c] = (agreed[c] != Bare) * stake[c];
	credit(c, -staked[c], -MATCH * staked[c]);
	pay(c, (agreed[c] != Bare) * fee + (agreed[c] == Settled) * (amount) - (agreed[c] == Forfeited) * deposit[c])
}

/* daemon/internal/rent/bill.go. */
#define rentFor(c, seconds) min(stake[c], total[c] * max(seconds - grace[c], 0))

inline ending(c) {
	printf("ending %d ", c); printm(agreed[c]);
	if
	:: closed[c] -> printf(" on chain\n")
	:: else -> printf("\n")
	fi
}

/* What follows reads no clock, so runs that differ only in their past become one. */
inline stopClocks() {
	ending(UP); ending(DOWN);
	book(UP, upFee, AMOUNT + FEE); book(DOWN, DOWN_FEE, AMOUNT);
	due[UP] = rentFor(UP, meter[UP]); due[DOWN] = rentFor(DOWN, meter[DOWN] - LAST_SECOND);
	held = held * (agreed[DOWN] != Bare); /* a peer that closes without the lease never took it */
	slow = held > DOWN_LOCKTIME; owed = WEIGHT * max(min(held, DOWN_LOCKTIME + 1) - LAST_SECOND, 0);
	timedOut = agreed[DOWN] == Forfeited;
	closed[UP] = closed[UP] || !billed(agreed[UP]); closed[DOWN] = closed[DOWN] || !billed(agreed[DOWN]);
	due[UP] = due[UP] * !closed[UP]; due[DOWN] = due[DOWN] * !closed[DOWN];
	agreed[UP] = 0; agreed[DOWN] = 0; grace[UP] = 0; grace[DOWN] = 0; meter[UP] = 0; meter[DOWN] = 0;
	running[UP] = 0; running[DOWN] = 0; now = 0; held = 0; upFee = 0;
	admitted = 0; stopped = 0; offered = 0; x = 0; r = 0; release = 0
}

/* ---- Bills and disputes: daemon/link/bills.go and disputes.go ---- */

inline pick(v, least, most) {
	v = least;
	do
	:: v < most -> v++
	:: break
	od
}

inline accept(c) {
	say("Accept on channel %d: a rent of %d, and %d in dispute\n", c, rent, part);
	credit(c, staked[c] - part, MATCH * (staked[c] - part)); pay(c, -rent);
	staked[c] = 0; disputed[c] = part; rent = 0; part = 0
}

/* A waiver leaves the part with the payee, and a concession pays it. */
inline giveWay(c, conceded) {
	say("%d of the dispute on channel %d ends, conceded: %d\n", part, c, conceded);
	credit(c, part, (without(FreeBothStakes) -> 0 : MATCH * part)); pay(c, -conceded * part);
	disputed[c] = disputed[c] - part; part = 0
}

/* Each option is one round. At break the channel closes, or its peer falls silent for
 * good, before or after the round's commitment. Either way the burn output is lost.
 * The forwarder first reads downstream's bill when it accepts, so that is picked here. */
inline reckon(c) {
	do
	:: atomic { c == UP && !closed[c] && staked[c] ->
		rent = due[c]; pick(part, 0, (1 + without(ClaimWithinStake)) * staked[c] - rent); accept(c) }
	:: atomic { c == DOWN && !closed[c] && staked[c] ->
		pick(rent, 0, staked[c]); part = (without(DisputeShortBill) -> 0 : max(due[c] - rent, 0));
		given[c] = min(part, ALLOWANCE); part = part - given[c]; due[c] = 0; accept(c) }
	:: atomic { disputed[c] -> part = 1; giveWay(c, (c == DOWN)) } /* the peer */
	:: atomic { disputed[c] && disputed[c] <= ALLOWANCE - given[c] ->
		part = disputed[c]; given[c] = given[c] + part; giveWay(c, (c == UP)) }
	:: break
	od
}

/* ---- The verdict ---- */

#define burn(c)    (staked[c] + disputed[c])
#define allowed    (given[UP] + given[DOWN])
#define gain       (ours + allowed)   /* the promises hold up to the allowance */
#define theirGain  (theirs - allowed)
#define peaceful   (!burn(UP) && !burn(DOWN))
#define atRisk(c)  (burn(c) -> (c == UP -> MATCH : 1) * stake[c] : 0)

#ifndef PROMISE
#define PROMISE (conserved && no_gain && no_loss && earns && whole && capped && mutual)
#endif
bool conserved, no_gain, no_loss, earns, whole, capped, mutual;
/* These two are false of the protocol, and model/check requires that. */
bool always_earns, always_whole;

inline outcome(c) {
	if
	:: staked[c] -> printf("ending %d burns its stakes\n", c)
	:: disputed[c] -> printf("ending %d keeps a dispute\n", c)
	:: !burn(c) && given[c] -> printf("ending %d spends the allowance\n", c)
	:: else
	fi
}

inline verdict() {
	outcome(UP); outcome(DOWN);
	say("the forwarder gains %d and the peers %d, with %d given out of the allowance\n", ours, theirs, allowed);
	conserved = ours + theirs + (1 + MATCH) * (burn(UP) + burn(DOWN)) == 0;
	no_gain = theirGain <= 0;
	no_loss = !peaceful || gain >= 0;
	always_earns = !peaceful || gain >= owed;
	earns = slow || always_earns;
	always_whole = !timedOut || gain >= 0;
	whole = burn(UP) || always_whole;
	capped = -gain <= atRisk(UP) + atRisk(DOWN) + (burn(DOWN) -> due[UP] : 0);
	mutual = gain >= 0 || 2 * theirGain <= gain
}

active proctype world() {
	atomic {
		pick(total[UP], 1, MAX_TOTAL); pick(grace[UP], MIN_GRACE, MAX_GRACE);
		say("the sender picks a total of %d and a grace of %d\n", total[UP], grace[UP]);
		follow(UP, Leased); d_step { price(); advance() }
	};
	do
	:: atomic { input(); d_step { advance() } }
	/* Every lock ends, as forwarder.pml shows. A lease alone may stay for good. */
	:: atomic { !next[UP] && !next[DOWN] && !locks(agreed[UP]) && !locks(agreed[DOWN]) -> d_step { stopClocks() }; break }
	od;
	reckon(UP);
	reckon(DOWN);
	atomic { d_step { verdict() }; assert(PROMISE) }
}
