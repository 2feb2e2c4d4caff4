# A whole station in one container, for one antenna and a USB radio. It stands alone, without compose.yaml:
#   MEOLUT_STATION=$PWD docker compose -f docker/compose.one-antenna.yaml up
services:
  station:
    image: ${MEOLUT_IMAGE:-meolut:local}
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: {BASE: "${MEOLUT_BASE:-debian:12-slim}", MIRRORS: "${MEOLUT_MIRRORS:-}"}
    command: run /sky/station.yaml
    environment: {MEOLUT_OVERLAY: /etc/meolut/alone.yaml}
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: ["/tmp:exec,mode=1777,size=256m"]
    restart: unless-stopped
    stop_grace_period: 45s
    logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}
    healthcheck:
      test: [CMD, python3, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8406/healthz')"]
    volumes:
      - ${MEOLUT_STATION:?set MEOLUT_STATION to the absolute path of the folder with station.yaml}:/sky:ro
      - /dev/bus/usb:/dev/bus/usb
      - keys:/keys
      - spools:/spools
      - archive:/archive
    # USB devices, also those plugged in later; udev gives radios to Debian's plugdev group.
    device_cgroup_rules: ["c 189:* rmw"]
    group_add: ["${MEOLUT_USB_GROUP:-46}"]
    ports: ["127.0.0.1:${MEOLUT_PORT:-8406}:8406"]

volumes: {archive: {}, spools: {}, keys: {}}
