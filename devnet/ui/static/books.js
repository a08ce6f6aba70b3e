// The tables of ledgers and channels, for all nodes or for the selected one.
import { contractNames, firstExpiry, isOpen, statusNames, sums } from "./channel.js";
import { byId, fill, html } from "./dom.js";
import { channelName, countdown, figure, gain, nameOf } from "./format.js";
import { rentLines, underRent } from "./rent.js";
/** @import { Child } from "./dom.js" */
/** @import { ChannelState, NodeState, State } from "./types.js" */

/** Each kind of entry, with its sign. @type {Record<string, [string, number]>} */
const entryKinds = {
  routing_fee: ["Routing fee earned", 1],
  payment_fee: ["Routing fees paid", -1],
  payment_sent: ["Payment sent", -1],
  payment_received: ["Payment received", 1],
  penalty: ["Deposit lost", -1],
  compensation: ["Deposit taken", 1],
  chain_fee: ["Miners' fee", -1],
  justice: ["Taken from a cheating peer", 1],
  dust_loss: ["Lost as dust", -1],
  anchor_paid: ["Anchors paid for", -1],
  anchor_swept: ["Anchor swept", 1],
  attempt_fee_paid: ["Attempt fee paid", -1],
  attempt_fee_received: ["Attempt fee received", 1],
  rent_paid: ["Rent paid", -1],
  rent_received: ["Rent received", 1],
  burned: ["Stake burned", -1],
};

/** The columns of the ledgers, in msat. @type {Record<string, (node: NodeState) => number>} */
const totals = {
  "Compensation": (node) => node.compensation_msat,
  "Penalty": (node) => -node.penalty_msat,
  "Payments": (node) => node.received_msat - node.sent_msat,
  "Routing fees": (node) => node.routing_fees_msat,
  "Miners": (node) => -node.chain_fees_sat * 1000,
};

/** Deposits share one column, to make room. @type {typeof totals} */
const rentTotals = {
  "Rent": (node) => node.rent_msat,
  "Deposits": (node) => node.compensation_msat - node.penalty_msat,
  "Burned": (node) => -node.burned_msat,
  "Payments": totals["Payments"],
  "Routing fees": totals["Routing fees"],
  "Attempt fees": (node) => node.attempt_fees_msat,
  "Miners": totals["Miners"],
};

/** @param {string[]} headings @param {HTMLElement[]} rows */
function table(headings, rows) {
  return html("table", {}, html("thead", {}, html("tr", {}, ...headings.map((h) => html("th", {}, h)))), html("tbody", {}, ...rows));
}

/** @param {Child[]} values */
const cells = (...values) => values.map((value) => html("td", {}, value));

/** @param {State} state @param {string} selected */
export function drawBooks(state, selected) {
  const node = state.nodes.find((n) => n.name === selected);
  const nodes = node ? [node] : state.nodes;
  const columns = Object.entries(underRent(state) ? rentTotals : totals);
  fill(byId("ledgers"),
    table(["In sat", ...columns.map(([heading]) => heading)], nodes.filter((n) => !n.foreign).map((n) =>
      html("tr", { "data-node": n.name }, ...cells(html("strong", {}, n.name), ...columns.map(([, total]) => gain(total(n))))))),
    node && entries(node));
  const channels = state.channels.filter((c) => !node || c.nodes.includes(selected));
  fill(byId("channel-list"), table(["In sat", "Status", "First end", "Second end", "Locked"], channels.map((c) => channelRow(c, state.height))));
  byId("unselect").hidden = !node;
  fill(byId("unselect"), `Only ${nameOf(selected)}: show all`);
}

/** @param {NodeState} node */
function entries(node) {
  if (node.foreign) return html("p", { class: "note" }, "This peer is not part of the network, so its ledger cannot be read.");
  const rows = node.entries.map((entry) => {
    const [name, sign] = entryKinds[entry.kind] ?? [entry.kind, 1];
    const place = [nameOf(entry.peer), entry.on_chain && "on chain"].filter(Boolean).join(", ");
    return html("tr", {}, ...cells(name, place, String(entry.height), gain(sign * entry.amount_msat)));
  });
  const heading = `Latest entries (wallet: ${figure(node.wallet_sat * 1000)})`;
  return table([heading, "With", "Block", "Amount"], rows);
}

/** @param {ChannelState} channel @param {number} height */
function channelRow(channel, height) {
  const known = isOpen(channel) || channel.status === "opening";
  const locked = sums(channel).map((sum) =>
    html("p", { class: `signed ${sum.kind}` }, `${contractNames[sum.kind]} from ${nameOf(channel.nodes[sum.from])} ${figure(sum.msat)}`));
  const rent = rentLines(channel).map(({ kind, name, from, msat }) =>
    html("p", { class: `signed ${kind}` }, `${name}${from === undefined ? "" : ` from ${nameOf(channel.nodes[from])}`} ${figure(msat)}`));
  return html("tr", { title: channel.reason }, ...cells(
    html("strong", { title: channel.point }, channelName(channel)), statusNames[channel.status],
    ...channel.balances_msat.map((msat) => known && figure(msat)),
    locked.length + rent.length > 0 && html("div", {}, ...locked, ...rent, locked.length > 0 && countdown(firstExpiry(channel), height))));
}
