# A whole station with a simulated sky. docs/docker.md explains it and its overrides.
x-service: &service
  image: ${MEOLUT_IMAGE:-meolut:local}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: ["/tmp:exec,mode=1777,size=256m"]
  restart: unless-stopped
  stop_grace_period: 15s
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}
  environment: {MEOLUT_OVERLAY: /etc/meolut/network.yaml}
  volumes: ["keys:/keys", "sky:/sky:ro", "spools:/spools"]
  networks: [station]
  # Only so that the image is built first; the services themselves start in any order.
  depends_on: [correlator]

x-frontend: &frontend
  <<: *service
  networks: [station, air]

services:
  correlator:
    <<: *service
    command: correlator /sky/station.yaml
    depends_on: []
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: {BASE: "${MEOLUT_BASE:-debian:12-slim}", MIRRORS: "${MEOLUT_MIRRORS:-}"}
  sky:
    <<: *service
    command: simulate /etc/meolut/demo-live.yaml --live --out /sky --host sky --keys /keys
    volumes: ["keys:/keys", "sky:/sky"]
    networks: [air]
  frontend1: {<<: *frontend, command: frontend /sky/station.yaml 1}
  frontend2: {<<: *frontend, command: frontend /sky/station.yaml 2}
  frontend3: {<<: *frontend, command: frontend /sky/station.yaml 3}
  frontend4: {<<: *frontend, command: frontend /sky/station.yaml 4}
  frontend5: {<<: *frontend, command: frontend /sky/station.yaml 5}
  frontend6: {<<: *frontend, command: frontend /sky/station.yaml 6}
  locator: {<<: *service, command: locator /sky/station.yaml}
  alerts:
    <<: *service
    command: alerts /sky/station.yaml
    volumes: ["keys:/keys", "sky:/sky:ro", "spools:/spools", "archive:/archive"]
  console:
    <<: *service
    command: console /sky/station.yaml
    volumes: ["keys:/keys", "sky:/sky:ro", "archive:/archive"]
    ports: ["127.0.0.1:${MEOLUT_PORT:-8406}:8406"]

networks:
  station: {}
  # Stands for the cables from the dishes.
  air: {internal: true}

# The first release's project was called `docker`, and its volumes keep their names.
volumes:
  archive: {name: "${MEOLUT_VOLUMES:-docker}_archive"}
  spools: {name: "${MEOLUT_VOLUMES:-docker}_spools"}
  keys: {name: "${MEOLUT_VOLUMES:-docker}_keys"}
  sky: {name: "${MEOLUT_VOLUMES:-docker}_sky"}
