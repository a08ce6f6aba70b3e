// The chapters of the griefing story, and who plays in it.
import { post } from "./api.js";
import { html } from "./dom.js";
import { count, gain, sat } from "./format.js";
import { distances, neighboursOf } from "./layout.js";
import { hasDeposits, holdGain, underRent } from "./rent.js";
/** @import { Result, State } from "./types.js" */

/**
 * @typedef {object} Story
 * @property {string} network The id of the state that it was cast for.
 * @property {number} chapter
 * @property {string} sender
 * @property {string} payee
 * @property {number} amount In sat.
 * @property {string} [hash] Of the payment that is held.
 * @property {Record<string, number>} [before] Each node's gain from holds, before that payment.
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
const netGains = (state) => Object.fromEntries(state.nodes.map((n) => [n.name, holdGain(n)]));

const premises = {
  "htlc-gp": "Before a node is paid, it must lock a deposit with the node that pays it. Watch the four phases go forward, back, forward and back.",
  "htlc-gp-rent": "Each hop signs a lease, then locks a deposit, and only then the payment. A payment that is over within seconds costs a tiny attempt fee, and no rent.",
  "htlc-gp-zeta": "Before a node is paid, it must lock a deposit with the node that pays it. Deposits are capped, and so is a route's length.",
  "upfront": "The payment is locked hop by hop, as Lightning does today. Each forwarder also keeps a small fee at once, even if the payment fails.",
  "reputation": "The payment is locked hop by hop, with a small fee paid at once. Forwarders keep part of each channel for peers that have resolved payments quickly.",
  "htlc": "This network runs plain HTLC, as Lightning does today. The payment is locked hop by hop, and the recipient's secret releases it.",
  "htlc1": "This network runs HTLC1.0, the paper's first try. Each hop locks the payment and the next node's deposit in one contract.",
};

/** @param {Story} story @param {State} state @returns {Chapter[]} */
export function chapters(story, state) {
  const { sender, payee } = story;
  const deposits = hasDeposits(state.protocol);
  const left = state.next_expiry - state.height;
  const told = [{
    title: "First, an honest payment",
    text: [`${sender} pays ${payee} through the channels between them.`, premises[state.protocol]],
    button: `Pay ${sat(story.amount * 1000)}`,
    act: () => pay(story),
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
    act: () => payAndHold(story, state),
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
    act: () => mineToOutcome(story),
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
  return underRent(state) ? withRent(story, state, told) : told;
}

/**
 * Under rent the griefer first tries what is free under HTLC-GP, and then the timeout.
 * @param {Story} story @param {State} state @param {Chapter[]} told as under HTLC-GP @returns {Chapter[]}
 */
function withRent(story, state, [honest, , again, wait, timeUp, end]) {
  const { payee } = story;
  const blocks = state.rent_blocks ? "This network also counts a block as ten minutes, so mining speeds it up." : "On this network, mining does not speed it up.";
  return [honest, {
    title: `Now ${payee} turns griefer`,
    text: ["A careful griefer holds a payment, and cancels one block before it expires. It keeps its deposit.", "Under plain HTLC and under HTLC-GP, that jams the route for free."],
    button: `Make ${payee} release late`,
    act: () => post("misbehave", { node: payee, mode: "late-release" }),
  }, again, {
    title: "Rent accrues",
    text: ["After some seconds of grace, each node owes the one before it rent by the second, for every channel back to the sender.", blocks],
    button: `Mine until ${payee} cancels`,
    act: () => mineToOutcome(story),
  }, {
    title: "The hold was not free",
    text: [`${payee} kept the deposit, but owed rent for the whole route beyond the grace.`, outcome(story, state), `What if ${payee} never lets go?`],
    button: `Make ${payee} withhold, and pay again`,
    act: async () => {
      await post("misbehave", { node: payee, mode: "withhold" });
      return payAndHold(story, state);
    },
  }, wait, {
    ...timeUp, text: [timeUp.text[0], "No rent is paid on chain. The close burns both sides' stakes in that channel."],
  }, {
    ...end,
    text: [`${payee} lost the deposit and a stake. The deposit went back along the route, and covered the neighbour's burned stake and the rent. Before miners' fees:`, outcome(story, state)],
  }];
}

/** @param {Story} story */
const pay = (story) => post("pay", { from: story.sender, to: story.payee, amount: String(story.amount), masked: false });

/** @param {Story} story */
const mineToOutcome = (story) => post("mine", { until: "outcome", node: story.sender, payment_hash: story.hash });

/** @param {Story} story @param {State} state */
async function payAndHold(story, state) {
  const before = netGains(state);
  const result = await pay(story);
  if (result.status !== "in_flight") throw new Error(`${story.payee} did not hold the payment: start over`);
  Object.assign(story, { hash: result.payment_hash, before });
  return result;
}

/** @param {Story} story @param {State} state */
function outcome(story, state) {
  const changes = Object.entries(netGains(state)).map(([name, msat]) => ({ name, msat: msat - (story.before?.[name] ?? 0) }));
  return html("ul", {}, ...changes.filter((c) => c.msat).map((c) => html("li", {}, c.name, gain(c.msat, " sat"))));
}
