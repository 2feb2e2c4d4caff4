# The live demo. Beacons repeat faster than real ones, so that there is more to watch.
seed: 406
# It runs at any hour, and Galileo's 24 do not always give six dishes one each.
satellites: 48
sample_rate_hz: 125 kHz
beacons:
  - {count: 2, reference: true, cn0_dbhz: 44, range_m: [0, 1500 km], period_s: 15, first_burst_s: [10, 14]}
  - {count: 3, period_s: [20, 25], first_burst_s: [12, 25], encodes_position: true, short_share: 0}
  - {count: 2, period_s: [20, 25], first_burst_s: [12, 25], cn0_dbhz: 28, range_m: [0, 1500 km]}
  - {period_s: [20, 25], first_burst_s: [12, 25], speed_mps: 2, lat: 45.6, lon: -6.4}
  - {period_s: 10, first_burst_s: 15, speed_mps: 220, altitude_m: 10 km, range_m: [0, 1000 km]}
  - {generation: 2, period_s: [25, 35], first_burst_s: 18, cn0_dbhz: 34, encodes_position: true}
  - {period_s: 120, first_burst_s: 30, self_test: true}
