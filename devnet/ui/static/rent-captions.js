// The captions that htlc-gp-rent adds, or words differently.
import { channelName, count, nameOf, sat } from "./format.js";
import { disputesOf, leasesOf, rentOf } from "./rent.js";
/** @import { Caption, Words } from "./captions.js" */
/** @import { State, Step } from "./types.js" */

/** @param {Words} w */
const bill = (w) => `If ${w.payee} held the lease beyond its grace, it owes ${w.payer} rent.`;

/** Each gives what differs from the caption under htlc-gp. @type {Record<string, (w: Words, step: Step) => Partial<Caption>>} */
export const rentCaptions = {
  leased: (w, step) => ({
    phase: "Lease", tone: "proposal", token: "lease",
    title: `${w.payer} signs a lease for ${w.amount} with ${w.payee}`,
    text: `${w.payer} pays an attempt fee of ${sat(step.attempt_fee_msat ?? 0)} for good and stakes ${sat(step.stake_msat ?? 0)}, and ${w.payee} stakes twice that. After some seconds of grace, ${w.payee} owes rent. A forced close would burn both stakes.`,
  }),
  rejected: (w) => ({
    phase: "Lease", title: `The attempt from ${w.payer} to ${w.payee} ends`,
    text: `No deposit or payment was locked on this channel. A lease that was signed has cost its attempt fee, and may owe rent. The sender may try again. ${w.detail}`,
  }),
  deposit_locked: (w) => ({
    text: `${w.payee} gets it back by settling or cancelling within ${w.blocks}. Otherwise ${w.payer} keeps it. It covers the waiting, the rent and the stakes of everyone back to the sender, so deposits are largest at the far end.`,
  }),
  settled: (w) => ({
    text: `${w.payee} gets the deposit of ${w.deposit} back too. A forwarder now uses x to collect from the hop before it. ${w.where ? "No rent is paid on chain, and the stakes are burned." : bill(w)}`,
  }),
  cancelled: (w) => ({
    text: `The cancellation secret r proves that the recipient called it off, so the deposit and any payment go back. ${w.where ? "No rent is paid on chain, and the stakes are burned." : bill(w)}`,
  }),
  forfeited: (w) => ({
    text: `With no secret to show, ${w.payee} gives up the deposit, and this channel stays open. A forwarder pays this out of the larger deposit that it took. ${bill(w)}`,
  }),
  timed_out: (w) => ({
    text: `${w.payee} showed no secret before the expiry, and any payment goes back to ${w.payer} too. No rent is paid on chain: the deposit makes up for that, and for ${w.payer}'s burned stake. ${w.detail}`,
  }),
  rent_paid: (w, step) => ({
    phase: "Rent", tone: "rent", token: "rent", backward: true,
    title: `${w.payee} pays ${w.payer} ${sat(step.rent_msat ?? 0)} in rent`,
    text: `${w.payer} accepts the bill, which frees the slot and, short of a dispute, both stakes. Rent is due on this channel and every one before it, so a forwarder takes more than it passes on.`,
  }),
  disputed: (w, step) => ({
    phase: "Rent", tone: "bad", token: "dispute",
    title: `${w.payer} claims ${sat(step.rent_msat ?? 0)} more rent from ${w.payee}`,
    text: `That much of ${w.payer}'s money, and twice as much of ${w.payee}'s, stays in the burn output until one of them gives way. The channel goes on working.`,
  }),
  dispute_eased: (w, step) => ({
    phase: "Rent", tone: "good",
    title: step.detail === "waived" ? `${w.payer} waives ${sat(step.rent_msat ?? 0)} of its claim on ${w.payee}` : `${w.payee} concedes ${sat(step.rent_msat ?? 0)}, and pays it to ${w.payer}`,
    text: "What both had staked on that part of the dispute leaves the burn output.",
  }),
  channel_closing: (w) => ({
    text: `A cooperative close waits for leases and disputes to end. A forced one burns what is staked on them. ${w.detail}`,
  }),
};

/** The caption between replays while leases run, or else while a dispute lasts. @param {State} state @returns {Caption | undefined} */
export function describeRent(state) {
  const leased = state.channels.filter((c) => leasesOf(c).some((lease) => !lease.billed));
  if (leased.length) {
    const locked = leased.flatMap((c) => c.contracts).reduce((sum, c) => sum + c.amount_msat, 0);
    const rent = Math.max(...leased.map((c) => rentOf(leasesOf(c))));
    const expiry = state.next_expiry ? ` The next expiry is in ${count(state.next_expiry - state.height, "block")}.` : "";
    const blocks = state.rent_blocks ? "Here the time held is at least ten minutes for each block after the first two." : "Mining does not count as time here.";
    return {
      tone: "rent", title: `${locked ? `${sat(locked)} is locked in` : "Leases are open on"} ${count(leased.length, "channel")}, and ${rent ? `the highest rent is ${sat(rent)}` : "no rent is due yet"}`,
      text: `Once its grace is over, whoever holds a lease owes rent for every second, up to the lease's stake. ${blocks}${expiry}`,
    };
  }
  const channel = state.channels.find((c) => disputesOf(c).length && c.status !== "force_closing");
  if (!channel) return undefined;
  const [{ payer, amount_msat }] = disputesOf(channel);
  return {
    tone: "bad", title: `${nameOf(payer)} claims ${sat(amount_msat)} more rent on ${channelName(channel)}`,
    text: `A cooperative close waits for the dispute, and a forced one would burn ${sat(channel.burn_msat ?? 0)}. Either end can give way with gpcli resolvedispute.`,
  };
}
