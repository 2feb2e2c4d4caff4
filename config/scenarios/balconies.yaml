# Three stations 400 km apart, each with one cheap antenna that sees a third of the sky.
duration_s: 12
satellites: 30
station: {name: toulouse, lat: 43.56, lon: 1.48, height_m: 210}
one_antenna: {crystal_ppm: 2, late_s: 20 ms, azimuths_deg: [0, 130]}
peers:
  - station: {name: lyon, lat: 45.76, lon: 5.4, height_m: 250}
    one_antenna: {crystal_ppm: -1.4, late_s: -40 ms, azimuths_deg: [120, 250]}
  - station: {name: poitiers, lat: 47.1, lon: 0.3, height_m: 150}
    one_antenna: {crystal_ppm: 0.9, late_s: 30 ms, azimuths_deg: [240, 10]}
beacons: {count: 12, cn0_dbhz: [27, 33]}
