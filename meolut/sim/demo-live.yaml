# The live demo. Beacons repeat faster than real ones, so that there is more to watch.
seed: 406
# It runs at any hour, and Galileo's 24 do not always give six dishes one each.
satellites: 48
sample_rate_hz: 125 kHz
atmosphere: {tecu: 40}
flawless: false
repeater_noise_db: 3
beacons:
  - {count: 2, reference: true, cn0_dbhz: 46, range_m: [0, 1500 km], period_s: 15, first_burst_s: [10, 14]}
  - {count: 3, period_s: [20, 25], first_burst_s: [12, 25], encodes_position: true, short_share: 0}
  - {count: 2, period_s: [20, 25], first_burst_s: [12, 25], cn0_dbhz: 31, range_m: [0, 1500 km]}
  - {period_s: [20, 25], first_burst_s: [12, 25], speed_mps: 1, waves_m: 4, reflection: 0.5, lat: 45.6, lon: -6.4}
  - {period_s: 10, first_burst_s: 15, speed_mps: 200, turn_deg_s: 1.5, climb_mps: -2, altitude_m: 10 km, range_m: [0, 1000 km]}
  - {generation: 2, period_s: [25, 35], first_burst_s: 18, cn0_dbhz: 37, scintillation: 0.4, encodes_position: true}
  - {period_s: 120, first_burst_s: 30, self_test: true}
