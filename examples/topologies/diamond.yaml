# Two ways from alice to bob. The one through charlie is cheap, but bob has
# little on his side of it, so a large payment's deposit fits only through dave.
#
#         charlie
#        ╱       ╲
#   alice         bob
#        ╲       ╱
#          dave
nodes: [alice, charlie, dave, bob]

channels:
  - nodes: [alice, charlie]
    balances: [10000000, 10000000]
  - nodes: [charlie, bob]
    balances: [10000000, 500000]
    policies:
      charlie: {base_fee_msat: 1000, fee_ppm: 1}
  - nodes: [alice, dave]
    balances: [10000000, 10000000]
  - nodes: [dave, bob]
    balances: [10000000, 10000000]
    policies:
      dave: {base_fee_msat: 5000, fee_ppm: 500, time_lock_delta: 60}
