"""From measurements to positions."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meolut.api.inputs import Station, time_ns
from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.estimation.motions import MOTIONS
from meolut.estimation.posterior import Posterior
from meolut.geo.catalogue import satellite_name
from meolut.geo.ellipse import covariance_m2
from meolut.geo.frames import enu_axes, place_of
from meolut.locate import stored
from meolut.locate.locator import locator_for
from meolut.locate.pooling import stored_bursts
from meolut.records import Fix, Measurement, Residual
from meolut.settings.station import LocatingStation

_USUAL_DBHZ = 35.0


class Hypothesis(NamedTuple):
    """One explanation of a burst: a motion, a model of the errors, and the position that follows from them.

    Attributes:
        motion: `at_rest`, `afloat`, `under_way` or `in_flight`.
        rejected: How many measurements it takes to be faulty.
    """

    probability: float
    motion: str
    lat: float
    lon: float
    height_m: float
    covariance_en_m2: Floats
    velocity_enu_mps: Floats
    chi2: float
    rejected: int

    def __repr__(self) -> str:
        return f"<Hypothesis {self.probability:.1%} {self.motion}: {self.lat:.5f}, {self.lon:.5f}>"


@dataclass(frozen=True, eq=False)
class Solution:
    """A fix, and what lies behind it.

    Attributes:
        covariance_en_m2: The (2, 2) covariance to the east and the north whose 95 % ellipse is the fix's.
        hypotheses: All that were weighed and not ruled out, likeliest first.
        residuals: The newest burst's TOA and FOA, less those that the likeliest hypothesis predicts.
    """

    fix: Fix
    covariance_en_m2: Floats
    hypotheses: list[Hypothesis]
    residuals: tuple[Residual, ...]

    def __repr__(self) -> str:
        return repr(self.fix).replace("<Fix", "<Solution")


def _hypotheses(found: Posterior) -> list[Hypothesis]:
    hypotheses = []
    for row, (state, errors) in enumerate(zip(found.state, found.errors, strict=True)):
        place, motion = place_of(state[0]), MOTIONS[found.motion[row]].kind
        covariance, velocity = found.covariance[row], enu_axes(*place[:2]) @ state[1]
        weight, chi2 = float(found.weights[row]), float(found.chi2[row])
        hypotheses.append(Hypothesis(weight, motion, *place, covariance, velocity, chi2, len(errors.rejected)))
    return sorted(hypotheses, key=lambda each: -each.probability)


def _completed(m: Measurement, station: Station | None) -> Measurement:
    """A user's measurement, with what it leaves out taken from the station or from a real station's figures."""
    if not isinstance(m, Measurement):
        raise InputError(f"expected a `Measurement`, not {type(m).__name__}")
    settings = station.settings if station else LocatingStation()
    m = replace(m, toa_ns=time_ns(m.toa_ns), antenna=m.antenna or m.satellite, hex_id=m.hex_id or "0" * 15)
    if math.isnan(m.satellite_position_m[0] + m.satellite_velocity_mps[0]):
        if not (station and station.orbits.satellites):
            raise InputError(
                "give a `station` with orbits, or each `satellite_position_m` and `satellite_velocity_mps`"
            )
        position_m, velocity_mps = (tuple(each.tolist()) for each in station.orbits.state(m.satellite, m.toa_ns))
        m = replace(
            m,
            satellite=satellite_name(m.satellite),
            satellite_position_m=position_m,
            satellite_velocity_mps=velocity_mps,
        )
    if math.isnan(m.toa_bias_sigma_s + m.foa_bias_sigma_hz):
        m = replace(m, default_floor=not settings.given_floor, atmosphere=m.atmosphere or settings.has_atmosphere)
    cn0_dbhz = _USUAL_DBHZ if math.isnan(m.cn0_dbhz) else m.cn0_dbhz
    usual: dict[str, Any] = dict(zip(("toa_sigma_s", "foa_sigma_hz"), stored.typical_sigmas(cn0_dbhz), strict=True))
    usual |= {"toa_bias_sigma_s": settings.error_floor.toa_s, "foa_bias_sigma_hz": settings.error_floor.foa_hz}
    usual = {name: value for name, value in (usual | {"cn0_dbhz": cn0_dbhz}).items() if math.isnan(getattr(m, name))}
    for name in ("satellite_position_m", "satellite_velocity_mps"):
        usual[name] = tuple(map(float, getattr(m, name)))
    return stored.check(replace(m, **usual))


def locate(measurements: Iterable[Measurement], station: Station | None = None) -> list[Solution]:
    """The solutions of one burst or of many, in order of time.

    Each burst gives a `single` solution, and from a beacon's second burst on a `multi` one too. Bursts that are given
    together calibrate each other, as they do in a station. A burst with no fix gives a warning that says why.

    Args:
        station: Gives the orbits, the terrain, the reference beacons and the error floor. Without one, each measurement
            must hold its satellite's position and velocity.
    """
    rows = []
    for index, each in enumerate(measurements):
        try:
            rows.append(_completed(each, station))
        except (InputError, TypeError) as error:
            raise InputError(f"measurement {index}: {error}") from None
    locator, solutions, reasons = locator_for(station.settings if station else LocatingStation()), [], Counter[str]()
    for burst in stored_bursts(rows):
        fixes, reason = locator.add_stored(*burst)
        reasons.update(filter(None, [reason]))
        for fix in fixes:
            solutions.append(
                Solution(
                    fix,
                    covariance_m2(fix.major_m, fix.minor_m, fix.azimuth_deg),
                    _hypotheses(locator.posteriors[fix.kind]),
                    fix.residuals,
                )
            )
    for reason, count in reasons.items():
        warnings.warn(f"{count} burst{'s' * (count > 1)} had no fix: {reason}", stacklevel=2)
    return solutions


def measurements_from_arrays(
    satellite: ArrayLike, toa_ns: ArrayLike, foa_hz: ArrayLike, **more: Any
) -> list[Measurement]:
    """A `Measurement` for each element of some arrays, which are broadcast together.

    `more` takes any other field, such as `hex_id`, `toa_sigma_s` or an (n, 3) `satellite_position_m`.
    """
    if unknown := sorted(set(more) - {each.name for each in fields(Measurement) if each.init}):
        raise InputError(f"a measurement has no `{'`, `'.join(unknown)}`; docs/records.md lists its fields")
    given = {
        name: np.asarray(values)
        for name, values in {"satellite": satellite, "toa_ns": toa_ns, "foa_hz": foa_hz, **more}.items()
    }
    if given["foa_hz"].dtype == np.float32:
        raise InputError("`foa_hz` has single precision, which is good only to 32 Hz; keep it in float64")
    shapes = {name: values.shape[: -1 if name.endswith(("_m", "_mps")) else None] for name, values in given.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise InputError(f"the arrays' shapes do not agree: {shapes}") from None
    arrays = {
        name: np.broadcast_to(values, shape + values.shape[len(shapes[name]) :]) for name, values in given.items()
    }
    found = []
    for index in np.ndindex(shape):
        row: dict[str, Any] = {name: np.asarray(values[index]).tolist() for name, values in arrays.items()}
        row = {name: tuple(value) if isinstance(value, list) else value for name, value in row.items()}
        row.update(toa_ns=time_ns(arrays["toa_ns"][index]), satellite=str(row["satellite"]))
        found.append(Measurement(**row))
    return found


def read_measurements(path: str | Path) -> list[Measurement]:
    """The measurements in the output of `meolut replay --json`, or in a real station's measurement CSV."""
    return [each for each in stored.read_measurements(Path(path)) if isinstance(each, Measurement)]
