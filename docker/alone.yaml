# Laid over the station file where one container runs the whole station.
state: /spools
archive: {path: /archive/archive.db}
console: {host: 0.0.0.0, port: 8406, token_file: /keys/console.token}
