// Numbers and names as people read them.
import { html } from "./dom.js";

const exact = new Intl.NumberFormat("en-US", { maximumFractionDigits: 3 });
const rough = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

/** Satoshis, exact to the millisatoshi. @param {number} msat */
export const figure = (msat) => exact.format(msat / 1000);

/** @param {number} msat */
export const roughFigure = (msat) => rough.format(msat / 1000);

/** @param {number} msat */
export const sat = (msat) => `${figure(msat)} sat`;

/** @param {number} msat */
export const signed = (msat) => (msat > 0 ? "+" : msat < 0 ? "−" : "") + figure(Math.abs(msat));

/** A gain in green or a loss in red. @param {number} msat @param {string} [unit] */
export function gain(msat, unit = "") {
  return html("span", { class: msat ? `signed ${msat > 0 ? "good" : "bad"}` : "note" }, signed(msat) + unit);
}

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${exact.format(n)} ${noun}${n === 1 ? "" : "s"}`;

/** A peer from outside the network has only its public key for a name. @param {string} name */
export const nameOf = (name) => (name.length === 66 ? `${name.slice(0, 8)}…` : name);

/** @param {{nodes: [string, string]}} channel */
export const channelName = (channel) => channel.nodes.map(nameOf).join("–");

/** @param {number} expiry @param {number} height */
export const countdown = (expiry, height) => (expiry > height ? `expires in ${count(expiry - height, "block")}` : "expired");
