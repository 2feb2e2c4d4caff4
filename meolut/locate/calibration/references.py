"""Which reference beacons can be validated. One may have been moved, or another beacon may carry its ID."""

from collections.abc import Iterable, Sequence

import numpy as np

from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.model import at_rest
from meolut.geo.frames import distance_m
from meolut.geo.timescale import NS
from meolut.records import Fix, Measurement
from meolut.settings.references import ReferenceBeacon

# No antenna's bias is this large, in seconds and hertz.
LARGEST_BIAS = np.array([[2e-3], [80.0]])
_REMEMBERED_NS = 1800 * NS
_TOO_FAR_TO_RETURN_M = 100e3


class References:
    """The listed reference beacons, and whether each has been located where it is listed."""

    def __init__(self, beacons: Iterable[ReferenceBeacon]) -> None:
        self.beacons = {beacon.hex_id: beacon for beacon in beacons}
        self._agreed: set[str] = set()
        # When each was last found somewhere else, and how far away; and when its ID was last heard from far off.
        self._moved: dict[str, tuple[int, float]] = {}
        self._foreign_ns: dict[str, int] = {}

    def pardon(self) -> None:
        """Withdraws every accusation, since the station that made them was itself set up wrongly."""
        self._moved, self._foreign_ns = {}, {}

    def inliers(self, burst: Sequence[Measurement]) -> list[Measurement]:
        """The burst's measurements that fit the listed position, or none unless most of them do."""
        synchronised = [m for m in burst if not m.host_clock]
        if len(synchronised) < 2:
            return list(burst)
        place_m = self.beacons[burst[0].hex_id].position_m
        batch = MeasurementBatch([synchronised])
        residuals = batch.about_medians(batch.residuals(at_rest(place_m))[0][:2])
        near = (np.abs(residuals) < LARGEST_BIAS * np.abs(SCALE)[:, None]).all(axis=0)
        if 2 * near.sum() <= len(near):
            self._foreign_ns[burst[0].hex_id] = burst[0].toa_ns
            return []
        verdicts = iter(near)
        return [m for m in burst if m.host_clock or next(verdicts)]

    def judge(self, fix: Fix) -> set[str]:
        """Takes a reference beacon's own fix, which it did not calibrate. Returns those no longer validated."""
        beacon = self.beacons[fix.hex_id]
        apart_m = distance_m(fix.lat, fix.lon, beacon.lat, beacon.lon)
        if apart_m > 2 * fix.ehe_m + 3 * beacon.sigma_m:
            self._moved[fix.hex_id] = fix.time_ns, apart_m
            self._agreed.discard(fix.hex_id)
            # If the accused outnumber those that they were judged by, it is the latter that are suspect.
            if 0 < len(self._agreed) < len(self._moved):
                suspects, self._agreed, self._moved = self._agreed, set(), {}
                return suspects
            return {fix.hex_id}
        # A vague fix agrees with any place, so it clears no suspicion.
        if fix.hex_id not in self._moved or (apart_m < fix.ehe_m < self._moved[fix.hex_id][1] / 2):
            away_ns, away_m = self._moved.pop(fix.hex_id, (0, 0.0))
            if away_m > _TOO_FAR_TO_RETURN_M:
                self._foreign_ns[fix.hex_id] = away_ns
            self._agreed.add(fix.hex_id)
        return set()

    def validated(self, burst: Sequence[Measurement]) -> bool:
        """Whether a reference beacon may calibrate. One of the system's must first be located where it is listed."""
        hex_id = burst[0].hex_id
        unchecked = self.beacons[hex_id].own or any(m.host_clock for m in burst)
        return hex_id in self._agreed or (unchecked and hex_id not in self._moved)

    def problems(self, now_ns: int | None) -> list[str]:
        """A warning for each misplaced reference beacon of the last half hour, or of all time if `now_ns` is None."""
        return [
            *(
                f"reference beacon {self.beacons[hex_id].label} is {apart_m / 1e3:.1f} km from its listed place, so it "
                "calibrates nothing. Correct its place under `reference_beacons`, unless another beacon has its ID"
                for hex_id, (time_ns, apart_m) in self._moved.items()
                if (now_ns or 0) - time_ns < _REMEMBERED_NS
            ),
            *(
                f"the ID of reference beacon {self.beacons[hex_id].label} is heard from far off its listed place, and "
                "those bursts calibrate nothing. It has been moved, or another beacon has its ID"
                for hex_id, time_ns in self._foreign_ns.items()
                if (now_ns or 0) - time_ns < _REMEMBERED_NS and hex_id not in self._moved
            ),
        ]
