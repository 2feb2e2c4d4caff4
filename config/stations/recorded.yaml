# A station made of recordings, for `meolut replay`. Paths are relative to this file.
version: 1
station: {name: toulouse, lat: 43.5605, lon: 1.4808, height_m: 210}   # height above the ellipsoid
orbits: [orbits.sp3]
error_floor: {toa_s: 3 us, foa_hz: 0.1}   # per-channel error that no signal strength removes
repeaters:                                # overrides the built-in catalogue
  E08: {translation_hz: 1138049997.6, delay_s: 48 us}
antennas:
  - name: ant1
    satellite: E08
    source: {file: ant1.sigmf-meta}       # complex baseband; core:frequency is the downlink at 0 Hz
  - name: ant2
    satellite: E25
    source: {file: ant2.sigmf-meta}       # real samples of an IF
    intermediate: {center_hz: 70 MHz, rf_hz: 1544.1 MHz}
  - name: ant3
    satellite: E30
    source: {file: ant3.sigmf-meta}
