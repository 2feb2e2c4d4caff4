"""What the API's functions work on: times, recordings and stations."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meolut.acquisition import inputs
from meolut.arrays import Array
from meolut.errors import InputError
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import format_utc, from_datetime, parse_utc
from meolut.recordings import open_recording, recording
from meolut.services.net.orbit_keeper import load_once
from meolut.settings import station as settings
from meolut.settings.antennas import ALL, AUTO, Antenna
from meolut.settings.loader import validated

Time = int | str | datetime | np.datetime64 | np.integer[Any]
# A float holds every whole number only up to this, which is 104 days of nanoseconds.
_EXACT_FLOAT = 2**53


def time_ns(time: Time) -> int:
    """Nanoseconds of UTC, from those or from ISO 8601 text, a `datetime` or a `numpy.datetime64`."""
    if isinstance(time, str):
        return parse_utc(time)
    if isinstance(time, datetime):
        return from_datetime(time) + getattr(time, "nanosecond", 0)
    if isinstance(time, np.datetime64) and not np.isnat(time):
        return int(time.astype("datetime64[ns]").astype(np.int64))
    if not isinstance(time, int | np.integer) or not _EXACT_FLOAT < time < 1 << 63:
        raise InputError(f"{time!r} is not a time; give whole nanoseconds since 1970 as an integer, or ISO 8601 text")
    return int(time)


class Recording:
    """Samples with their rate, and perhaps their start time and centre frequency. Use `load` or `from_array`."""

    def __init__(self, opened: recording.Recording, folder: object = None) -> None:
        if not isinstance(opened, recording.Recording):
            raise InputError("use `Recording.load(path)` or `Recording.from_array(samples, rate_hz)`")
        self.opened, self._folder = opened, folder

    @classmethod
    def load(
        cls,
        path: str | Path,
        *,
        rate_hz: float | None = None,
        center_hz: float | None = None,
        start: Time | None = None,
        datatype: str | None = None,
    ) -> Recording:
        """Opens a file in any format that `meolut decode` reads. The keywords override what the file says."""
        start_ns = None if start is None else time_ns(start)
        return cls(
            open_recording(Path(path), datatype=datatype, rate_hz=rate_hz, center_hz=center_hz, start_ns=start_ns)
        )

    @classmethod
    def from_array(
        cls, samples: ArrayLike, rate_hz: float, *, center_hz: float | None = None, start: Time | None = None
    ) -> Recording:
        """Wraps a copy of complex or real samples. Measuring needs the radio frequency at 0 Hz, and the start."""
        values = as_samples(samples, "samples")
        encoding = recording.Encoding("cf32_le" if np.iscomplexobj(values) else "rf32_le")
        capture = recording.Capture(0, len(values), None if start is None else time_ns(start), center_hz)
        opener = partial(io.BytesIO, encoding.encode(values))
        return cls(recording.Recording(Path("the array"), encoding, float(rate_hz), (capture,), opener=opener))

    @property
    def rate_hz(self) -> float:
        """The sample rate."""
        return self.opened.rate_hz

    @property
    def center_hz(self) -> float | None:
        """The radio frequency at 0 Hz."""
        return self.opened.captures[0].center_hz

    @property
    def start_ns(self) -> int | None:
        """The time of the first sample."""
        return self.opened.captures[0].time_ns

    def samples(self, capture: int = 0) -> Array:
        """All the samples of one unbroken capture, with a column for each channel if there are several."""
        values = np.concatenate(list(self.opened.blocks(self.opened.captures[capture])))
        return values[:, 0] if self.opened.channels == 1 else values

    def __repr__(self) -> str:
        when = f" from {format_utc(self.start_ns, 1)}" if self.start_ns else ""
        return f"<Recording of {self.opened.count / self.rate_hz:.4g} s at {self.rate_hz / 1e3:g} kS/s{when}>"


def as_samples(samples: ArrayLike, name: str) -> Array:
    """One channel of finite samples, in single precision."""
    values = np.asarray(samples)
    if values.ndim != 1 or values.dtype.kind not in "iufc" or not len(values):
        raise InputError(f"`{name}` should be a one-dimensional array of numbers, not {values.dtype} of {values.shape}")
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(values, np.complex64 if values.dtype.kind == "c" else np.float32)
    if not np.isfinite(values).all():
        raise InputError(f"`{name}` holds NaN or infinity; replace those with zeros")
    return values


class Station:
    """A station's settings, its orbits and any recordings. Use `load` or `at`."""

    def __init__(
        self, chosen: settings.Station, orbits: Orbits | None = None, given: Mapping[str, Recording] | None = None
    ) -> None:
        self.settings, self._orbits, self._given = chosen, orbits, given
        # A simulation's temporary folder, which must last as long as its station does.
        self.folder: object = None

    @classmethod
    def load(cls, path: str | Path) -> Station:
        """Reads a station file."""
        return cls(settings.Station.load(Path(path)))

    @classmethod
    def at(
        cls,
        lat: float,
        lon: float,
        height_m: float = 0.0,
        *,
        orbits: Orbits | str | Path | Iterable[str | Path] = (),
        recordings: Recording | Mapping[str, Recording] | None = None,
        dishes: int = 0,
        name: str = "station",
        **keys: Any,
    ) -> Station:
        """A station with no file. By default it has one wide-beam antenna.

        Args:
            height_m: The height above the WGS 84 ellipsoid.
            orbits: Orbits that are already loaded, or their files.
            recordings: A wide-beam antenna's recording, or a dish's for each satellite's name. Dishes need exact time.
            dishes: For predictions, so many steerable dishes in place of the wide-beam antenna.
            keys: Any other key of a station file, such as `error_floor` or `reference_beacons`.
        """
        given = {ALL: recordings} if isinstance(recordings, Recording) else dict(recordings or {})
        if any(not isinstance(each, Recording) for each in given.values()):
            raise InputError("`recordings` should hold `Recording`s; use `Recording.load` or `Recording.from_array`")
        satellites = list(given) or [AUTO] * dishes or [ALL]
        antennas = [
            {"name": f"ant{n}", "satellite": s, "source": {"file": "none"}} for n, s in enumerate(satellites, 1)
        ]
        files = [] if isinstance(orbits, Orbits) else [orbits] if isinstance(orbits, str | Path) else list(orbits)
        site = {"name": name, "lat": lat, "lon": lon, "height_m": height_m}
        chosen = validated({"station": site, "orbits": files, "antennas": antennas} | keys, settings.Station)
        own = {f"ant{number}": each for number, each in enumerate(given.values(), 1)}
        return cls(chosen, orbits if isinstance(orbits, Orbits) else None, None if "antennas" in keys else own)

    @cached_property
    def orbits(self) -> Orbits:
        """Its orbits. They are read at first use, and downloaded only if the settings name a URL."""
        return self._orbits or load_once(self.settings)

    @cached_property
    def recordings(self) -> dict[str, Recording]:
        """Each antenna's recording, by the antenna's name."""
        if self._given is not None and not self._given:
            raise InputError("this station has no samples; give `recordings` to `Station.at`")
        if live := [antenna.name for antenna in self.settings.antennas if not antenna.source.file]:
            raise InputError(f"{live[0]} is a live source, and the API needs recordings; use `meolut run`")
        found = {}
        for antenna in self.settings.antennas:
            given = self._given[antenna.name].opened if self._given else None
            if given and (given.captures[0].time_ns is None or given.captures[0].center_hz is None):
                raise InputError(f"the recording of {antenna.satellite} needs its `start` and its `center_hz`")
            found[antenna.name] = Recording(inputs.recording(self.settings, antenna, given), self.folder)
        return found

    def by_antenna(self) -> dict[Antenna, recording.Recording]:
        """The opened recordings, in the form that the station's own code takes."""
        if not self.orbits.satellites:
            raise InputError("this station has no orbits, without which nothing can be measured; give `orbits`")
        return {antenna: self.recordings[antenna.name].opened for antenna in self.settings.antennas}

    def __repr__(self) -> str:
        site, count = self.settings.station, len(self.settings.antennas)
        return f"<Station {site.name} at {site.lat:.4f}, {site.lon:.4f}, with {count} antenna{'s' * (count > 1)}>"
