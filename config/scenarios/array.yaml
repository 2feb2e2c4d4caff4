# One flat array of 16 elements in place of dishes. It forms a beam on every visible satellite.
array: {rows: 4, columns: 4, spacing_m: 0.097}
duration_s: 6
sample_rate_hz: 125 kHz
beacons:
  - {count: 6, cn0_dbhz: [24, 34]}   # at each element; a beam adds 12 dB
