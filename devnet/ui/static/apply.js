// Moves the money of one step, so that the drawing follows the replay. The
// nodes' own state replaces the result at the end of every frame.
import { disputesOf, leasesOf, twoRounds } from "./rent.js";
/** @import { ChannelState, Contract, Lease, State, Step } from "./types.js" */

/** @param {State} state @param {Step} step */
export function apply(state, step) {
  const channel = state.channels.find((c) => c.point === step.channel);
  if (!channel) return;
  const payer = channel.nodes.indexOf(step.payer);
  const payee = 1 - payer;
  switch (step.kind) {
    case "leased":
      return sign(state, channel, step);
    case "rent_paid":
    case "disputed":
      return accept(state, channel, step);
    case "deposit_locked":
      return lock(channel, step, "deposit", 0, step.deposit_msat);
    case "payment_locked":
      if (twoRounds(state.protocol)) return lock(channel, step, "payment", step.amount_msat, 0);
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
      if (step.on_chain) channel.leases = [];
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

/** @param {State} state @param {ChannelState} channel @param {Step} step */
function sign(state, channel, step) {
  if (leasesOf(channel).some((lease) => belongs(lease, step))) return;
  const { payer, payment_hash = "", expiry, stake_msat = 0 } = step;
  channel.leases = [...leasesOf(channel), { payer, payment_hash, expiry, stake_msat, rent_msat: 0 }];
  stake(channel, payer, stake_msat);
  move(state, channel, payer, "attempt_fees_msat", step.attempt_fee_msat ?? 0);
}

/** A bill that is paid in part has a step of each kind. @param {State} state @param {ChannelState} channel @param {Step} step */
function accept(state, channel, step) {
  const lease = leasesOf(channel).find((l) => belongs(l, step));
  if (!lease) return;
  channel.leases = leasesOf(channel).filter((l) => l !== lease);
  stake(channel, step.payer, -lease.stake_msat);
  const rent = step.rent_msat ?? 0;
  if (step.kind === "rent_paid") return move(state, channel, step.payee, "rent_msat", rent);
  const claimed = disputesOf(channel).find((d) => d.payer === step.payer)?.amount_msat ?? 0;
  channel.disputes = [...disputesOf(channel).filter((d) => d.payer !== step.payer), { payer: step.payer, amount_msat: claimed + rent }];
  stake(channel, step.payer, rent);
}

/** The payee stakes twice as much. @param {ChannelState} channel @param {string} payer @param {number} msat */
function stake(channel, payer, msat) {
  channel.nodes.forEach((name, end) => (channel.balances_msat[end] -= name === payer ? msat : 2 * msat));
  channel.burn_msat = (channel.burn_msat ?? 0) + 3 * msat;
}

/** @param {State} state @param {ChannelState} channel @param {string} from @param {"attempt_fees_msat" | "rent_msat"} account @param {number} msat */
function move(state, channel, from, account, msat) {
  channel.nodes.forEach((name, end) => {
    const change = name === from ? -msat : msat;
    channel.balances_msat[end] += change;
    const node = state.nodes.find((n) => n.name === name);
    if (node) node[account] += change;
  });
}

/** @param {Contract | Lease} contract @param {Step} step */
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
  for (const lease of leasesOf(channel)) lease.billed ||= belongs(lease, step);
}
