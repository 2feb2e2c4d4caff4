# One fixed antenna and an RTL-SDR, for `meolut run`, as `meolut init` writes it. Not tried on hardware.
# `make radios` installs the driver.
version: 1
station: {name: home, lat: 43.5605, lon: 1.4808, height_m: 210}
orbits: [bkg]
state: state
archive: {path: station.db}
alerts: {folder: alerts}
antennas:
  - name: ant1
    satellite: all
    # Every downlink fits, and the spur at 0 Hz misses them. A left-hand antenna hears Galileo's, and not BeiDou's.
    source: {soapy: driver=rtlsdr, rate_hz: 1.536 MHz, center_hz: 1544.5 MHz, gain_db: 40}
