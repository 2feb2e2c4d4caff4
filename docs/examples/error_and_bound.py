"""The error of single-burst fixes against C/N0, beside the Cramér-Rao bound."""

import numpy as np
from matplotlib import pyplot as plt

from meolut import api

LAT, LON = 50.0, -15.0
strengths_dbhz, errors_m = [28, 32, 36, 40, 44], []
for cn0_dbhz in strengths_dbhz:
    beacons = {"count": 40, "lat": LAT, "lon": LON, "cn0_dbhz": cn0_dbhz, "short_share": 0}
    simulation = api.simulate(duration_s=12, sample_rate_hz=125e3, beacons=beacons, seed=cn0_dbhz)
    measurements = [m for _, burst in api.measure(simulation.station) for m in burst]
    solutions = api.locate(measurements, station=simulation.station)
    errors_m.append(np.sqrt(np.mean([simulation.error_m(each.fix) ** 2 for each in solutions])))

bound_m = api.predict_accuracy(simulation.station, simulation.truth[0]["time_ns"], LAT, LON, strengths_dbhz).rms_m
print("The errors over the bound:", np.round(errors_m / bound_m, 2))

plt.semilogy(strengths_dbhz, errors_m, "o", label="40 simulated bursts")
plt.semilogy(strengths_dbhz, bound_m, label="Cramér-Rao bound")
plt.gca().set(xlabel="C/N0 of each copy, dB-Hz", ylabel="Root-mean-square error, m")
plt.grid(which="both", alpha=0.3)
plt.legend()
plt.savefig("error_and_bound.png")
