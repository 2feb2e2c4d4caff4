"""Successive interference cancellation: demodulates the burst at a peak, rebuilds it, and subtracts it from the ring.

Its sidebands then raise no candidates, weaker bursts under it can be found, and no snippet holds its neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meolut.acquisition.detector import OPENING_FRAMES, Peak
from meolut.arrays import Samples
from meolut.dsp.spectra import HOP_S, Patch, Spectra, to_patch, to_samples
from meolut.waveforms.fgb import carrier
from meolut.waveforms.fgb.carrier import STEP_S, Carrier
from meolut.waveforms.fgb.demodulator import TIMING_REACH_S, demodulate, rebuild
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S
from meolut.waveforms.snippet import Demodulation

WIDE_HOP, _NARROW_HOP = round(RATE_HZ * HOP_S), round(HOP_S / STEP_S)
# A burst lies within these hops of the frame where its carrier peaks.
HOPS_BEFORE, HOPS = 4, 11
# Bursts whose peaks are more frames apart do not overlap.
OVERLAP_FRAMES = 7
_LEAD_S = REFERENCE_S - 0.22
_MIN_CARRIER_SCORE = 24.0
# Within this, two bursts disturb each other's bits.
NEIGHBOUR_HZ = 2500.0
# Within this, one shows in the other's snippet.
SNIPPET_REACH_HZ = 0.65 * RATE_HZ
STRONG_DBHZ = 31.0
# An undecoded candidate may be a skirt or a sideband of a later peak that is this much stronger.
MASKING_RATIO, _OWN_SHARE = 4.0, 0.01
_REFIT_ROUNDS = 4


@dataclass(eq=False)
class FoundBurst:
    """A burst that has been demodulated and cancelled, with the model that was subtracted."""

    peak: Peak
    # Its snippet starts this many samples into the hops that were cut for it.
    skip: int
    found: Carrier
    demodulation: Demodulation
    model: Patch
    # Its snippet, until the ring changes near it.
    samples: Samples | None


class Canceller:
    """Cancels bursts from the ring buffer, and calls `changed` whenever it has changed the ring."""

    def __init__(self, spectra: Spectra, max_drift_hz_s: float, changed: Callable[[], None]) -> None:
        self.spectra, self._max_drift_hz_s, self._changed = spectra, max_drift_hz_s, changed
        # Those that a later burst may still change.
        self.bursts: list[FoundBurst] = []

    def neighbours(self, a: Peak, b: Peak, reach_hz: float = NEIGHBOUR_HZ) -> bool:
        """Whether two peaks' bursts overlap in time and lie within `reach_hz` of each other."""
        return abs(a.frame - b.frame) <= OVERLAP_FRAMES and abs(a.bin - b.bin) * self.spectra.bin_hz < reach_hz

    def _masked(self, peak: Peak) -> list[FoundBurst]:
        return [
            burst
            for burst in self.bursts
            if not burst.demodulation.message
            and self.neighbours(burst.peak, peak, NEIGHBOUR_HZ / 2)
            and peak.power > MASKING_RATIO * burst.peak.power
        ]

    def cancel(self, peak: Peak) -> FoundBurst | None:
        """Demodulates and cancels the burst at a peak. Undecoded candidates that it masks are restored first."""
        for old in (masked := self._masked(peak)):
            self.bursts.remove(old)
            self._subtract(old.model._replace(bins=-old.model.bins), old)
        # A burst that began before the stream did peaks later in it than a whole one would.
        anchors = [peak, peak._replace(frame=0)] if 0 < peak.frame <= OPENING_FRAMES else [peak]
        found = list(filter(None, map(self._demodulate, anchors)))
        best = max(
            found, key=lambda burst: (bool(burst.demodulation.message), burst.demodulation.evidence), default=None
        )
        strong = best and best.demodulation.cn0_dbhz > STRONG_DBHZ
        for burst in [*filter(None, [best]), *(() if strong else masked)]:
            self._subtract(burst.model, burst)
            self.bursts.append(burst)
        return best

    def _demodulate(self, peak: Peak) -> FoundBurst | None:
        first_hop = peak.frame - HOPS_BEFORE
        steps = to_samples(self.spectra.cut(first_hop, HOPS, peak.bin, 3 * _NARROW_HOP))
        steps[: max(-first_hop, 0) * _NARROW_HOP] = 0
        latest = HOPS * _NARROW_HOP - round((LENGTH / RATE_HZ - _LEAD_S) / STEP_S) - 1
        reach_hz = 4.0 + self._max_drift_hz_s / 15
        found = carrier.search(steps, round(_LEAD_S / STEP_S), latest, reach_hz, self._max_drift_hz_s)
        if found.score < _MIN_CARRIER_SCORE:
            return None
        skip = round((found.start_s - _LEAD_S) * RATE_HZ)
        found = found._replace(start_s=_LEAD_S)
        samples = self.wide(first_hop, skip, peak.bin)
        if not (demodulation := demodulate(samples, found)):
            return None
        # The carrier's start is a poor guide if the stream began during it, or if it is too long or short.
        if demodulation.message and abs(late_s := demodulation.time_s - REFERENCE_S) > TIMING_REACH_S:
            moved = min(max(skip + round(late_s * RATE_HZ), 0), HOPS * WIDE_HOP - LENGTH)
            centred = self.wide(first_hop, moved, peak.bin)
            carried = found._replace(start_s=_LEAD_S + late_s - (moved - skip) / RATE_HZ)
            if (again := demodulate(centred, carried)) and again.message:
                skip, samples, found, demodulation = moved, centred, carried, again
        return FoundBurst(peak, skip, found, demodulation, self._model(peak, skip, samples, demodulation), samples)

    def refit_neighbours(self, newest: FoundBurst) -> None:
        """Demodulates colliding bursts again in turn, each with the latest estimates of the others cancelled."""
        group = [burst for burst in self.bursts if self.neighbours(burst.peak, newest.peak)]
        older = [burst for burst in group if burst is not newest]
        for _ in range(_REFIT_ROUNDS if older else 0):
            if max(map(self._refit, older)) < 0.3 and newest.demodulation.message:
                break
            if self._refit(newest) < 0.3:
                break

    def _refit(self, burst: FoundBurst) -> float:
        samples = self.own_samples(burst)
        old = burst.demodulation
        new = demodulate(samples, burst.found._replace(start_s=old.time_s - 0.22))
        if not new:
            return 0.0
        model = self._model(burst.peak, burst.skip, samples, new)
        self._subtract(model._replace(bins=model.bins - burst.model.bins), burst)
        burst.demodulation, burst.model = new, model
        return new.cn0_dbhz - old.cn0_dbhz + (new.message != old.message)

    def wide(
        self, first_hop: int, skip: int, centre_bin: int, own: Patch | None = None, tones: bool = False
    ) -> Samples:
        """A snippet's samples from the ring buffer, with the cancelled model `own` added back."""
        patch = self.spectra.cut(first_hop, HOPS, centre_bin, 3 * WIDE_HOP)
        if not tones:
            self.spectra.silence_tones(patch)
        if own:
            patch.bins[:] += own.bins
        samples = to_samples(patch)
        samples[: max(-first_hop, 0) * WIDE_HOP] = 0
        return samples[skip : skip + LENGTH]

    def own_samples(self, burst: FoundBurst) -> Samples:
        """A burst's snippet, with every other burst cancelled."""
        if burst.samples is None:
            burst.samples = self.wide(burst.model.first_frame, burst.skip, burst.peak.bin, burst.model)
        return burst.samples

    def _subtract(self, patch: Patch, owner: FoundBurst) -> None:
        self.spectra.subtract(patch)
        self._changed()
        for burst in self.bursts:
            # A faint find with no other message may be what this burst's model missed, which its snippet must keep.
            own = (
                owner.demodulation.message in (None, burst.demodulation.message)
                and owner.peak.power < _OWN_SHARE * burst.peak.power
            )
            if burst is not owner and not own and self.neighbours(burst.peak, owner.peak, SNIPPET_REACH_HZ):
                burst.samples = None

    def _model(self, peak: Peak, skip: int, samples: Samples, demodulation: Demodulation) -> Patch:
        model = np.zeros(HOPS * WIDE_HOP, np.complex64)
        model[skip : skip + LENGTH] = rebuild(samples, demodulation)
        return to_patch(model, peak.frame - HOPS_BEFORE, peak.bin, 3 * WIDE_HOP)
