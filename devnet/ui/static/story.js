// The chapters of the griefing story, and who plays in it.
import { post } from "./api.js";
import { html } from "./dom.js";
import { count, gain, sat } from "./format.js";
import { distances, neighboursOf } from "./layout.js";
/** @import { Result, State } from "./types.js" */

/**
 * @typedef {object} Story
 * @property {string} network The id of the state that it was cast for.
 * @property {number} chapter
 * @property {string} sender
 * @property {string} payee
 * @property {number} amount In sat.
 * @property {string} [hash] Of the payment that is held.
 * @property {Record<string, number>} [before] Each node's compensation less penalties, before that payment.
 */

/**
 * @typedef {object} Chapter
 * @property {string} title
 * @property {(string | HTMLElement)[]} text
 * @property {string} button
 * @property {() => Promise<Result>} act
 */

const usualAmount = 100_000;
// Both ends of a channel need money, since deposits travel against the payment.
const leastBalanceMsat = 20_000_000;

/**
 * Picks the first honest node and the honest node farthest from it, and an
 * amount whose deposits should fit in the channels between.
 * @param {State} state @returns {Story | undefined}
 */
export function cast(state) {
  const nodes = state.nodes.filter((node) => !node.down && !node.foreign && !node.misbehave).map((node) => node.name);
  const usable = state.channels.filter((c) =>
    c.status === "active" && Math.min(...c.balances_msat) >= leastBalanceMsat && c.nodes.every((name) => nodes.includes(name)));
  const neighbours = neighboursOf(nodes, usable);
  const sender = neighbours.findIndex((list) => list.length > 0);
  if (sender < 0) return undefined;
  const hops = distances(neighbours, sender);
  const length = Math.max(...hops.filter(Number.isFinite));
  // The last deposit is the amount times γ times the minutes that all hops wait, at 40 blocks more for each.
  const multiple = Math.max(1, Number(state.gamma) * 400 * ((length * (length + 1)) / 2));
  const room = Math.min(...usable.flatMap((c) => c.balances_msat)) / 1000 / (2 * multiple);
  const amount = Math.min(usualAmount, Math.max(1000, 10 ** Math.floor(Math.log10(room))));
  return { network: state.id, chapter: 0, sender: nodes[sender], payee: nodes[hops.lastIndexOf(length)], amount };
}

/** @param {State} state */
const netGains = (state) => Object.fromEntries(state.nodes.map((n) => [n.name, n.compensation_msat - n.penalty_msat]));

const premises = {
  "htlc-gp": "Before a node is paid, it must lock a deposit with the node that pays it. Watch the four phases go forward, back, forward and back.",
  "htlc": "This network runs plain HTLC, as Lightning does today. The payment is locked hop by hop, and the recipient's secret releases it.",
  "htlc1": "This network runs HTLC1.0, the paper's first try. Each hop locks the payment and the next node's deposit in one contract.",
};

/** @param {Story} story @param {State} state @returns {Chapter[]} */
export function chapters(story, state) {
  const { sender, payee } = story;
  const deposits = state.protocol !== "htlc";
  const pay = () => post("pay", { from: sender, to: payee, amount: String(story.amount), masked: false });
  const left = state.next_expiry - state.height;
  return [{
    title: "First, an honest payment",
    text: [`${sender} pays ${payee} through the channels between them.`, premises[state.protocol]],
    button: `Pay ${sat(story.amount * 1000)}`,
    act: pay,
  }, {
    title: `Now ${payee} turns griefer`,
    text: ["A griefer accepts a payment and then does nothing. The money of every node on the route stays locked until the contracts expire.",
      deposits ? "With plain HTLC that is free. Here it has a price." : "With plain HTLC that is free."],
    button: `Make ${payee} grief`,
    act: () => post("misbehave", { node: payee, mode: "withhold" }),
  }, {
    title: "The same payment again",
    text: [`It goes as before, until it is ${payee}'s turn to release.`, "Watch what stays locked in each channel."],
    button: `Pay ${payee} again`,
    act: async () => {
      const before = netGains(state);
      const result = await pay();
      if (result.status !== "in_flight") throw new Error(`${payee} did not hold the payment: start over`);
      Object.assign(story, { hash: result.payment_hash, before });
      return result;
    },
  }, {
    title: "Everyone waits",
    text: [`${payee} neither settles nor cancels, and nobody else can do it instead.`,
      `The contracts nearest ${payee} expire first, which leaves each node before them time to react.`],
    button: left > 0 ? `Mine ${count(left, "block")}, to the expiry` : "Mine to the expiry",
    act: () => post("mine", { until: "expiry" }),
  }, {
    title: "Time is up",
    text: [`${payee}'s neighbour takes their channel to the chain, to get its payment back${deposits ? ` and to claim ${payee}'s deposit` : ""}.`,
      "The other channels need not close."],
    button: "Mine until the claims are final",
    act: () => post("mine", { until: "outcome", node: sender, payment_hash: story.hash }),
  }, {
    title: deposits ? "The griefer pays" : "Nobody is compensated",
    text: deposits
      ? [`${payee}'s deposit went back along the route, and each node kept its share.`, outcome(story, state),
        "Only a timeout is punished. A griefer who cancels one block earlier pays nothing: try late-release."]
      : [`${sender} has the money back. Everyone waited for nothing, and ${payee} paid no penalty.`,
        "Run a network with --protocol htlc-gp to see the difference."],
    button: `Make ${payee} honest again`,
    act: () => post("misbehave", { node: payee, mode: "off" }),
  }];
}

/** @param {Story} story @param {State} state */
function outcome(story, state) {
  const changes = Object.entries(netGains(state)).map(([name, msat]) => ({ name, msat: msat - (story.before?.[name] ?? 0) }));
  return html("ul", {}, ...changes.filter((c) => c.msat).map((c) => html("li", {}, c.name, gain(c.msat, " sat"))));
}
