# Plays a folder of captures in real time, once:
#   MEOLUT_STATION=$PWD/out/threshold docker compose -f docker/compose.yaml -f docker/compose.replay.yaml up
x-station: &station
  volumes: ["${MEOLUT_STATION:?set MEOLUT_STATION to the absolute path of the folder with station.yaml}:/sky:ro"]

x-frontend: &frontend
  <<: *station
  restart: on-failure

services:
  sky: {profiles: [simulated]}
  frontend1: *frontend
  frontend2: *frontend
  frontend3: *frontend
  frontend4: *frontend
  frontend5: *frontend
  frontend6: *frontend
  correlator: *station
  locator: *station
  alerts: *station
  console: *station
