"""The samples that each antenna's receiver delivers."""

from collections.abc import Iterator

import numpy as np

from meolut.arrays import Array, Samples
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.geo.frames import enu_axes
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, to_ns
from meolut.sim.beacons import Transmission
from meolut.sim.cheap_radio import CheapRadio
from meolut.sim.emitters import Emission
from meolut.sim.neighbours import neighbours
from meolut.sim.repeaters import Repeaters
from meolut.sim.sky import DOWNLINK_HZ, Sky

_STEP_EVERY_S = 3.0
_MAX_BLOCK = 1 << 20
_DROP_S = 80e-6
# All of a burst reaches the antennas between this long before and this long after its own time.
_SOONEST_S, _LATEST_S = 0.3, 1.3


def blocks(sky: Sky, capture: int) -> Iterator[list[Array]]:
    """Yields one capture's samples, with a block for every file at a time. Full scale is 1."""
    scenario = sky.scenario
    rate_hz, is_complex = scenario.sample_rate_hz, scenario.encoding.is_complex
    offset_ns = to_ns(capture * scenario.capture_period_s)
    total = round(scenario.duration_s * rate_hz)
    mistakes = scenario.mistakes
    size = min(round(rate_hz * (_DROP_S / mistakes.dropped_share if mistakes.dropped_share else 0.25)), _MAX_BLOCK)
    strongest = max((10 ** (group.cn0_dbhz[1] / 10) for group in (*scenario.beacons, *scenario.emitters)), default=0.0)
    # The noise in each part of a sample, with room left for a few strong bursts at once.
    steady = sum(10 ** (each.cn0_dbhz / 10) for each in (*scenario.carriers, scenario.low_orbit) if each)
    steady += (10 ** (scenario.repeater_noise_db / 10) - 1) * 1e5
    sigma = 0.15 / np.sqrt(1 + ((6 + len(sky.elements)) * strongest + steady) / rate_hz)
    sigma /= max(10 ** (scenario.radar.over_noise_db / 20) / 4, 1) if scenario.radar else 1
    gain = sigma * np.sqrt((2 if is_complex else 4) / rate_hz)
    rng = np.random.Generator(np.random.SFC64([scenario.seed, capture]))
    starts_s = np.array([(burst.time_ns - scenario.start - offset_ns) / NS for burst in sky.bursts])
    envelopes: dict[Transmission | Emission, Samples] = {}
    extra = np.zeros(scenario.streams)
    radio = CheapRadio(scenario.one_antenna, rate_hz, rng) if scenario.one_antenna else None
    repeaters = Repeaters(scenario.repeater_noise_db, rate_hz, gain, rng) if scenario.repeater_noise_db else None
    zero_hz = sky.zero_hz * (radio.rate_hz / rate_hz if radio else 1) + mistakes.tuning_hz
    centers_hz = np.array([c.repeater.downlink_hz(BAND_CENTER_HZ) - zero_hz for c in sky.channels])
    shares = 1 / np.sum(np.abs(centers_hz - centers_hz[:, None]) < 1e3, axis=1) if radio else np.ones(len(centers_hz))
    losses_db = np.array([mistakes.loss_db + mistakes.antenna_loss_db.get(c.name, 0.0) for c in sky.channels])
    # The radio's filter keeps out a downlink that lies beyond its band.
    in_band = np.abs(centers_hz) < (np.inf if scenario.intermediate else rate_hz / 2)
    amplitudes = (10 ** (-losses_db / 20) * in_band).astype(np.float32)
    apart = not radio or repeaters or (amplitudes != 1).any()
    for first in range(0, total, size):
        count, first_s = min(size, total - first), first / rate_hz
        if radio:
            radio.may_drop(count)
            radio.lost += round(count * mistakes.dropped_share)
            rate_hz = radio.rate_hz
            first_s = (first + radio.lost) / radio.rate_hz
        low, high = np.searchsorted(starts_s, [first_s - _LATEST_S, first_s + count / rate_hz + _SOONEST_S])
        on_air: list[Transmission | Emission] = [*sky.bursts[low:high], *sky.emissions[capture :: scenario.captures]]
        envelopes = {b: envelopes[b] if b in envelopes else b.envelope() for b in on_air}
        clean = np.zeros((len(sky.channels) if apart else 1, count), np.complex64)
        for burst, envelope in envelopes.items():
            for index, link in sky.links[burst].items():
                since_s = (sky.channels[index].start_ns + offset_ns - burst.time_ns) / NS + first_s
                link.add_to(clean[index if apart else 0], since_s, rate_hz, envelope, gain)
        if repeaters:
            clean = np.array(list(map(repeaters.relayed, range(len(clean)), clean, centers_hz, shares)))
        if (amplitudes != 1).any():
            clean *= amplitudes[:, None]
        clean = clean.sum(axis=0, keepdims=True) if radio and apart else clean
        if sky.elements:
            clean = _waves(sky, scenario.start + offset_ns + to_ns(first_s)) @ clean
        if scenario.carriers or scenario.low_orbit:
            clean += gain * neighbours(scenario, zero_hz, offset_ns / NS + first_s + np.arange(count) / rate_hz)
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
        if mistakes.gain_db or mistakes.mirrored:
            output = [(each.conj() if mistakes.mirrored else each) * 10 ** (mistakes.gain_db / 20) for each in output]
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
