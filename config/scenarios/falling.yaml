# An aircraft in a descending turn, with a second-generation beacon that sends every 5 s.
duration_s: 30
sample_rate_hz: 125 kHz
atmosphere: {tecu: 30}
beacons: {generation: 2, cn0_dbhz: 34, period_s: 5, speed_mps: 200, turn_deg_s: 4, climb_mps: -50, altitude_m: 9 km}
