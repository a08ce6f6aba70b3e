// Moves the money of one step, so that the drawing follows the replay. The
// nodes' own state replaces the result at the end of every frame.
/** @import { ChannelState, Contract, State, Step } from "./types.js" */

/** @param {State} state @param {Step} step */
export function apply(state, step) {
  const channel = state.channels.find((c) => c.point === step.channel);
  if (!channel) return;
  const payer = channel.nodes.indexOf(step.payer);
  const payee = 1 - payer;
  switch (step.kind) {
    case "deposit_locked":
      return lock(channel, step, "deposit", 0, step.deposit_msat);
    case "payment_locked":
      if (state.protocol === "htlc-gp") return lock(channel, step, "payment", step.amount_msat, 0);
      return lock(channel, step, "htlc", step.amount_msat, step.deposit_msat);
    case "settled":
      return release(channel, step, payee, payee);
    case "cancelled":
      return release(channel, step, payer, payee);
    case "forfeited":
    case "timed_out":
      if (channel.contracts.some((c) => belongs(c, step))) compensate(state, step);
      return release(channel, step, payer, payer);
    case "channel_closing":
      channel.status = channel.contracts.length ? "force_closing" : "closing";
  }
}

/** @param {State} state @param {Step} step */
function compensate(state, step) {
  for (const node of state.nodes) {
    if (node.name === step.payee) node.penalty_msat += step.deposit_msat;
    // An output holds whole satoshis.
    if (node.name === step.payer) node.compensation_msat += step.deposit_msat - (step.on_chain ? step.deposit_msat % 1000 : 0);
  }
}

/** @param {Contract} contract @param {Step} step */
function belongs(contract, step) {
  return contract.payment_hash === step.payment_hash && contract.payer === step.payer && contract.expiry === step.expiry;
}

/** @param {ChannelState} channel @param {Step} step @param {Contract["kind"]} kind @param {number} payment @param {number} deposit */
function lock(channel, step, kind, payment, deposit) {
  if (channel.contracts.some((c) => belongs(c, step) && c.kind === kind)) return;
  const payer = channel.nodes.indexOf(step.payer);
  channel.balances_msat[payer] -= payment;
  channel.balances_msat[1 - payer] -= deposit;
  channel.contracts.push({
    kind, payer: step.payer, amount_msat: payment + deposit, expiry: step.expiry, payment_hash: step.payment_hash ?? "",
  });
}

/** @param {ChannelState} channel @param {Step} step @param {number} paymentTo @param {number} depositTo */
function release(channel, step, paymentTo, depositTo) {
  for (const contract of channel.contracts.filter((c) => belongs(c, step) && !step.on_chain)) {
    const payment = contract.kind === "deposit" ? 0 : step.amount_msat;
    channel.balances_msat[paymentTo] += payment;
    channel.balances_msat[depositTo] += contract.amount_msat - payment;
  }
  channel.contracts = channel.contracts.filter((c) => !belongs(c, step));
}
