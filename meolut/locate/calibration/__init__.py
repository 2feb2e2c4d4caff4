"""What a station learns of its own errors, from reference beacons and from all other traffic."""
