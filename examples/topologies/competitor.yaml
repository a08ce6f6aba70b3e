# The paper's figure "Eliminating a competitor". Payments between a and c go
# through b, which is cheaper. d pays itself through b in both directions, with
# hold invoices, so that b's channels are jammed and the traffic moves to d.
# `gpnet compare` plays that out.
#
#       b
#     ╱   ╲       0.1 BTC each
#   a       c
#     ╲   ╱       0.2 BTC each
#       d
#
# The capacities are the paper's. It gives no fees, so d's are ours.
nodes:
  - a
  - b
  - c
  - d

channels:
  - nodes: [a, b]
    balances: [0.05btc, 0.05btc]
  - nodes: [b, c]
    balances: [0.05btc, 0.05btc]
  - nodes: [d, a]
    balances: [0.1btc, 0.1btc]
    policies:
      d: {base_fee_msat: 5000, fee_ppm: 100}
  - nodes: [d, c]
    balances: [0.1btc, 0.1btc]
    policies:
      d: {base_fee_msat: 5000, fee_ppm: 100}
