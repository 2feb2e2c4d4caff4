"""A simulated sky: beacons, repeaters and noise, with their truth."""
