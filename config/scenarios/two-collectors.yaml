# The classic CAF map: one random BPSK emitter, heard by two collectors 9000 km up.
#   meolut simulate config/scenarios/two-collectors.yaml --out out/classic
#   meolut cafmap out/classic/station.yaml --bandwidth 12k --looks 1 --out out/one    # leaves a mirror image
#   meolut cafmap out/classic/station.yaml --bandwidth 12k --out out/six              # geometries add up
orbit_altitude_m: 9000 km
start: 2026-01-01T14:00:00Z
antennas: 2
duration_s: 1
captures: 6
capture_period_s: 60
sample_rate_hz: 125 kHz
emitters:
  - {kind: bpsk, bandwidth_hz: 4 kHz, freq_hz: 406.05 MHz, cn0_dbhz: 42, lat: 40.5, lon: 31.25}
