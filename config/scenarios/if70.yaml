# Real samples of a 70 MHz IF. 56 MS/s puts it in an upright Nyquist zone, 40 MS/s in an inverted one.
duration_s: 1.5
antennas: 4
sample_rate_hz: 56 MHz
datatype: ri8
intermediate: {center_hz: 70 MHz, rf_hz: 1544.1 MHz}
beacons:
  - {count: 4, cn0_dbhz: [35, 45]}
