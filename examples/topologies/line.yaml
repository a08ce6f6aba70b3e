# The paper's running example, and what `gpnet up` starts by default:
#
#   alice ── dave ── charlie ── bob
protocol: htlc-gp

nodes: [alice, dave, charlie, bob]

channels:
  - nodes: [alice, dave]
    balances: [10000000, 10000000]
  - nodes: [dave, charlie]
    balances: [10000000, 10000000]
  - nodes: [charlie, bob]
    balances: [10000000, 10000000]
