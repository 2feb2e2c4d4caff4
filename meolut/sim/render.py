"""The samples that each antenna's receiver delivers."""

from collections.abc import Iterator

import numpy as np

from meolut.arrays import Array, Samples
from meolut.geo.frames import enu_axes
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, to_ns
from meolut.sim.beacons import Transmission
from meolut.sim.cheap_radio import CheapRadio
from meolut.sim.emitters import Emission
from meolut.sim.sky import DOWNLINK_HZ, Sky

_STEP_EVERY_S = 3.0
_MAX_BLOCK = 1 << 20
# All of a burst reaches the antennas between this long before and this long after its own time.
_SOONEST_S, _LATEST_S = 0.3, 1.3


def blocks(sky: Sky, capture: int) -> Iterator[list[Array]]:
    """Yields one capture's samples, with a block for every file at a time. Full scale is 1."""
    scenario = sky.scenario
    rate_hz, is_complex = scenario.sample_rate_hz, scenario.encoding.is_complex
    offset_ns = to_ns(capture * scenario.capture_period_s)
    total = round(scenario.duration_s * rate_hz)
    size = min(round(rate_hz / 4), _MAX_BLOCK)
    strongest = max((10 ** (group.cn0_dbhz[1] / 10) for group in (*scenario.beacons, *scenario.emitters)), default=0.0)
    # The noise in each part of a sample, with room left for a few strong bursts at once.
    sigma = 0.15 / np.sqrt(1 + (6 + len(sky.elements)) * strongest / rate_hz)
    sigma /= max(10 ** (scenario.radar.over_noise_db / 20) / 4, 1) if scenario.radar else 1
    gain = sigma * np.sqrt((2 if is_complex else 4) / rate_hz)
    rng = np.random.Generator(np.random.SFC64([scenario.seed, capture]))
    starts_s = np.array([(burst.time_ns - scenario.start - offset_ns) / NS for burst in sky.bursts])
    envelopes: dict[Transmission | Emission, Samples] = {}
    extra = np.zeros(scenario.streams)
    radio = CheapRadio(scenario.one_antenna, rate_hz, rng) if scenario.one_antenna else None
    for first in range(0, total, size):
        count, first_s = min(size, total - first), first / rate_hz
        if radio:
            radio.may_drop(count)
            rate_hz = radio.rate_hz
            first_s = (first + radio.lost) / radio.rate_hz
        low, high = np.searchsorted(starts_s, [first_s - _LATEST_S, first_s + count / rate_hz + _SOONEST_S])
        on_air: list[Transmission | Emission] = [*sky.bursts[low:high], *sky.emissions[capture :: scenario.captures]]
        envelopes = {b: envelopes[b] if b in envelopes else b.envelope() for b in on_air}
        clean = np.zeros((1 if radio else len(sky.channels), count), np.complex64)
        for burst, envelope in envelopes.items():
            for index, link in sky.links[burst].items():
                since_s = (sky.channels[index].start_ns + offset_ns - burst.time_ns) / NS + first_s
                link.add_to(clean[0 if radio else index], since_s, rate_hz, envelope, gain)
        if sky.elements:
            clean = _waves(sky, scenario.start + offset_ns + to_ns(first_s)) @ clean
        if radio:
            clean = radio.received(clean[0], offset_ns / NS + first_s, gain)[None]
        output = []
        for index, samples in enumerate(clean):
            if scenario.noise_steps_db and rng.random() < size / rate_hz / _STEP_EVERY_S:
                extra[index] = rng.uniform(0, scenario.noise_steps_db)
            noise = rng.standard_normal(count * (1 + is_complex), np.float32) * np.float32(
                sigma * 10 ** (extra[index] / 20)
            )
            if radar := scenario.radar:
                pulsing = (first_s + np.arange(count) / rate_hz + 0.001 * index) % (1 / radar.per_s) < radar.width_s
                noise[np.repeat(pulsing, 1 + is_complex)] *= np.float32(10 ** (radar.over_noise_db / 20))
            if sky.elements:
                noise *= np.float32(10 ** (sky.elements[index].gain_db / 20))
            output.append(samples + noise.view(np.complex64) if is_complex else samples.real + noise)
        yield [np.column_stack(output).ravel()] if sky.elements else output


def _waves(sky: Sky, time_ns: int) -> Samples:
    """What each element (rows) gets of each satellite's signal, from the exact difference in their distances."""
    site = sky.scenario.station
    places_m = site.position_m + np.array([(e.east_m, e.north_m, e.up_m) for e in sky.elements]) @ enu_axes(
        site.lat, site.lon
    )
    satellites_m = sky.satellites_m(time_ns)
    further_m = np.linalg.norm(satellites_m - places_m[:, None], axis=2) - np.linalg.norm(
        satellites_m - site.position_m, axis=1
    )
    gains = np.array([10 ** (e.gain_db / 20) * np.exp(1j * np.radians(e.phase_deg)) for e in sky.elements])
    return np.asarray(gains[:, None] * np.exp(-2j * np.pi * further_m * DOWNLINK_HZ / C_MPS), np.complex64)
