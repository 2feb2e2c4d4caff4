# Laid over whichever station file the containers run.
network:
  correlator: tcp://correlator:5406
  locator: tcp://locator:5407
  alerts: tcp://alerts:5408
  keys: /keys
state: /spools
archive: {path: /archive/archive.db}
console: {host: 0.0.0.0, port: 8406, token_file: /keys/console.token}
