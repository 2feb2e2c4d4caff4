# Four dishes on one USRP with a 10 MHz and PPS reference, for `meolut run`. Not tried on hardware.
version: 1
station: {name: toulouse, lat: 43.5605, lon: 1.4808, height_m: 210}
orbits: [code, bkg]
state: state
archive: {path: station.db, retention_days: 365}
alerts: {folder: alerts}
antennas:
  - name: ant1
    satellite: auto
    rotator: 127.0.0.1:4533
    source: {uhd: type=n3xx, channel: 0, rate_hz: 1.25 MHz, center_hz: 1543.85 MHz, reference: external, gain_db: 40}
  - name: ant2
    satellite: auto
    rotator: 127.0.0.1:4535
    source: {uhd: type=n3xx, channel: 1, rate_hz: 1.25 MHz, center_hz: 1543.85 MHz, reference: external, gain_db: 40}
  - name: ant3
    satellite: auto
    rotator: 127.0.0.1:4537
    source: {uhd: type=n3xx, channel: 2, rate_hz: 1.25 MHz, center_hz: 1543.85 MHz, reference: external, gain_db: 40}
  - name: ant4
    satellite: auto
    rotator: 127.0.0.1:4539
    source: {uhd: type=n3xx, channel: 3, rate_hz: 1.25 MHz, center_hz: 1543.85 MHz, reference: external, gain_db: 40}
