"""One burst, from samples to a fix."""

import numpy as np
from matplotlib import pyplot as plt

from meolut import api

simulation = api.simulate(duration_s=1.5, beacons={"cn0_dbhz": 40}, seed=3)
station = simulation.station

# 1. One antenna's samples are enough to decode the burst.
recording = station.recordings["ant1"]
[burst] = api.find_bursts(recording)
print(burst, burst.message)

# 2. All the antennas together give its TOA and FOA at each satellite.
[(detection, measurements)] = api.measure(station)
print(*measurements, sep="\n")

# 3. Their differences give the position.
[solution] = api.locate(measurements, station=station)
print(solution, "is", round(simulation.error_m(solution.fix)), "m from the truth")
print(solution.hypotheses[:3])

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
left.specgram(recording.samples(), NFFT=2048, Fs=recording.rate_hz / 1e3, vmin=-32, xextent=(0, 1.5))
left.set(title="The samples", xlabel="Time, s", ylabel="Frequency, kHz", ylim=burst.offset_hz / 1e3 + np.array([-5, 5]))
for m in measurements:
    point = (m.toa_ns - detection.time_ns) / 1e6, m.foa_hz - measurements[0].foa_hz
    middle.plot(*point, "o")
    middle.annotate(m.satellite, point, (4, 4), textcoords="offset points")
middle.set(title="The measurements", xlabel="TDOA, ms", ylabel="FDOA, Hz")
middle.margins(0.15)
angles = np.linspace(0, 2 * np.pi, 100)
right.plot(*2.448 * np.linalg.cholesky(solution.covariance_en_m2) @ [np.cos(angles), np.sin(angles)], label="95 %")
[sent], fix = simulation.truth, solution.fix
east_m, north_m = 111.2e3 * (sent["lon"] - fix.lon) * np.cos(np.radians(fix.lat)), 111.2e3 * (sent["lat"] - fix.lat)
right.plot(east_m, north_m, "r+", label="Truth")
right.set(title="The fix", xlabel="East, m", ylabel="North, m", aspect="equal")
right.legend(loc="upper right", fontsize="small")
figure.savefig("burst_to_fix.png")
