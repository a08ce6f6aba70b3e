# At which rent does a jam pay its victim in full? docs/experiments.md has the result.
topology: hub
defence: {kind: htlc-gp-rent, rent: [2e-7, 8e-7, 1e-6, 1.6e-6]}
duration: 2d
warmup: 12h
traffic: {per_hour: 100, min: 1000, max: 100000}
attack: [liquidity-jam, {kind: slot-jam, hold: [6h, 1h]}]
