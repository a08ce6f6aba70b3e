// The tables of ledgers and channels, for all nodes or for the selected one.
import { contractNames, firstExpiry, isOpen, statusNames, sums } from "./channel.js";
import { byId, fill, html } from "./dom.js";
import { channelName, countdown, figure, gain, nameOf } from "./format.js";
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
  fill(byId("ledgers"),
    table(["In sat", "Compensation", "Penalty", "Payments", "Routing fees", "Miners"], nodes.filter((n) => !n.foreign).map(totalsRow)),
    node && entries(node));
  const channels = state.channels.filter((c) => !node || c.nodes.includes(selected));
  fill(byId("channel-list"), table(["In sat", "Status", "First end", "Second end", "Locked"], channels.map((c) => channelRow(c, state.height))));
  byId("unselect").hidden = !node;
  fill(byId("unselect"), `Only ${nameOf(selected)}: show all`);
}

/** @param {NodeState} node */
function totalsRow(node) {
  return html("tr", { "data-node": node.name }, ...cells(
    html("strong", {}, node.name), gain(node.compensation_msat), gain(-node.penalty_msat),
    gain(node.received_msat - node.sent_msat), gain(node.routing_fees_msat), gain(-node.chain_fees_sat * 1000)));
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
  return html("tr", { title: channel.reason }, ...cells(
    html("strong", { title: channel.point }, channelName(channel)), statusNames[channel.status],
    ...channel.balances_msat.map((msat) => known && figure(msat)),
    locked.length > 0 && html("div", {}, ...locked, countdown(firstExpiry(channel), height))));
}
