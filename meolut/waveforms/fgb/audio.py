"""Bursts in the audio of an FM receiver, where the carrier is silence and only the message shows.

A discriminator turns each phase edge into a pulse; de-emphasis turns the pulses back into something like the
phase. Both forms are searched for the sync pattern, in either polarity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from meolut.arrays import Array, Floats
from meolut.beacon import fgb
from meolut.beacon.fgb import decoder
from meolut.beacon.fgb.decoder import SYNC_LEVELS, FgbMessage, Framing
from meolut.dsp.resample import resample
from meolut.waveforms.fgb.biphase import Integrator, Timing
from meolut.waveforms.fgb.sampling import RATE_HZ, STEP

_PIECE_S, _MARGIN_S = 8.0, 0.5
_MIN_SYNC = 0.72
# The squared mean of the bits' size over its variance; noise gives 1.75.
_MIN_EYE, _MIN_TAIL_EYE = 7.0, 4.0
_MAX_TRIES = 200
_MIDDLE_BIT = 14


class AudioBurst(NamedTuple):
    """A burst that was decoded from audio."""

    # The end of bit 24.
    time_s: float
    bit_s: float
    decoded: FgbMessage
    # The waveform that was decoded, and its start relative to the first bit.
    wave: Floats
    wave_start_s: float


class AudioFinder:
    """Finds and decodes the first-generation bursts in a stream of FM audio."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._held = np.zeros(round(_MARGIN_S * rate_hz), np.float32)
        self._start_s = -len(self._held) / rate_hz
        self._band = signal.butter(3, (100, min(3000, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")

    def feed(self, audio: Array) -> Iterator[AudioBurst]:
        """Takes any number of samples, and yields the bursts that are now complete."""
        self._held = np.concatenate([self._held, audio.astype(np.float32)])
        piece, margin = round(_PIECE_S * self._rate_hz), round(_MARGIN_S * self._rate_hz)
        while len(self._held) > piece + 2 * margin:
            yield from self._search(self._held[: piece + 2 * margin])
            self._held = self._held[piece:]
            self._start_s = self._start_s + piece / self._rate_hz

    def finish(self) -> Iterator[AudioBurst]:
        """Ends the stream, and yields its last bursts."""
        yield from self._search(np.pad(self._held, (0, round(_MARGIN_S * self._rate_hz))))

    def _search(self, audio: Array) -> Iterator[AudioBurst]:
        step = self._rate_hz / RATE_HZ
        level = resample(signal.sosfiltfilt(self._band, audio), 0, step, int(len(audio) / step)).real
        found = [heard for form in (np.cumsum(level, dtype=float), level) for heard in _bursts(form)]
        for heard in sorted(found, key=lambda heard: (-heard.decoded.bit_count, heard.decoded.doubt)):
            yield heard._replace(time_s=self._start_s + heard.time_s)


def _sync_correlation(matched: Array, step: int) -> Floats:
    """The normalised correlation with either sync pattern, for bits of `step` samples."""
    padded = np.pad(matched, (_MIDDLE_BIT * 2, 40))[_MIDDLE_BIT * (2 + STEP - step) :]
    # The first bits may be lost while the receiver's squelch or filters settle.
    bits = np.lib.stride_tricks.sliding_window_view(padded, (fgb.SYNC_BITS - 1) * step + 1)[::3, 4 * step :: step]
    bits = bits[: (len(matched) - fgb.SYNC_BITS * STEP) // 3]
    energy = bits.shape[1] * np.sum(bits**2, axis=1)
    return np.asarray(np.abs(bits @ SYNC_LEVELS[:, 4:].T).max(axis=1) / np.sqrt(energy + 1e-30))


def _bursts(phase: Array) -> Iterator[AudioBurst]:
    running = np.concatenate([[0], np.cumsum(phase, dtype=float)])
    matched = 2 * running[STEP // 2 : -STEP // 2] - running[:-STEP] - running[STEP:]
    correlation = np.max([_sync_correlation(matched, step) for step in (STEP - 2, STEP, STEP + 2)], axis=0)
    peaks = np.flatnonzero((correlation > _MIN_SYNC) & (correlation == ndimage.maximum_filter1d(correlation, 9)))
    taken: list[int] = []
    for at in sorted(peaks, key=lambda at: -correlation[at])[:_MAX_TRIES]:
        first = max(3 * at - 10 * STEP, 0)
        piece = phase[first : first + 170 * STEP]
        if len(piece) < 170 * STEP or any(abs(at - other) < 20 * STEP for other in taken):
            continue
        if heard := _decode(piece, (3 * at - first + fgb.SYNC_BITS * STEP) / RATE_HZ):
            taken.append(at)
            yield heard._replace(time_s=heard.time_s + first / RATE_HZ)


def _eye(values: Floats) -> float:
    return float(np.mean(np.abs(values)) ** 2 / (np.var(np.abs(values)) + 1e-30))


def _equalised(integrator: Integrator, timing: Timing, soft: Floats) -> Floats:
    """Undoes the smear of the audio filters, by least squares against the bits as first decided."""
    quarter_s = timing.bit_s / 4
    start_s = timing.time_s - fgb.SYNC_BITS * timing.bit_s
    quarters = integrator.bits(Timing(start_s, quarter_s), fgb.SYNC_BITS - 5, 4 * fgb.LONG_BITS + 8)[0].imag
    taps = np.lib.stride_tricks.sliding_window_view(quarters, 12)[::4]
    taps = np.column_stack([taps / (np.abs(taps).mean() + 1e-30), np.ones(len(taps))])
    training = slice(8, fgb.SHORT_BITS - 1)
    for _ in range(3):
        soft = taps @ np.linalg.lstsq(taps[training], np.sign(soft[training]), rcond=1e-3)[0]
    return soft


def _decode(phase: Array, time_s: float) -> AudioBurst | None:
    integrator = Integrator((1j * (phase - phase.mean())).astype(np.complex64))

    def values(timing: Timing) -> Floats:
        return np.asarray(integrator.bits(timing, 0, fgb.LONG_BITS)[1].imag)

    # The sync pattern's middle is known; sound cards add their own error to the bit rate's.
    bits_s = STEP / RATE_HZ * (1 + np.arange(-50, 51) * 1e-3)
    timings = (Timing(time_s + 10 * (bit_s - STEP / RATE_HZ), bit_s) for bit_s in bits_s)
    timing = max(timings, key=lambda timing: float(np.abs(values(timing)[: fgb.SHORT_BITS]).sum()))
    timing = integrator.refine(timing, np.sign(values(timing)) * (np.arange(fgb.LONG_BITS) < fgb.SHORT_BITS))
    soft = _equalised(integrator, timing, values(timing))
    body = soft[15 : fgb.SHORT_BITS]
    if _eye(body) < _MIN_EYE:
        return None
    scores = SYNC_LEVELS @ soft[: fgb.SYNC_BITS]
    word = int(np.argmax(np.abs(scores)))
    # Folding the values hides some of their spread, so the odds are shaded down.
    llr = 1.5 * np.sign(scores[word]) * soft * _eye(body) / np.mean(np.abs(body))
    if np.sum(llr[15:24] * SYNC_LEVELS[word, 15:] < 0) > 1:
        return None
    # The receiver's noise comes back with a thump as the last bit ends.
    llr[-1] = np.clip(llr[-1], -2, 2)
    long_log_odds = np.inf if _eye(soft[fgb.SHORT_BITS : -1]) > _MIN_TAIL_EYE else -1.0
    decoded = decoder.decode([Framing(llr, bool(word), long_log_odds=long_log_odds)])
    return (
        AudioBurst(*timing, decoded, phase - phase.mean(), fgb.SYNC_BITS * timing.bit_s - timing.time_s)
        if decoded
        else None
    )
