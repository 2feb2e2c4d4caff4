"""Two balconies, each alone and both together."""

import numpy as np
from matplotlib import pyplot as plt

from meolut import api

# These are a nominal Galileo constellation's. For a real day, give SP3, RINEX or TLE files as `orbits`.
start_ns = api.time_ns("2026-03-01T00:00:00Z")
orbits = api.nominal_orbits(start_ns, hours=7)

# Each sees the sky down to 10 degrees on one side, and has a house on the other.
brest = api.Station.at(48.39, -4.49, 80, orbits=orbits, name="Brest", coverage={"horizon_deg": {0: 60, 180: 10}})
kiel = api.Station.at(54.32, 10.13, 60, orbits=orbits, name="Kiel", coverage={"horizon_deg": {0: 10, 180: 60}})

hours = np.arange(0, 6, 0.1)
for label, stations in (("Brest", [brest]), ("Kiel", [kiel]), ("Both", [brest, kiel])):
    accuracy = api.predict_accuracy(stations, start_ns + (hours * 3600e9).astype(int), 56.0, 3.0)
    plt.plot(hours, accuracy.ehe_m / 1e3, ".-", label=f"{label}: {accuracy.within_5km.mean():.0%} within 5 km")
    print(label, api.coverage(stations, start_ns, hours=6, step_deg=5))
plt.gca().set(title="A beacon in the North Sea", xlabel="Hours", ylabel="95 % radius, km")
plt.ylim(0)
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("two_sites.png")
