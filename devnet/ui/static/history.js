// The lists of on-chain transactions and of the steps shown so far.
import { byId, fill, html } from "./dom.js";
import { channelName, nameOf, sat } from "./format.js";
/** @import { Caption } from "./captions.js" */
/** @import { ChannelState, Deed, State, Step, Transaction } from "./types.js" */

const maxSteps = 200;

/** @param {Deed} deed @param {ChannelState | undefined} channel @returns {[name: string, meaning: string]} */
function explain({ kind, contract, amount_sat }, channel) {
  const amount = amount_sat ? sat(amount_sat * 1000) : "its money";
  const what = `the ${contract === "htlc" ? "HTLC" : contract}${amount_sat ? ` of ${amount}` : ""}`;
  /** @type {Record<string, [string, string]>} */
  const meanings = {
    funding: ["Funding", `opens a channel of ${amount}`],
    commitment: ["Commitment", `${channel?.closer ? nameOf(channel.closer) : "one side"} closes the channel by force`],
    close: ["Cooperative close", "both sides take their balances"],
    timeout: ["Timeout", `the payer takes ${what}`],
    preimage: ["Success", `the payee shows x and takes ${what}`],
    cancel: ["Cancel", `the payee shows r and takes back ${what}`],
    refund: ["Refund", `the payer shows s and takes back ${what}`],
    justice: ["Justice", `${amount} is taken from a revoked commitment`],
    anchor: ["Anchor", "a small output for raising the fee is spent"],
    sweep: ["Sweep", `a balance of ${amount} goes to its owner`],
    delayed_sweep: ["Sweep", `${amount} goes to the closer's wallet after its delay`],
    faucet: ["Faucet", "gives the wallets their coins"],
  };
  return meanings[kind] ?? ["Transfer", "moves coins out of a wallet"];
}

/** @param {Transaction} tx @param {State} state */
function transactionRow(tx, state) {
  const channel = state.channels.find((c) => c.point === tx.channel);
  const burn = channel?.burn_msat && tx.deeds.some((deed) => deed.kind === "commitment")
    ? [["Burn", `${sat(channel.burn_msat)} of stakes is lost to both sides`]] : [];
  const deeds = [...tx.deeds.map((deed) => explain(deed, channel)), ...burn]
    .map(([name, meaning]) => html("p", {}, html("strong", {}, `${name}: `), meaning));
  return html("div", { class: "record" },
    html("span", { class: tx.height ? "when" : "when deposit", title: "Block" }, tx.height ? String(tx.height) : "mempool"),
    html("div", {}, ...deeds,
      html("p", { class: "note" }, channel && `${channelName(channel)} · `, html("code", { title: tx.txid }, tx.txid.slice(0, 16)))));
}

/** @param {State} state */
export function drawChain(state) {
  const rows = state.transactions.map((tx) => transactionRow(tx, state));
  fill(byId("chain"), ...rows, !rows.length && html("p", { class: "note" }, "No recent transactions."));
}

/** @param {Step} step @param {Caption} caption */
export function logStep(step, caption) {
  const log = byId("steps");
  log.prepend(html("div", { class: "record", "data-kind": step.kind, title: caption.text },
    html("span", { class: `when ${caption.tone}` }, caption.phase ?? "Channel"), html("p", {}, caption.title)));
  log.children[maxSteps]?.remove();
}
