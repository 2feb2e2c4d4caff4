"""The samples that each antenna's receiver delivers."""

from collections.abc import Iterator

import numpy as np

from meolut.arrays import Array, Samples
from meolut.geo.timescale import NS, to_ns
from meolut.sim.beacons import Burst
from meolut.sim.emitters import Emission
from meolut.sim.sky import Sky

_STEP_EVERY_S = 3.0
_MAX_BLOCK = 1 << 20
# No burst reaches an antenna sooner or later than this after it is sent.
_SOONEST_S, _LATEST_S = 0.1, 0.25


def blocks(sky: Sky, capture: int) -> Iterator[list[Array]]:
    """One capture, a block for every antenna at a time. Full scale is 1."""
    scenario = sky.scenario
    rate_hz, is_complex = scenario.sample_rate_hz, scenario.encoding.is_complex
    offset_ns = to_ns(capture * scenario.capture_period_s)
    total = round(scenario.duration_s * rate_hz)
    size = min(round(rate_hz / 4), _MAX_BLOCK)
    strongest = max((10 ** (group.cn0_dbhz[1] / 10) for group in (*scenario.beacons, *scenario.emitters)), default=0.0)
    # The noise in each part of a sample, with room left for a few strong bursts at once.
    sigma = 0.15 / np.sqrt(1 + 6 * strongest / rate_hz)
    gain = sigma * np.sqrt((2 if is_complex else 4) / rate_hz)
    rng = np.random.Generator(np.random.SFC64([scenario.seed, capture]))
    starts_s = np.array([(burst.time_ns - scenario.start - offset_ns) / NS for burst in sky.bursts])
    envelopes: dict[Burst | Emission, Samples] = {}
    extra = np.zeros(len(sky.channels))
    for first in range(0, total, size):
        count = min(size, total - first)
        low, high = np.searchsorted(
            starts_s,
            [first / rate_hz - Burst.stop_s - _LATEST_S, (first + count) / rate_hz - Burst.start_s - _SOONEST_S],
        )
        on_air: list[Burst | Emission] = [*sky.bursts[low:high], *sky.emissions[capture :: scenario.captures]]
        envelopes = {b: envelopes[b] if b in envelopes else b.envelope() for b in on_air}
        output = []
        for index, channel in enumerate(sky.channels):
            samples = np.zeros(count, np.complex64)
            for burst, envelope in envelopes.items():
                if link := sky.links[burst].get(index):
                    first_s = (channel.start_ns + offset_ns - burst.time_ns) / NS + first / rate_hz
                    link.add_to(samples, first_s, rate_hz, envelope, gain)
            noise = np.float32(sigma) * rng.standard_normal(count * (1 + is_complex), np.float32)
            block = samples + noise.view(np.complex64) if is_complex else samples.real + noise
            if scenario.noise_steps_db and rng.random() < size / rate_hz / _STEP_EVERY_S:
                extra[index] = np.sqrt(10 ** (rng.uniform(0, scenario.noise_steps_db) / 10) - 1)
            if extra[index]:
                more = np.float32(sigma * extra[index]) * rng.standard_normal(len(noise), np.float32)
                block = block + more.view(block.dtype)
            output.append(block)
        yield output
