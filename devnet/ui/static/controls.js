// The buttons that pay, misbehave and mine.
import { post } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { count } from "./format.js";
import { hasDeposits, underRent } from "./rent.js";
/** @import { State } from "./types.js" */

const noticeMs = 12_000;

/** The modes of `gpcli misbehave`. @type {Record<string, string>} */
const modes = {
  "withhold": "Griefs: holds every payment, and neither settles nor cancels.",
  "hold": "Keeps every payment that reaches it for as long as that is safe, and then follows the protocol.",
  "late-release": "As recipient, holds a payment and cancels one block before expiry, which costs nothing.",
  "forfeit": "As recipient, gives up its deposit instead of settling.",
  "no-pay": "Holds a deposit, but never offers the payment.",
  "no-sign": "Leaves every round unfinished: takes the peer's signatures, and sends none.",
  "swallow": "Takes a payment that it should forward, then falls silent.",
  "refuse-cancel": "Griefs in reverse: ignores a cancel, and hopes to take the deposit at expiry.",
  "settle-on-chain": "As recipient, shows the secret only on chain, just before expiry.",
  "collude": "Pays itself, then tries both to take the payment back and to collect it.",
};

/** What htlc-gp-rent adds to them, or changes. @type {typeof modes} */
const rentModes = {
  "late-release": "As recipient, holds a payment and cancels one block before expiry. It keeps its deposit, but pays rent.",
  "cancel-on-chain": "As recipient, holds a payment and cancels only on chain. It pays no rent, but its stake is burned.",
  "no-answer": "Signs for a lease, then neither deposits nor rejects.",
  "no-rent": "Bills nothing however long it held, and never gives way.",
  "overcharge": "As payer, claims the whole stake as rent, and never gives way.",
};

const [from, to, mask, griefer, mode] = ["pay-from", "pay-to", "pay-mask", "grief-node", "grief-mode"]
  .map((id) => byId(id, HTMLSelectElement));
const button = (/** @type {string} */ id) => byId(id, HTMLButtonElement);

let noticeTimer = 0;
/** The actions that are running. */
const running = new Set();

/** Shows why an action failed, or with no argument, clears that. @param {unknown} [error] */
export function notify(error) {
  clearTimeout(noticeTimer);
  byId("notice").textContent = error instanceof Error ? error.message : "";
  if (error) noticeTimer = setTimeout(notify, noticeMs);
}

/** @param {() => void} redraw */
export function wireControls(redraw) {
  /** @param {Parameters<typeof post>[0]} action @param {object} request */
  const run = async (action, request) => {
    notify();
    running.add(action);
    redraw();
    await post(action, request).catch(notify);
    running.delete(action);
    redraw();
  };
  byId("notice").onclick = () => notify();
  byId("pay").onsubmit = (event) => {
    event.preventDefault();
    run("pay", { from: from.value, to: to.value, amount: byId("pay-amount", HTMLInputElement).value, masked: mask.value === "masked" });
  };
  byId("misbehave").onchange = redraw;
  byId("misbehave").onsubmit = (event) => {
    event.preventDefault();
    run("misbehave", { node: griefer.value, mode: mode.value });
  };
  button("grief-stop").onclick = () => run("misbehave", { node: griefer.value, mode: "off" });
  button("mine-1").onclick = () => run("mine", { blocks: 1 });
  button("mine-10").onclick = () => run("mine", { blocks: 10 });
  button("mine-expiry").onclick = () => run("mine", { until: "expiry" });
}

/** @param {State} state */
export function drawControls(state) {
  const names = state.nodes.filter((node) => !node.foreign).map((node) => node.name);
  offer(from, names, 0);
  offer(to, names, names.length - 1);
  offer(griefer, names, names.length - 1);
  const offered = underRent(state) ? { ...modes, ...rentModes } : modes;
  offer(mode, Object.keys(offered), 0);
  mask.disabled = !hasDeposits(state.protocol);
  button("pay-send").disabled = running.has("pay");

  const present = state.nodes.find((node) => node.name === griefer.value)?.misbehave;
  fill(byId("grief-help"), offered[mode.value]);
  fill(button("grief-start"), mode.value === "withhold" ? "Grief" : "Misbehave");
  button("grief-start").disabled = running.has("misbehave") || present === mode.value;
  button("grief-stop").disabled = running.has("misbehave") || !present;

  const cannotMine = running.has("mine") || state.chain_down;
  const left = state.next_expiry - state.height;
  button("mine-1").disabled = button("mine-10").disabled = cannotMine;
  button("mine-expiry").disabled = cannotMine || left <= 0;
  button("mine-expiry").title = left > 0 ? count(left, "block") : "No contract is waiting for its expiry";
}

/** @param {HTMLSelectElement} select @param {string[]} names @param {number} preferred */
function offer(select, names, preferred) {
  if ([...select.options].map((option) => option.value).join() === names.join()) return;
  select.replaceChildren(...names.map((name) => html("option", {}, name)));
  select.selectedIndex = preferred;
}
