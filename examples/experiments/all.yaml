# Every attack against every defence, each at its defaults. docs/experiments.md has the result.
topology: hub
defence: [htlc, upfront, reputation, htlc-gp, htlc-gp-zeta, htlc-gp-rent]
duration: 2d
warmup: 12h
traffic: {per_hour: 100, min: 1000, max: 100000}
attack:
  - kind: [timeout, late-release, slot-jam, liquidity-jam, deposit-freeze, competitor, sink, buy-reputation, bill-nothing, close-late]
  # These send dozens of payments a second, so they are played for less long.
  - {kind: slot-jam, speed: fast, duration: 30m}
  - {kind: [proposal-flood, grace-recycle], duration: 20m}
