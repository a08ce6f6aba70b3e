// What htlc-gp-rent adds to a channel: leases, disputes and the burn output.
/** @import { ChannelState, NodeState, State } from "./types.js" */

/** @param {State} state */
export const underRent = (state) => state.protocol === "htlc-gp-rent";

/** Whether deposits are placed in a round of their own. @param {State["protocol"]} protocol */
export const twoRounds = (protocol) => protocol.startsWith("htlc-gp");

export const hasDeposits = (protocol) => twoRounds(protocol) || protocol === "htlc1";

/** @param {ChannelState} channel */
export const leasesOf = (channel) => channel.leases ?? [];

/** @param {ChannelState} channel */
export const disputesOf = (channel) => channel.disputes ?? [];

/** @param {{rent_msat: number}[]} leases */
export const rentOf = (leases) => leases.reduce((sum, lease) => sum + lease.rent_msat, 0);

/** What a node has gained or lost by holds. Fees are not part of it. @param {NodeState} node */
export const holdGain = (node) => node.compensation_msat - node.penalty_msat + node.rent_msat - node.burned_msat;

/**
 * The lines that say where a channel's rent stands. The end that owes or would
 * lose the money is `from`, an index of channel.nodes, or undefined for both.
 * @param {ChannelState} channel @returns {{kind: string, name: string, msat: number, from?: number}[]}
 */
export function rentLines(channel) {
  const payee = (/** @type {string} */ payer) => 1 - channel.nodes.indexOf(payer);
  const rents = [...Map.groupBy(leasesOf(channel), (lease) => lease.payer)].map(([payer, all]) => ({
    kind: "rent", from: payee(payer), msat: rentOf(all),
    name: (all.every((lease) => lease.billed) ? "Rent billed" : "Rent") + (all.length > 1 ? ` ×${all.length}` : ""),
  }));
  const disputes = disputesOf(channel).map((d) => ({ kind: "dispute", name: "Disputed rent", from: payee(d.payer), msat: d.amount_msat }));
  const burned = channel.status === "force_closing" || channel.status === "closed";
  const burn = { kind: burned ? "burned" : "staked", name: burned ? "Burned" : "Staked", msat: channel.burn_msat ?? 0 };
  return [...rents, ...disputes, ...(burn.msat ? [burn] : [])];
}
