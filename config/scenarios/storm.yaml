# Rafts in a heavy sea, under an ionosphere. The station file has the default error floor, as a real one would.
duration_s: 3
captures: 6
atmosphere: {tecu: 50}
flawless: false
beacons: {count: 6, cn0_dbhz: 38, waves_m: [4, 6], reflection: 0.5, speed_mps: [0.3, 1.5]}
