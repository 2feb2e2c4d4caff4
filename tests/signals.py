"""Bursts in noise, for tests that need no satellite."""

import struct

import numpy as np

from meolut.acquisition.finder import BurstFinder
from meolut.beacon import fgb
from meolut.waveforms.fgb import modulation

LONG = fgb.encode({"protocol": "std_epirb_serial", "country": 232, "tac": 163, "serial": 77, "lat": 50, "lon": -4})
OTHER = fgb.encode({"protocol": "nat_plb", "country": 503, "serial": 98765, "lat": -35.7, "lon": 115.5})
SHORT = fgb.encode({"protocol": "user_serial", "short": True, "country": 366, "serial_type": "plb", "serial": 9})


def noise(rate_hz, duration_s, seed=0):
    """Of unit density, so that a burst's power is its C/N0."""
    parts = np.random.default_rng(seed).standard_normal(2 * round(rate_hz * duration_s), np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(rate_hz / 2))


def burst(rate_hz, duration_s, message=LONG, time_s=0.5, offset_hz=0.0, cn0_dbhz=40, self_test=False, **shape):
    """`time_s` is the end of bit 24."""
    count = round(rate_hz * duration_s)
    levels = 2.0 * fgb.from_hex(message, self_test).bits()[: 24 + 4 * len(message)] - 1
    samples = modulation.envelope(levels, modulation.Shape(**shape), -time_s, rate_hz, count)
    mixer = np.exp(2j * np.pi * offset_hz * np.arange(count) / rate_hz + 1j)
    return (10 ** (cn0_dbhz / 20) * samples * mixer).astype(np.complex64)


def find(samples, rate_hz, block=10**9):
    finder = BurstFinder(rate_hz, 0, 0.0, (-rate_hz / 2, rate_hz / 2))
    snippets = [s for at in range(0, len(samples), block) for s in finder.feed(samples[at : at + block])]
    return snippets + finder.finish()


def messages(snippets):
    return sorted(s.demodulation.message for s in snippets if s.demodulation.message)


def wav(data, rate_hz, channels=2, bits=16, stated=None, before=b"", after=b""):
    frame = channels * bits // 8
    layout = b"fmt " + struct.pack("<IHHIIHH", 16, 1, channels, rate_hz, rate_hz * frame, frame, bits)
    body = before + layout + b"data" + struct.pack("<I", len(data) if stated is None else stated) + data + after
    return b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body
