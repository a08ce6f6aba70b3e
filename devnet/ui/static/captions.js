// Says in plain words what a step is, and what the network is waiting for.
import { channelName, count, nameOf, sat } from "./format.js";
import { twoRounds, underRent } from "./rent.js";
import { describeRent, rentCaptions } from "./rent-captions.js";
/** @import { State, Step } from "./types.js" */

/**
 * @typedef {object} Caption
 * @property {string} tone A colour class.
 * @property {string} title
 * @property {string} text
 * @property {string} [phase]
 * @property {string} [token] What travels along the channel.
 * @property {boolean} [backward] It travels from payee to payer.
 */

/** @param {State["protocol"]} protocol */
export function phasesOf(protocol) {
  const phases = [
    { name: "Propose", tone: "proposal", way: "forward" },
    { name: "Deposit", tone: "deposit", way: "backward" },
    { name: "Pay", tone: "payment", way: "forward" },
    { name: "Release", tone: "good", way: "backward" },
  ];
  if (protocol === "htlc-gp-rent") return [{ ...phases[0], name: "Lease" }, ...phases.slice(1), { name: "Rent", tone: "rent", way: "backward" }];
  return twoRounds(protocol) ? phases : phases.slice(2);
}

/**
 * @typedef {object} Words
 * @property {string} payer
 * @property {string} payee
 * @property {string} amount
 * @property {string} deposit Empty under plain HTLC.
 * @property {string} blocks
 * @property {string} where
 * @property {boolean} twoRounds
 * @property {string} detail
 */

/** @type {Record<string, (words: Words) => Caption>} */
const captions = {
  proposed: (w) => ({
    phase: "Propose", tone: "proposal", token: "terms",
    title: `${w.payer} proposes ${w.amount} to ${w.payee}`,
    text: `Only the terms travel, in an onion that each hop peels. Nothing is locked yet, so a refusal costs nobody anything.`,
  }),
  rejected: (w) => ({
    phase: "Propose", tone: "plain", token: "refused", backward: true,
    title: `The proposal from ${w.payer} to ${w.payee} ends`,
    text: `Nothing was locked on this channel, and nobody pays. The sender may try again. ${w.detail}`,
  }),
  deposit_locked: (w) => ({
    phase: "Deposit", tone: "deposit", token: "deposit", backward: true,
    title: `${w.payee} locks a deposit of ${w.deposit} with ${w.payer}`,
    text: `${w.payee} gets it back by settling or cancelling within ${w.blocks}. Otherwise ${w.payer} keeps it. It covers the waiting of everyone back to the sender, so deposits are largest at the far end.`,
  }),
  payment_locked: (w) => ({
    phase: "Pay", tone: "payment", token: "payment",
    title: `${w.payer} locks ${w.amount} for ${w.payee}`,
    text: `${paymentCover(w)} ${w.payee} can take the payment only by showing the recipient's secret x within ${w.blocks}.`,
  }),
  aborted: (w) => ({
    phase: "Pay", tone: "plain", token: "abort",
    title: `${w.payer} tells ${w.payee} that no payment will come`,
    text: "The word travels on to the recipient, who can then cancel at once and free every deposit.",
  }),
  settled: (w) => ({
    phase: "Release", tone: "good", token: "secret x", backward: true,
    title: `${w.payee} shows the secret x${w.where}, and takes ${w.amount} from ${w.payer}`,
    text: `${w.deposit && `${w.payee} gets the deposit of ${w.deposit} back too. `}A forwarder now uses x to collect from the hop before it. For the sender, x is the receipt.`,
  }),
  cancelled: (w) => ({
    phase: "Release", tone: "plain", token: w.twoRounds ? "secret r" : "cancel", backward: true,
    title: `${w.payee} calls the payment off with ${w.payer}${w.where}`,
    text: `${w.twoRounds ? "The cancellation secret r proves that the recipient called it off. " : ""}Each side has its own money back, and nobody pays a penalty.`,
  }),
  forfeited: (w) => ({
    phase: "Release", tone: "bad", token: "compensation", backward: true,
    title: `${w.payee} hands ${w.deposit || "the payment back"} to ${w.payer}`,
    text: `With no secret to show, ${w.payee} gives up the deposit, and this channel stays open. A forwarder pays this out of the larger deposit that it took, and keeps the difference.`,
  }),
  timed_out: (w) => ({
    phase: "Release", tone: "bad", token: w.deposit ? "penalty" : "timeout", backward: true,
    title: w.deposit ? `${w.payer} takes ${w.payee}'s deposit of ${w.deposit} on chain` : `${w.payer} takes ${w.amount} back on chain`,
    text: `${w.payee} showed no secret before the expiry. ${w.deposit ? `The deposit is the penalty, and any payment that was locked goes back to ${w.payer} too.` : `Plain HTLC has no deposit, so the wait costs ${w.payee} nothing.`} ${w.detail}`,
  }),
  channel_opened: (w) => ({
    tone: "good", title: `The channel between ${w.payer} and ${w.payee} is open`,
    text: "Its funding transaction is deep enough in the chain.",
  }),
  channel_closing: (w) => ({
    tone: "bad", title: `${w.payer} closes the channel with ${w.payee}`,
    text: `From here on, the chain decides who gets what. ${w.detail}`,
  }),
  channel_closed: (w) => ({
    tone: "plain", title: `${w.payer} is done with the closed channel to ${w.payee}`,
    text: `${w.payer} has nothing left to claim from it. The side that forces a close has to wait longer for its own money.`,
  }),
};

/** @param {Words} w */
function paymentCover(w) {
  if (w.twoRounds) return `That is safe now, since ${w.payer} holds ${w.payee}'s deposit.`;
  return w.deposit ? `${w.payee}'s deposit of ${w.deposit} goes into the same contract.` : `${w.payee} locks nothing in return.`;
}

/** @param {Step} step @param {State} state @returns {Caption} */
export function describe(step, state) {
  const words = {
    payer: nameOf(step.payer), payee: nameOf(step.payee),
    amount: sat(step.amount_msat), deposit: step.deposit_msat ? sat(step.deposit_msat) : "",
    blocks: count(step.expiry - step.height, "block"), where: step.on_chain ? " on chain" : "",
    twoRounds: twoRounds(state.protocol), detail: step.detail ? `Reason: ${step.detail}.` : "",
  };
  const caption = captions[step.kind]?.(words) ?? { tone: "plain", title: step.kind, text: words.detail };
  return underRent(state) ? { ...caption, ...rentCaptions[step.kind]?.(words, step) } : caption;
}

/** The caption between replays. @param {State} state @returns {Caption} */
export function describeRest(state) {
  const holding = state.channels.filter((c) => c.contracts.length);
  const closing = holding.find((c) => c.status === "force_closing");
  if (closing) {
    return {
      tone: "bad", title: `The contracts of ${channelName(closing)} are being decided on chain`,
      text: "Mine a few blocks. The commitment confirms first, then the claims on its contracts, and the outcome counts once those are deep enough.",
    };
  }
  const rent = describeRent(state);
  if (rent) return rent;
  if (holding.length) {
    const locked = holding.flatMap((c) => c.contracts).reduce((sum, c) => sum + c.amount_msat, 0);
    const expiry = state.next_expiry ? ` The next expiry is in ${count(state.next_expiry - state.height, "block")}.` : "";
    return {
      tone: "deposit", title: `${sat(locked)} is locked in ${count(holding.length, "channel")}`,
      text: `Nobody can use this money until a secret is shown or the contracts expire. Time passes only when you mine.${expiry}`,
    };
  }
  const waiting = state.channels.find((c) => c.status === "force_closing");
  if (waiting) {
    return {
      tone: "plain", title: `No contract is left, and ${channelName(waiting)} is on its way out`,
      text: "Whoever forces a close waits out a delay before it can spend its own money, so that the other side has time to punish an old state. Mine on to see it swept.",
    };
  }
  return {
    tone: "plain", title: "Nothing is locked",
    text: "Each bar is a channel, split into the satoshis that its two ends own. A payment is over in milliseconds, so this page replays its steps slowly. Click a node for its ledger and its channels.",
  };
}
