"""The typed API for researchers. docs/api.md is its guide.

It runs the station's own code, from any thread, with no GNU Radio and no sockets. Times are integer nanoseconds of
UTC, angles are degrees, and bad input raises `InputError`.
"""

from meolut.api.inputs import Recording, Station, time_ns
from meolut.api.locating import Hypothesis, Solution, locate, measurements_from_arrays, read_measurements
from meolut.api.measuring import BurstCopy, Estimate, Estimator, find_bursts, find_interferers, measure
from meolut.api.predicting import Accuracy, Coverage, coverage, predict_accuracy
from meolut.api.simulation import Scenario, Simulation, nominal_orbits, simulate
from meolut.api.surfaces import CafMap, CafSurface, caf, caf_map
from meolut.api.tables import to_columns, to_pandas, to_xarray
from meolut.errors import InputError
from meolut.geo.frames import distance_m
from meolut.geo.orbits import Orbits
from meolut.records import Detection, Emitter, Fix, Measurement

__all__ = [
    "Accuracy",
    "BurstCopy",
    "CafMap",
    "CafSurface",
    "Coverage",
    "Detection",
    "Emitter",
    "Estimate",
    "Estimator",
    "Fix",
    "Hypothesis",
    "InputError",
    "Measurement",
    "Orbits",
    "Recording",
    "Scenario",
    "Simulation",
    "Solution",
    "Station",
    "caf",
    "caf_map",
    "coverage",
    "distance_m",
    "find_bursts",
    "find_interferers",
    "locate",
    "measure",
    "measurements_from_arrays",
    "nominal_orbits",
    "predict_accuracy",
    "read_measurements",
    "simulate",
    "time_ns",
    "to_columns",
    "to_pandas",
    "to_xarray",
]
