# Life rafts and an airliner over ten minutes. Twelve short captures stand for the whole time.
duration_s: 2.5
captures: 12
capture_period_s: 50
sample_rate_hz: 125 kHz
beacons:
  - {count: 4, cn0_dbhz: 38, speed_mps: [0.5, 5]}
  - {cn0_dbhz: 38, speed_mps: 240, altitude_m: 11 km, encodes_position: true}
