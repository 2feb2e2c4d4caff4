# One dish and an RTL-SDR, for `meolut run`. It decodes and alerts, and gives no fix. Not tried on hardware.
# Needs the Debian package soapysdr0.8-module-rtlsdr.
version: 1
station: {name: home, lat: 43.5605, lon: 1.4808, height_m: 210}
state: state
archive: {path: station.db}
alerts: {folder: alerts}
antennas:
  - name: dish
    satellite: E08
    # Tuned beside the downlink, so that the DC spike misses the band.
    source: {soapy: driver=rtlsdr, rate_hz: 1.024 MHz, center_hz: 1543.85 MHz, gain_db: 40}
