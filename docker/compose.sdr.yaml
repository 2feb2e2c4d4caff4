# Real radios, on USB or on the network:
#   MEOLUT_STATION=/etc/meolut docker compose -f docker/compose.yaml -f docker/compose.sdr.yaml up
x-station: &station
  volumes: ["${MEOLUT_STATION:?set MEOLUT_STATION to the absolute path of the folder with station.yaml}:/sky:ro"]

x-frontend: &frontend
  volumes: ["${MEOLUT_STATION}:/sky:ro", "/dev/bus/usb:/dev/bus/usb"]
  # USB devices, also those plugged in later; udev gives radios to Debian's plugdev group.
  device_cgroup_rules: ["c 189:* rmw"]
  group_add: ["${MEOLUT_USB_GROUP:-46}"]
  # A USB USRP loads its firmware from the `uhd` folder beside the station file.
  # A rotator that the station file puts at 127.0.0.1 is sought on the host.
  environment: {UHD_IMAGES_DIR: /sky/uhd, MEOLUT_LOOPBACK_HOST: host.docker.internal}
  extra_hosts: ["host.docker.internal:host-gateway"]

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
