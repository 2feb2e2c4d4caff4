# The demo: six antennas at Toulouse hear eight beacons through a 70 MHz IF.
seed: 406
duration_s: 4
sample_rate_hz: 1.6 MHz
datatype: ri8
intermediate: {center_hz: 70 MHz, rf_hz: 1544.1 MHz}
beacons:
  - {count: 5, cn0_dbhz: [36, 46], encodes_position: true}
  - {count: 2, cn0_dbhz: 34.8}
  - {generation: 2, cn0_dbhz: 33}
