# The paper's line under htlc-gp-rent, with each setting of rent at its default.
protocol: htlc-gp-rent
rent: 0.0000002      # per minute
rentblocks: true     # `gpnet mine` fast-forwards a hold

options:
  maxburn: 1%        # of a channel's capacity, or in sat
  rentallowance: 100 # sat that a node lets go of, to spare a channel a dispute

nodes: [alice, dave, charlie, bob]

channels:
  - [alice, dave]
  - [dave, charlie]
  - [charlie, bob]
