// Draws one channel: a bar split into its balances and contracts, and a card
// that names the contracts.
import { classes, html, svg } from "./dom.js";
import { channelName, count, countdown, figure, nameOf, roughFigure, sat } from "./format.js";
import { rentLines } from "./rent.js";
/** @import { Curve } from "./curve.js" */
/** @import { Size } from "./layout.js" */
/** @import { ChannelState, Contract } from "./types.js" */

// A contract is small beside its channel, so it is drawn at least this many pixels long.
const leastLocked = 9;
// An expiry this near is shown in red.
const soon = 10;

export const contractNames = { deposit: "Deposit", payment: "Payment", htlc: "HTLC" };

/** @type {Record<ChannelState["status"], string>} */
export const statusNames = {
  unknown: "unknown", opening: "opening", active: "open", inactive: "offline",
  closing: "closing", force_closing: "closing on chain", closed: "closed",
};

/** @param {ChannelState} channel */
export const isOpen = (channel) => channel.status === "active" || channel.status === "inactive";

/** Which end put the money in, as an index of channel.nodes. @param {ChannelState} channel @param {Contract} contract */
function funder(channel, contract) {
  const payer = channel.nodes.indexOf(contract.payer);
  return contract.kind === "deposit" ? 1 - payer : payer;
}

/** Sums the contracts of each kind from each end, deposits first. @param {ChannelState} channel */
export function sums(channel) {
  const groups = Map.groupBy(channel.contracts, (c) => `${c.kind} ${funder(channel, c)}`);
  return [...groups].sort(([a], [b]) => a.localeCompare(b)).map(([, all]) => ({
    kind: all[0].kind, from: funder(channel, all[0]), count: all.length, claimed: all.every((c) => c.claimed),
    msat: all.reduce((sum, c) => sum + c.amount_msat, 0),
  }));
}

/** Whether the channel gets a card. @param {ChannelState} channel */
export const holds = (channel) => channel.contracts.length > 0 || (channel.status !== "closed" && rentLines(channel).length > 0);

/** @param {ChannelState} channel */
export const firstExpiry = (channel) => Math.min(...channel.contracts.map((c) => c.expiry));

/**
 * @param {ChannelState} channel @param {Curve} curve
 * @param {{labels: "exact" | "rough" | "none", look: string}} options
 */
export function drawChannel(channel, curve, { labels, look }) {
  const group = svg("g", { class: classes("channel", channel.status, look), "data-channel": channel.nodes.join(" ") },
    svg("title", {}, summary(channel)),
    svg("path", { class: "halo", d: curve.path }));
  if (!isOpen(channel)) {
    const tone = channel.status === "force_closing" ? "bad" : "plain";
    group.append(svg("path", { class: `gone ${tone}`, d: curve.path }));
    if (labels !== "none") group.append(label(curve, 0.5, `status ${tone}`, statusNames[channel.status]));
    return group;
  }
  group.append(...bar(channel, curve));
  if (labels !== "none") {
    // Slanting and parallel channels meet at sharp angles, so their figures keep away from the nodes.
    const crowded = curve.bend !== 0 || Math.abs(curve.way.x * curve.way.y) > 0.05;
    const inset = crowded ? 0.3 : Math.min(0.25, 62 / curve.length);
    const [write, size] = labels === "exact" ? [figure, "balance"] : [roughFigure, "balance short"];
    group.append(...[inset, 1 - inset].map((t, end) => label(curve, t, size, write(channel.balances_msat[end]))));
  }
  return group;
}

/** @param {ChannelState} channel */
function summary(channel) {
  const balances = channel.nodes.map((name, end) => `${nameOf(name)} ${sat(channel.balances_msat[end])}`);
  return [`${channelName(channel)}: ${statusNames[channel.status]}`, ...(isOpen(channel) ? balances : [])].join("\n");
}

/** @param {ChannelState} channel @param {Curve} curve */
function bar(channel, curve) {
  const whole = channel.capacity_sat * 1000;
  const locked = sums(channel).sort((a, b) => a.from - b.from)
    .map((sum) => ({ look: `locked ${sum.kind}`, share: Math.max(sum.msat / whole, leastLocked / curve.length) }));
  const [first, second] = channel.balances_msat.map((msat) => Math.max(0, msat / whole));
  const parts = [{ look: "first", share: first }, ...locked, { look: "second", share: second }];
  const total = parts.reduce((sum, part) => sum + part.share, 0);
  let start = 0;
  return parts.map(({ look, share }) => {
    const dashes = `0 ${start} ${share} ${total}`;
    start += share;
    return svg("path", { class: look, d: curve.path, pathLength: total, "stroke-dasharray": dashes });
  });
}

/** Text along the channel, on the other side than its card. @param {Curve} curve @param {number} t @param {string} look @param {string} text */
function label(curve, t, look, text) {
  const upright = Math.abs(curve.way.x) < 0.05;
  const { x, y } = curve.at(t, -curve.outside * (upright ? 12 + 3.4 * text.length : look.includes("short") ? 14 : 22));
  return svg("text", { class: look, transform: `translate(${x} ${y}) rotate(${upright ? 0 : curve.slope(t)})` }, text);
}

/**
 * The card of a channel's contracts and rent. A brief one has only the blocks
 * left, or with no contract, its first line of rent.
 * @param {ChannelState} channel @param {Curve} curve @param {number} height of the chain
 * @param {{brief: boolean, size: Size}} options
 */
export function drawLock(channel, curve, height, { brief, size }) {
  const expiry = firstExpiry(channel);
  const expires = channel.contracts.length > 0;
  const rent = rentLines(channel).map((line) => row(line.kind, line.name, line.msat, curve, line.from));
  const rows = brief ? rent.slice(0, expires ? 0 : 1) : [...sums(channel).map((sum) => contractRow(sum, curve)), ...rent];
  const left = brief && expiry > height ? count(expiry - height, "block") : countdown(expiry, height);
  const card = html("div", { class: classes("lock", brief && "brief"), "data-channel": channel.nodes.join(" ") },
    ...rows, expires && html("p", { class: `expiry ${expiry - height <= soon ? "bad" : "plain"}` }, left));
  const half = brief ? { x: 34, y: 9 } : { x: 92, y: (expires ? 10 : 0) + 15 * rows.length };
  const clearance = (brief ? 11 : 20) + Math.abs(curve.side.x) * half.x + Math.abs(curve.side.y) * half.y;
  const wanted = curve.at(0.5, curve.outside * clearance);
  const x = Math.min(Math.max(wanted.x, half.x), size.width - half.x);
  const y = Math.min(Math.max(wanted.y, half.y + 4), size.height - half.y);
  card.style.transform = `translate(${Math.round(x)}px, ${Math.round(y)}px)`;
  return card;
}

/** @param {ReturnType<typeof sums>[number]} sum @param {Curve} curve */
function contractRow(sum, curve) {
  const name = contractNames[sum.kind] + (sum.count > 1 ? ` ×${sum.count}` : "") + (sum.claimed ? " claimed" : "");
  return row(classes(sum.kind, sum.claimed && "claimed"), name, sum.msat, curve, sum.from);
}

/** @param {string} look @param {string} name @param {number} msat @param {Curve} curve @param {number} [from] the end that an arrow points away from */
function row(look, name, msat, curve, from) {
  const arrow = html("span", { class: "arrow" }, "→");
  arrow.style.rotate = `${Math.atan2(curve.way.y, curve.way.x) + (from ?? 0) * Math.PI}rad`;
  return html("p", { class: look }, html("span", {}, from !== undefined && arrow, name), html("strong", {}, figure(msat)));
}
