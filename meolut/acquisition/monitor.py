"""What a front end can tell of its signal with no beacon: the repeaters' noise, steady carriers and lost samples."""

import numpy as np
from typing_extensions import TypedDict  # pydantic cannot check the standard one before Python 3.12

from meolut.acquisition.clock import Start
from meolut.acquisition.losses import SampleCount
from meolut.acquisition.noise_rise import find_rise, rise_at
from meolut.arrays import Array, Floats, Samples
from meolut.dsp.average_spectrum import LOOK_EVERY_S, AverageSpectrum
from meolut.dsp.tuning import Tuning

# A faster stream, or a real one, is watched after its down-converter.
_MAX_RAW_RATE_HZ = 10.1e6
_LEAST_LOOKS, _CARRIER_LOOKS = 8, 16
_SETTLED_LOOKS, _RENEWAL_LOOKS = 40, 16
_PLOTTED_POINTS, _MAX_CARRIERS = 400, 60


class SignalReadings(TypedDict):
    """One antenna's signal over the last ten seconds. Frequencies are those on the air, by the stated tuning."""

    seconds: float
    lost_share: float | None
    # The downlink that it should hear, and the frequency at the radio's 0 Hz.
    downlink_hz: float
    tuned_hz: float | None
    # The rise of the noise where one was found, or else at the downlink; and the same over the last second.
    rise_db: float | None
    rise_now_db: float | None
    rise_center_hz: float | None
    # The frequency and C/N0 of each steady carrier; None until there has been time to tell.
    carriers: list[tuple[float, float]] | None
    # The noise across `span_hz`, relative to its median.
    span_hz: tuple[float, float] | None
    noise_db: list[float]


class SignalMonitor:
    """Watches one channel on either side of its down-converter. `by_host` counts it against the computer's clock."""

    def __init__(self, rate_hz: float, baseband_rate_hz: float, tuning: Tuning, downlink_hz: float, by_host: bool):
        self._rates_hz, self._tuning, self._downlink_hz = (rate_hz, baseband_rate_hz), tuning, downlink_hz
        self._count = SampleCount(rate_hz, by_host)
        self._spectrum: AverageSpectrum | None = None
        self._zero_hz, self._is_raw = 0.0, False
        self._averages: SignalReadings | None = None
        self._averaged_at = 0

    def retune(self, shift_hz: float, center_hz: float, is_complex: bool) -> None:
        """Takes the shift that brings `center_hz` to the baseband's 0 Hz."""
        self._is_raw = is_complex and self._rates_hz[0] <= _MAX_RAW_RATE_HZ and self._tuning.center_hz is None
        zero_hz = center_hz - self._sense * shift_hz * self._is_raw
        if not self._spectrum or abs(zero_hz - self._zero_hz) > 1e3:
            self._spectrum, self._zero_hz = AverageSpectrum(self._rates_hz[not self._is_raw]), zero_hz
            self._averages = None

    @property
    def _sense(self) -> int:
        return -1 if self._tuning.inverted else 1

    def add(self, start: Start | None, samples: Array, baseband: Samples, exact: bool) -> None:
        """Takes the next samples, and their baseband before any inversion is undone."""
        self._count.add(start, len(samples), exact)
        if self._spectrum:
            self._spectrum.add(samples if self._is_raw else baseband)

    def _noise_db(self, spectrum: AverageSpectrum, fast: bool = False) -> tuple[Floats, Floats]:
        offsets_hz, power_db = spectrum.noise_db(fast)
        passed = self._is_raw | (np.abs(offsets_hz) < self._tuning.pass_hz + 1e3)
        return (self._zero_hz + self._sense * offsets_hz[passed])[:: self._sense], power_db[passed][:: self._sense]

    def readings(self) -> SignalReadings:
        """The readings so far. Those that average over ten seconds are renewed only every few."""
        spectrum = self._spectrum
        looks = spectrum.looks if spectrum else 0
        if not (self._averages and _SETTLED_LOOKS <= self._averaged_at > looks - _RENEWAL_LOOKS):
            self._averages, self._averaged_at = self._averaged(), looks
        found = self._averages.copy()
        found["seconds"], found["lost_share"] = looks * LOOK_EVERY_S, self._count.lost_share
        if spectrum and looks >= _LEAST_LOOKS:
            center_hz = found["rise_center_hz"] or self._downlink_hz
            found["rise_now_db"] = rise_at(*self._noise_db(spectrum, True), center_hz)
        return found

    def _averaged(self) -> SignalReadings:
        spectrum = self._spectrum
        found: SignalReadings = {
            "seconds": 0.0,
            "lost_share": None,
            "downlink_hz": self._downlink_hz,
            "tuned_hz": self._zero_hz if self._is_raw else None,
            "rise_db": None,
            "rise_now_db": None,
            "rise_center_hz": None,
            "carriers": None,
            "span_hz": None,
            "noise_db": [],
        }
        if not spectrum or spectrum.looks < _LEAST_LOOKS:
            return found
        freq_hz, power_db = self._noise_db(spectrum)
        rise = find_rise(freq_hz, power_db, self._downlink_hz)
        found["rise_center_hz"] = rise and rise.center_hz
        found["rise_db"] = rise.rise_db if rise else rise_at(freq_hz, power_db, self._downlink_hz)
        if spectrum.looks >= _CARRIER_LOOKS:
            carriers = [(self._zero_hz + self._sense * hz, round(cn0, 1)) for hz, cn0 in spectrum.carriers()]
            found["carriers"] = [each for each in carriers if freq_hz[0] < each[0] < freq_hz[-1]][:_MAX_CARRIERS]
        step = -(-len(power_db) // _PLOTTED_POINTS)
        plotted_db = power_db[: len(power_db) // step * step].reshape(-1, step).mean(axis=1) - np.median(power_db)
        found["span_hz"] = float(freq_hz[0]), float(freq_hz[len(plotted_db) * step - 1])
        found["noise_db"] = plotted_db.round(2).tolist()
        return found
