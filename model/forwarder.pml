/* One honest forwarder of one htlc-gp payment, between two peers that collude
 * with each other and with the miners, and know x and r from the start.
 * The words are those of docs/protocol.md. docs/model.md says what is left out. */

/* -DWITHOUT=name takes one rule out. */
mtype = { Nothing, RefundOnS, WaitToDeposit, WaitToPay, WaitToCancel, StoreFirst,
          ClaimMargin, CloseAtExpiry, PeerDeadline, PayerDeadline }
#ifndef WITHOUT
#define WITHOUT Nothing
#endif
#define without(rule) (WITHOUT == rule)

#define UP   0 /* the channel on which the forwarder is the payee */
#define DOWN 1 /* the one on which it is the payer */

#define AMOUNT       10
#define FEE          1
#define UP_DEPOSIT   3
#define DOWN_DEPOSIT 5

#ifndef DELAY
#define DELAY 1 /* a transaction that is sent too late for its deadline confirms within this many blocks */
#endif
#define DEPTH        3 /* confirmations that make a transaction final */
#define LAST_CALL    (2 * DELAY) /* time for a commitment and then a claim */
#define CLAIM_MARGIN (LAST_CALL + 2)
#define HOLD_MARGIN  (CLAIM_MARGIN + 1)
#define DELTA        (LAST_CALL + DEPTH + 2 * DELAY + 1)
#define DOWN_EXPIRY  (HOLD_MARGIN + 2)
#define UP_EXPIRY    (DOWN_EXPIRY + DELTA)
#define END          (UP_EXPIRY + 2 * DELAY)

#define expiry(c) (c == UP -> UP_EXPIRY : DOWN_EXPIRY)
/* The deadline of a claim. A payer's must be final, not just confirmed, before the last call. */
#define due(c) (c == UP -> UP_EXPIRY : UP_EXPIRY - LAST_CALL - (without(PayerDeadline) -> 1 : DEPTH))

/* What a commitment holds. Spin counts from the right, so later is greater.
 * Older is any commitment that was revoked before this payment. */
mtype = { Forfeited, Cancelled, Settled, Paid, Deposited, Bare, Older }
/* What became of a contract's output. It is 0 if there is none. */
mtype = { Unspent, ByX, ByRS, ByS, ByTimeout }
mtype = { Settle, Cancel, Forfeit }
/* Endings: the peer's commitment was revoked, or ours was, or a forfeit was never taken. */
mtype = { Justice, Punished, Left }
#define locks(state) (state == Deposited || state == Paid)

typedef Node {
	byte height;           /* of the last block that it has read */
	mtype agreed[2] = Bare; /* irrevocable */
	mtype next[2];         /* the state of an unfinished round, or 0 */
	bool closed[2];        /* no more rounds */
	bool x, r, s;          /* the secrets that downstream has shown */
	bool stopped;          /* it will lock nothing more */
	bool offered;          /* it has signed its payment */
	bool gone;             /* that payment is irrevocably gone */
	bool ended;            /* and so is downstream's deposit */
	mtype release;         /* its decision upstream, or 0 to hold */
	bool grace             /* it decided that since the last block, and may wait for the next to close */
}
Node n, disk;
bool unsent; /* a crash fell between storing and sending */

/* The payer leads the round that adds the payment, and the payee the others. */
#define leading(c)   (n.next[c] && (n.next[c] == Paid) == (c == DOWN))
#define ours(c)      (n.next[c] && !leading(c) -> n.next[c] : n.agreed[c])
#define live(c)      (locks(n.agreed[c]) || locks(n.next[c]))
#define idle(c)      (!n.closed[c] && !n.next[c])
#define within(c, m) (n.height + m >= expiry(c))
#define wins         (n.release == Settle || n.release == Cancel)

/* What the peers have been sent. */
mtype theirs[2] = Bare;  /* the peer's newest commitment */
mtype kept[2] = Bare;    /* the forwarder has revoked all its own before this one */
bool shown;              /* the forwarder's s */

/* What has confirmed. */
byte height;
mtype close[2];              /* the commitment that confirmed, or 0 */
mtype deposit[2], payment[2];
byte waited[6];              /* blocks, for each channel's commitment and two claims */
byte goneFor, endedFor;      /* confirmations of n.gone and n.ended */
#define breach(c) (close[c] && close[c] < n.agreed[c]) /* it was revoked: justice */
#define open(c, output) (output == Unspent && !breach(c))

#ifdef QUIET /* a search prints only its endings */
#define say(...) skip
#else
#define say printf
#endif

/* ---- The forwarder ---- */

/* What to do upstream. Until its own payment is gone, x may still take that. */
#define decision (n.x -> Settle : \
	(n.r && (!n.offered || n.gone || without(WaitToCancel)) -> Cancel : \
	(!n.ended && !within(UP, LAST_CALL) -> 0 : (n.r -> Cancel : Forfeit))))

/* Whatever the facts call for: daemon/forwarding/advance.go, daemon/link/timers.go. */
inline advance() {
	n.ended = n.ended || n.agreed[DOWN] > Paid;
	n.stopped = n.stopped || n.offered || n.x || n.r || n.ended || n.closed[UP] || n.closed[DOWN] || within(DOWN, HOLD_MARGIN);
	n.ended = n.ended || n.stopped && n.agreed[DOWN] == Bare; /* the proposal is withdrawn */
	n.gone = n.gone || n.ended;
	if
	:: live(UP) && !n.release -> n.release = decision; n.grace = n.release != 0
	:: live(UP) && n.release && n.x -> n.release = Settle /* only a settle replaces a decision */
	:: else
	fi;
	n.closed[UP] = n.closed[UP] || live(UP) && wins && within(UP, CLAIM_MARGIN) && !n.grace && !without(ClaimMargin);
	n.closed[DOWN] = n.closed[DOWN] || live(DOWN) && within(DOWN, 0) && !without(CloseAtExpiry)
}

inline learn(secret, seen) { secret = secret || seen && !n.ended }

/* The chain is still there after a crash, so an unstored block is read again. */
inline read() {
	n.height = height; n.grace = false;
	n.closed[UP] = n.closed[UP] || close[UP];
	n.closed[DOWN] = n.closed[DOWN] || close[DOWN];
	learn(n.x, (deposit[DOWN] == ByX || payment[DOWN] == ByX));
	learn(n.r, deposit[DOWN] == ByRS);
	learn(n.s, deposit[DOWN] == ByRS);
	n.gone = n.gone || goneFor == DEPTH;
	n.ended = n.ended || endedFor == DEPTH
}

inline lead(c, state)   { n.next[c] = state; say("forwarder: Commit %e on channel %d\n", n.next[c], c) }
inline follow(c, state) { n.next[c] = state; say("peer: Commit %e on channel %d, and gets Countersign\n", n.next[c], c) }
/* The peer's Countersign, which gets our Revoke, or its Revoke. It may never come. */
inline finish(c) { n.agreed[c] = n.next[c]; n.next[c] = 0; say("peer: finishes the round on channel %d\n", c) }
#define settled(c) (n.agreed[c] == Paid -> Settled : Cancelled) /* with no payment, only the deposit moves */

/* One input. None has to happen: a peer can keep the turn, or hang up. */
inline input() {
	if
	/* The forwarder's updates: daemon/forwarding/traffic.go. */
	:: idle(UP) && n.agreed[UP] == Bare && !n.stopped &&
	   (n.agreed[DOWN] == Deposited || without(WaitToDeposit) && n.next[DOWN]) -> lead(UP, Deposited)
	:: idle(DOWN) && n.agreed[DOWN] == Deposited && !n.stopped &&
	   (n.agreed[UP] == Paid || without(WaitToPay) && n.next[UP] == Paid) -> lead(DOWN, Paid); n.offered = true
	:: idle(UP) && live(UP) && n.release == Settle  -> lead(UP, settled(UP))
	:: idle(UP) && live(UP) && n.release == Cancel  -> lead(UP, Cancelled)
	:: idle(UP) && live(UP) && n.release == Forfeit -> lead(UP, Forfeited)

	/* The peers' updates: all that channel/update.go accepts. */
	:: idle(DOWN) && n.agreed[DOWN] == Bare && height <= UP_EXPIRY -> follow(DOWN, Deposited)
	:: idle(UP) && n.agreed[UP] == Deposited -> follow(UP, Paid)
	:: idle(DOWN) && live(DOWN) -> follow(DOWN, settled(DOWN)); learn(n.x, true)
	:: idle(DOWN) && live(DOWN) -> follow(DOWN, Cancelled); learn(n.r, true); n.s = true
	:: idle(DOWN) && live(DOWN) -> follow(DOWN, Forfeited)
	:: !n.closed[UP] && n.next[UP] -> finish(UP)
	:: !n.closed[DOWN] && n.next[DOWN] -> finish(DOWN)

	/* Any other message is a violation, and takes its channel on chain. */
	:: !n.closed[UP] -> n.closed[UP] = true; say("peer: a violation, so the forwarder closes channel 0\n")
	:: !n.closed[DOWN] -> n.closed[DOWN] = true; say("peer: a violation, so the forwarder closes channel 1\n")
	:: !n.stopped -> n.stopped = true; say("an abort, a lost connection, or the deposit timeout\n")

	/* A spend in the mempool shows a secret, and need never confirm. */
	:: close[DOWN] && !n.ended && !n.x -> n.x = true; say("peer: shows x in the mempool\n")
	:: close[DOWN] && !n.ended && !n.r -> n.r = true; say("peer: shows r in the mempool\n")

	/* Messages can overtake a block. */
	:: n.height < height -> d_step { read() }; say("forwarder: reads block %d\n", height)
	:: unsent -> say("forwarder: sends again\n")
	fi
}

/* Messages and claims follow from the state, so a restart sends the same again. */
#define later(a, b) (a > b -> a : b)
inline tell(c) { theirs[c] = later(theirs[c], later(n.next[c], n.agreed[c])); kept[c] = later(kept[c], ours(c)) }
inline send() { d_step {
	tell(UP); tell(DOWN); unsent = false;
	shown = shown || n.release == Cancel && (n.next[UP] == Cancelled || open(UP, deposit[UP]))
} }
inline copy(to, from) {
	to.height = from.height; to.x = from.x; to.r = from.r; to.s = from.s; to.release = from.release;
	to.agreed[UP] = from.agreed[UP]; to.next[UP] = from.next[UP]; to.closed[UP] = from.closed[UP];
	to.agreed[DOWN] = from.agreed[DOWN]; to.next[DOWN] = from.next[DOWN]; to.closed[DOWN] = from.closed[DOWN];
	to.stopped = from.stopped; to.offered = from.offered; to.gone = from.gone; to.ended = from.ended; to.grace = from.grace
}
inline store() { d_step { copy(disk, n) } }
inline crash() { d_step { copy(n, disk) }; say("forwarder: crashes, and loads what it had stored\n") }

/* ---- The chain ---- */

/* Miners may leave our transaction out until its deadline, and for DELAY in any case.
 * The peers' transactions confirm whenever they are valid and it suits them. */
#define patient(i, wanted, deadline) (!(wanted) || height < deadline || waited[i] + 1 < DELAY)
#define wait(i, wanted) waited[i] = waited[i] + ((wanted) && waited[i] + 1 < DELAY)

/* A commitment has a deadline if some unrevoked one holds a contract that we can claim. */
#define urgent(c) (n.closed[c] && (without(PeerDeadline) -> locks(ours(c)) : live(c)) && (c == DOWN || wins))

inline confirmed(c) {
	deposit[c] = (locks(close[c]) -> Unspent : 0); payment[c] = (close[c] == Paid -> Unspent : 0); waited[c] = 0;
	say("  channel %d closes with %e\n", c, close[c])
}

/* The scripts. Whoever holds the commitment, the same secrets pay the same side. */
#define hasX(c)   (c == DOWN || n.release == Settle)
#define hasRS(c)  (c == DOWN || n.release == Cancel)
#define hasS(c)   (without(RefundOnS) -> (c == UP || n.r) : (c == UP -> shown : n.s))
#define late(c)   (height > expiry(c))
/* The forwarder has a claim that is valid in this block. */
#define claims(c, branch) (c == UP -> hasX(c) || branch == ByRS && hasRS(c) : late(c) || branch == ByS && hasS(c))

inline take(c, output, branch, i) { output = branch; waited[i] = 0; say("  channel %d: deposit %e, payment %e\n", c, deposit[c], payment[c]) }

/* branch is the output's other secret: r and s for a deposit, and s for a payment. */
inline spend(c, output, branch, i) {
	if
	:: open(c, output) && hasX(c) -> take(c, output, ByX, i)
	:: open(c, output) && (branch == ByRS -> hasRS(c) : hasS(c)) -> take(c, output, branch, i)
	:: open(c, output) && late(c) -> take(c, output, ByTimeout, i)
	:: open(c, output) && patient(i, claims(c, branch), due(c)) -> wait(i, claims(c, branch))
	:: !open(c, output)
	fi
}

/* A claim is never in the block of its commitment: the scripts' CHECKSEQUENCEVERIFY. */
inline mine(c) {
	if
	:: close[c] ->
		spend(c, deposit[c], ByRS, 2 + c); spend(c, payment[c], ByS, 4 + c)
	:: !close[c] -> close[c] = n.agreed[c]; confirmed(c) /* the peer's two commitments */
	:: !close[c] -> close[c] = theirs[c]; confirmed(c)
	:: !close[c] -> close[c] = Older; confirmed(c)
	:: !close[c] && n.closed[c] -> close[c] = (ours(c) < kept[c] -> Punished : ours(c)); confirmed(c)
	:: !close[c] && patient(c, urgent(c), due(c) - DELAY) -> wait(c, urgent(c))
	fi
}

inline block() {
	height++; say("block %d\n", height);
	mine(UP); mine(DOWN);
	goneFor = goneFor + (goneFor < DEPTH && close[DOWN] && !open(DOWN, payment[DOWN]));
	endedFor = endedFor + (endedFor < DEPTH && goneFor && !open(DOWN, deposit[DOWN]))
}

/* ---- The verdict ---- */

#define last(c) (close[c] -> close[c] : n.agreed[c])
/* An expired contract that the forwarder has given up is its payer's, who need not take it. */
#define left(c) (c == UP && n.release == Forfeit && (close[c] -> open(c, deposit[c]) : live(c)))
/* No commitment holds the lock, or nothing is left on chain that could be the forwarder's. */
#define resolved(c) (left(c) || (close[c] -> !open(c, deposit[c]) && (!open(c, payment[c]) || c == UP && !hasX(c)) : !live(c)))

/* Justice takes all that the cheat owns, which is at least what it had to lock. */
#define paid(c)   (last(c) == Settled || payment[c] == ByX)
#define lapsed(c) (last(c) == Forfeited || deposit[c] == ByTimeout || left(c))
#define gainUp    (breach(UP) -> AMOUNT + FEE : paid(UP) * (AMOUNT + FEE) - lapsed(UP) * UP_DEPOSIT)
#define gainDown  (breach(DOWN) -> DOWN_DEPOSIT : lapsed(DOWN) * DOWN_DEPOSIT - paid(DOWN) * AMOUNT)

inline ending(c) {
	how = (breach(c) -> Justice : (left(c) -> Left : last(c)));
	printf("ending %d ", c); printm(how);
	if
	:: close[c] && !breach(c) -> printf(" on chain "); printm(deposit[c]); printf(" "); printm(payment[c])
	:: else
	fi;
	printf("\n")
}

#ifndef PROMISE
#define PROMISE (never_stuck && never_loses)
#endif
bool never_stuck, never_loses;
mtype how;

/* The forwarder is never away for a whole block. */
#define caughtUp (n.height == height && !unsent)

active proctype world() {
	do
	:: atomic {
		input(); d_step { advance() };
		if
		:: !without(StoreFirst) -> store(); if :: send() :: crash(); unsent = true fi
		:: without(StoreFirst) -> send(); if :: store() :: crash() fi
		:: crash() /* before either */
		fi
	   }
	:: atomic { caughtUp && height < END -> block() }
	:: atomic { caughtUp && height == END -> break }
	od;
	atomic {
		ending(UP); ending(DOWN); say("gain %d upstream, %d downstream\n", gainUp, gainDown);
		never_stuck = resolved(UP) && resolved(DOWN);
		never_loses = !never_stuck || close[UP] != Punished && close[DOWN] != Punished && gainUp + gainDown >= 0;
		assert(PROMISE)
	}
}
