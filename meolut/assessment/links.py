"""Each satellite's and each antenna's errors in TOA and FOA, from the residuals of the reference beacons."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypedDict

import numpy as np

from meolut.arrays import Array, Floats
from meolut.assessment.beacons import ReferenceBurst
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.model import at_rest
from meolut.estimation.solver import Solver
from meolut.locate.calibration.references import LARGEST_BIAS
from meolut.locate.tracks import one_for_each_link
from meolut.records import VERSION, Measurement, from_json
from meolut.settings.references import ReferenceBeacon

# The second is where C/S T.019 states its limits.
CN0_EDGES_DBHZ = (-10.0, 34.8, 37.8, 44.0, 150.0)
_LEAST_ROWS = 5
_OUTLIER_MEDIANS = 10.0


class Residuals(NamedTuple):
    """The reference beacons' residuals, with a column of `values` for each measurement:

    TOA in seconds, then FOA in hertz.
    """

    satellites: Array
    antennas: Array
    cn0_dbhz: Floats
    values: Floats
    # A burst's own mean takes up part of each row's scatter, and this gives it back.
    gain: Floats


class Scatter(TypedDict):
    """The standard deviations of TOA and FOA within one band of C/N0."""

    from_dbhz: float
    to_dbhz: float
    measurements: int
    toa_sigma_s: float
    foa_sigma_hz: float


class LinkAssessment(TypedDict):
    """The `link_assessment` record of one satellite or antenna."""

    type: str
    version: int
    # `satellite` or `antenna`.
    of: str
    name: str
    measurements: int
    toa_bias_s: float
    foa_bias_hz: float
    scatter: list[Scatter]
    # The figures that miss their requirements, such as `toa_bias_s`.
    misses: list[str]


def _of_beacon(
    beacon: ReferenceBeacon, bursts: Sequence[ReferenceBurst]
) -> Iterator[tuple[list[str], list[str], Floats, Floats]]:
    """For each burst and clock: the satellites, the antennas, their C/N0 and their residuals."""
    for burst in bursts:
        rows = [m for m in map(from_json, burst.measurements) if isinstance(m, Measurement) and not m.host_clock]
        if not (rows := one_for_each_link(rows)):
            continue
        batch = MeasurementBatch([rows])
        path = batch.about_medians(Solver(batch).linearise(at_rest(beacon.position_m), 1.0).residuals[:2])
        for low, high in batch.groups:
            own = rows[low:high]
            values = path[:, low:high] / batch.scale[:2]
            # A burst from another beacon with this ID, or an antenna on the wrong satellite, says nothing of a bias.
            if len(own) > 1 and (np.abs(values) < LARGEST_BIAS / 2).all():
                yield [m.satellite for m in own], [m.antenna for m in own], np.array([m.cn0_dbhz for m in own]), values


def residuals(heard: Iterable[tuple[ReferenceBeacon, Sequence[ReferenceBurst]]]) -> Residuals | None:
    """All the reference beacons' residuals, with each burst's transmit time and frequency removed.

    None if there are none.
    """
    if not (bursts := [each for beacon, own in heard for each in _of_beacon(beacon, own)]):
        return None
    satellites, antennas, cn0_dbhz, values = (np.concatenate(column, axis=-1) for column in zip(*bursts, strict=True))
    counts = np.array([len(each[0]) for each in bursts])
    burst = np.repeat(np.arange(len(bursts)), counts)
    link = np.unique(np.char.add(antennas, satellites), return_inverse=True)[1]
    # Each burst's time and frequency, and each link's bias, in turn. The links' mean is unknown, and is left at zero.
    for row in values:
        biases = np.zeros(link.max() + 1)
        for _ in range(200):
            row -= (np.bincount(burst, row - biases[link]) / counts)[burst]
            biases = np.bincount(link, row) / np.bincount(link)
        # A link far from the median would move the mean, and so accuse all the others.
        apart = np.abs(biases - np.median(biases))
        row -= biases[apart <= _OUTLIER_MEDIANS * np.median(apart)].mean()
    return Residuals(satellites, antennas, cn0_dbhz, values, np.sqrt(counts / (counts - 1))[burst])


def assess(found: Residuals) -> Iterator[LinkAssessment]:
    """Yields the bias and the scatter of each satellite, and then of each antenna."""
    for of, names in (("satellite", found.satellites), ("antenna", found.antennas)):
        for name in sorted(set(names)):
            own = names == name
            bias = found.values[:, own].mean(axis=1)
            scattered = (found.values - bias[:, None]) * found.gain
            scatter: list[Scatter] = []
            for low, high in pairwise(CN0_EDGES_DBHZ):
                rows = own & (found.cn0_dbhz >= low) & (found.cn0_dbhz < high)
                if rows.sum() >= _LEAST_ROWS:
                    toa_s, foa_hz = np.sqrt(np.mean(scattered[:, rows] ** 2, axis=1)).tolist()
                    scatter.append(
                        {
                            "from_dbhz": low,
                            "to_dbhz": high,
                            "measurements": int(rows.sum()),
                            "toa_sigma_s": toa_s,
                            "foa_sigma_hz": foa_hz,
                        }
                    )
            yield {
                "type": "link_assessment",
                "version": VERSION,
                "of": of,
                "name": str(name),
                "measurements": int(own.sum()),
                "toa_bias_s": float(bias[0]),
                "foa_bias_hz": float(bias[1]),
                "scatter": scatter,
                "misses": [],
            }
