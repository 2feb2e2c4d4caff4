# One fixed antenna and one cheap radio hear each burst through every satellite in view.
duration_s: 12
satellites: 30
one_antenna: {crystal_ppm: 2, wander_hz_s: 1, late_s: 20 ms}
beacons: {count: 12, cn0_dbhz: [26, 32]}
