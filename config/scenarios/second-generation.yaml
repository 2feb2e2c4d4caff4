# Second-generation beacons at the standard's threshold, under first-generation ones.
seed: 18
duration_s: 20
beacons:
  - {count: 20, generation: 2, cn0_dbhz: 30.55}
  - {count: 10}
