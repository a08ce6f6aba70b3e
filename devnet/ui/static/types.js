// What the server sends. The Go structs of the same names say what the fields mean.

/**
 * @typedef {object} Frame
 * @property {Step[]} [steps]
 * @property {number} [skipped]
 * @property {State} [state]
 * @property {string} [problem]
 */

/**
 * @typedef {object} State
 * @property {string} id
 * @property {"htlc-gp" | "htlc-gp-rent" | "htlc-gp-zeta" | "upfront" | "reputation" | "htlc" | "htlc1"} protocol
 * @property {string} gamma
 * @property {string} [rent]
 * @property {boolean} [rent_blocks]
 * @property {number} height
 * @property {boolean} chain_down
 * @property {number} next_expiry
 * @property {number} actions
 * @property {NodeState[]} nodes
 * @property {ChannelState[]} channels
 * @property {Transaction[]} transactions
 */

/**
 * @typedef {object} NodeState
 * @property {string} name
 * @property {string} alias
 * @property {boolean} foreign
 * @property {boolean} down
 * @property {string} misbehave
 * @property {number} wallet_sat
 * @property {number} compensation_msat
 * @property {number} penalty_msat
 * @property {number} routing_fees_msat
 * @property {number} chain_fees_sat
 * @property {number} sent_msat
 * @property {number} received_msat
 * @property {number} attempt_fees_msat
 * @property {number} rent_msat
 * @property {number} burned_msat
 * @property {Entry[]} entries
 */

/** @typedef {{kind: string, amount_msat: number, peer: string, height: number, on_chain: boolean}} Entry */

/**
 * @typedef {object} ChannelState
 * @property {string} point
 * @property {"unknown" | "opening" | "active" | "inactive" | "closing" | "force_closing" | "closed"} status
 * @property {[string, string]} nodes
 * @property {[number, number]} balances_msat
 * @property {number} capacity_sat
 * @property {Contract[]} contracts
 * @property {Lease[]} [leases]
 * @property {{payer: string, amount_msat: number}[]} [disputes]
 * @property {number} [burn_msat]
 * @property {string} [closer]
 * @property {string} [reason]
 */

/** @typedef {{payer: string, payment_hash: string, expiry: number, stake_msat: number, rent_msat: number, billed?: boolean}} Lease */

/**
 * @typedef {object} Contract
 * @property {"deposit" | "payment" | "htlc"} kind
 * @property {string} payer
 * @property {number} amount_msat
 * @property {number} expiry
 * @property {string} payment_hash
 * @property {boolean} [claimed]
 */

/** @typedef {{txid: string, height: number, channel?: string, deeds: Deed[]}} Transaction */
/** @typedef {{kind: string, contract?: string, amount_sat: number}} Deed */

/**
 * @typedef {object} Step
 * @property {string} kind
 * @property {string} channel
 * @property {string} payer
 * @property {string} payee
 * @property {string} [payment_hash]
 * @property {number} amount_msat
 * @property {number} deposit_msat
 * @property {number} expiry
 * @property {number} height
 * @property {boolean} [on_chain]
 * @property {string} [detail]
 * @property {number} [stake_msat]
 * @property {number} [attempt_fee_msat]
 * @property {number} [rent_msat]
 */

/** @typedef {{actions: number, payment_hash?: string, status?: string, failure_reason?: string}} Result */

export {};
