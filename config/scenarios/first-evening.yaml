# One antenna on a roof, with a house to the south-west. The station file has the wrong sign on its longitude.
duration_s: 15
satellites: 30
sample_rate_hz: 250 kHz
datatype: cu8
one_antenna: {obstacles: {azimuths_deg: [190, 270], elevation_deg: 50}}
repeater_noise_db: 2.5
flawless: false
mistakes: {lon: -1.4808}
beacons:
  - {count: 3, reference: true, cn0_dbhz: [31, 36]}
  - {count: 9, cn0_dbhz: [29, 35]}
