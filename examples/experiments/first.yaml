# A first experiment, which takes seconds: a slot jam on a hub, under three defences.
topology: hub
defence: [htlc, htlc-gp, htlc-gp-rent]
duration: 1d
traffic: {per_hour: 100, min: 1000, max: 100000}
attack: slot-jam
