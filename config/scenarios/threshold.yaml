# A hundred beacons at the weakest level that the standard asks a station to hear.
#   meolut simulate config/scenarios/threshold.yaml --out out/threshold
#   meolut replay out/threshold/station.yaml
seed: 1
duration_s: 50
antennas: 6
sample_rate_hz: 200 kHz
beacons:
  - count: 100
    cn0_dbhz: 34.8    # one value, or [low, high] for each link to draw from
