# The longest route that an onion holds: 20 channels from alice to bob.
#
# With the sender's usual mask, bob's deposit is up to 182 times the amount. The
# default of 10,000,000 sat on each side carries a payment of 10,000 sat.
nodes: [
  alice, ursula, trent, sybil, rupert, quinn, peggy,
  oscar, nina, mike, lena, karl, judy, ivan,
  heidi, grace, frank, erin, dave, charlie, bob,
]

channels:
  - [alice, ursula]
  - [ursula, trent]
  - [trent, sybil]
  - [sybil, rupert]
  - [rupert, quinn]
  - [quinn, peggy]
  - [peggy, oscar]
  - [oscar, nina]
  - [nina, mike]
  - [mike, lena]
  - [lena, karl]
  - [karl, judy]
  - [judy, ivan]
  - [ivan, heidi]
  - [heidi, grace]
  - [grace, frank]
  - [frank, erin]
  - [erin, dave]
  - [dave, charlie]
  - [charlie, bob]
