"""The first-generation burst as a complex envelope: a plain carrier, then Biphase-L phase modulation."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Samples
from meolut.compiled import kernel

BIT_RATE = 400.0
CARRIER_S = 0.16
# The nominal burst about its reference epoch, the end of bit 24.
BEFORE_S, AFTER_S = 0.22, 0.30
# The share of a raised-cosine and of a straight edge that lies between -90 % and +90 %.
_CURVED_SHARE, _STRAIGHT_SHARE = 0.713, 0.9
_POWER_RAMP_S = 1e-3


class Shape(NamedTuple):
    """The parameters of the waveform that differ from one beacon to the next."""

    bit_s: float = 1 / BIT_RATE
    deviation_rad: float = 1.1
    rise_s: float = 150e-6
    fall_s: float = 150e-6
    # How much wider positive pulses are than nominal.
    skew_s: float = 0.0
    carrier_s: float = CARRIER_S
    straight: bool = False


def envelope(levels: Array, shape: Shape, start_s: float, rate_hz: float, count: int) -> Samples:
    """A burst's complex envelope from `start_s`, counted from the end of bit 24.

    `levels` is +1 for a 1 and -1 for a 0. A value in between gives the mean waveform of an uncertain bit.
    """
    share = _STRAIGHT_SHARE if shape.straight else _CURVED_SHARE
    halves = np.zeros(2 * len(levels) + 1)
    halves[1::2], halves[2::2] = levels, np.negative(levels, dtype=float)
    return _render(
        halves,
        (-24 * shape.bit_s - start_s) * rate_hz,
        shape.bit_s / 2 * rate_hz,
        float(shape.deviation_rad),
        np.array([shape.rise_s / share, shape.fall_s / share, shape.skew_s, shape.carrier_s, _POWER_RAMP_S]) * rate_hz,
        bool(shape.straight),
        count,
    )


@kernel
def _render(
    halves: Array, first: float, half: float, deviation: float, spans: Array, straight: bool, count: int
) -> Samples:
    """Computes the envelope's samples.

    Times are in samples. Edge `k` leads from `halves[k]` to `halves[k + 1]`; `halves[0]` is the carrier.
    """
    rise, fall, skew, carrier, ramp = spans
    out = np.zeros(count, np.complex64)
    out[max(int(first - carrier), 0) : max(int(first), 0)] = 1
    for n in range(max(int(first - carrier - ramp), 0), min(int(first - carrier + ramp), count)):
        out[n] = min(max((n - first + carrier) / ramp + 0.95, 0.0), 1.0)
    level_re, level_im = np.cos(deviation), np.sin(deviation)
    edges = len(halves) - 1
    for k in range(edges):
        old, new = halves[k], halves[k + 1]
        old_sign, new_sign = np.sign(old), np.sign(new)
        at = first + k * half
        centre, span = (at - skew / 2, rise) if new > old else (at + skew / 2, fall)
        before = complex(level_re, level_im * old) if k else 1 + 0j
        after = complex(level_re, level_im * new)
        stop = at + (half / 2 if k < edges - 1 else half)
        low, high = min(max(int(np.ceil(at - half / 2)), 0), count), min(max(int(np.ceil(stop)), 0), count)
        begins = min(max(int(np.ceil(centre - span / 2)), low), high)
        ends = min(max(int(np.ceil(centre + span / 2)), low), high) if old != new else begins
        out[low:begins], out[ends:high] = before, after
        for n in range(begins, ends):
            u = np.float32((n - centre) / span)
            done = 0.5 + (u if straight else 0.5 * np.sin(np.float32(np.pi) * u))
            phase = np.float32(deviation * (old_sign + (new_sign - old_sign) * done))
            trust = abs(old) + (abs(new) - abs(old)) * done if k else abs(new)
            out[n] = complex(np.cos(phase), np.sin(phase) * trust)
    return out
