"""Second-generation bursts behind the interface that the services use."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon import sgb
from meolut.dsp.chirp import Aperture
from meolut.records import Reading
from meolut.waveforms.agreement import MIN_AGREEMENT, agreement
from meolut.waveforms.interface import (
    Arrival,
    Combination,
    DemodulatedSnippet,
    Format,
    FrequencyRate,
    Match,
    MatchedCopy,
    Narrowed,
)
from meolut.waveforms.sgb import despreader, recovery, spreading
from meolut.waveforms.sgb.chips import Chip, chip
from meolut.waveforms.sgb.code_search import Hit
from meolut.waveforms.sgb.despreader import BIT_TIMES_S, LENGTH, RATE_HZ, REFERENCE_S, at_delays
from meolut.waveforms.sgb.spreading import ARM_BITS
from meolut.waveforms.snippet import Demodulation, Snippet

_FROM_MIDDLE_S = BIT_TIMES_S - 0.5
_APERTURE = Aperture(BIT_TIMES_S, np.ones(ARM_BITS))
_NUDGE = 0.15
# The code search's peaks that are tried, for one copy and for all of a burst's.
_RECOVERY_TRIES, _COPY_TRIES = 8, 40
_SNAPSHOT_REPEATS = 8


class _Wiped:
    """A copy's correlations with the data and the predicted drift taken off: a bit to a row, a lag to a column."""

    def __init__(self, copy: MatchedCopy, known: Combination) -> None:
        self.copy, burst = copy, copy.demodulated.demodulation
        self.slip = (burst.bit_s * 2 * ARM_BITS - 1) * RATE_HZ
        self.first = round(copy.time_s * RATE_HZ + self.slip / 2)
        self.middle = copy.time_s * RATE_HZ + self.slip / 2 - self.first
        sums = despreader.correlate(
            copy.demodulated.snippet.samples, self.first, burst.offset_hz, burst.self_test, burst.mirrored
        )
        drift = np.exp(-1j * np.pi * copy.drift_hz_s * _FROM_MIDDLE_S**2)
        self.sums: Array = np.einsum("bal,ba->bl", sums, spreading.arm_levels(np.tanh(known.llr / 2))) * drift[:, None]

    def peak(self, nudge: float = 0.0, shape: Chip | None = None) -> Array:
        sums = self.sums @ shape.weights if shape else self.sums
        return at_delays(sums, self.middle + self.slip * _FROM_MIDDLE_S + nudge)


def _track_rad(copy: MatchedCopy) -> Floats:
    """The demodulator's phase, which has no frequency left in it, less what geometry predicts."""
    return np.asarray(copy.demodulated.demodulation.phase_rad - np.pi * copy.drift_hz_s * _FROM_MIDDLE_S**2)


def _agreeing(snippet: Snippet, known: Combination, hits: Iterable[tuple[float, Hit]]) -> Iterator[Match]:
    """The hits whose bits prove to be the known burst's."""
    for start_s, hit in hits:
        burst = despreader.demodulate(snippet.samples, start_s, hit)
        if (odds := agreement(known.llr, burst.llr)) > MIN_AGREEMENT:
            yield Match(DemodulatedSnippet(snippet, burst), burst.time_s, False, burst.llr, odds, 1.0)


class SecondGeneration:
    """The `Generation` of spread-spectrum bursts."""

    format = Format(RATE_HZ, LENGTH, REFERENCE_S, 0, 1 / (2 * ARM_BITS), sgb.BITS, ARM_BITS)

    def demodulated(self, snippet: Snippet, demodulation: Demodulation) -> DemodulatedSnippet:
        """The snippet with its demodulation."""
        return DemodulatedSnippet(snippet, demodulation)

    def combine(self, seed: DemodulatedSnippet, others: Sequence[DemodulatedSnippet]) -> Combination:
        """Adds the soft bits of every snippet that agrees with the seed, and decodes the sum."""
        first = seed.demodulation
        matches = [Match(seed, first.time_s, False, first.llr, np.inf, 1.0)]
        llr = first.llr
        for demodulated in others:
            other = demodulated.demodulation
            differs = other.self_test != first.self_test or len({first.message, other.message} - {None}) > 1
            if not differs and (odds := agreement(llr, other.llr)) > MIN_AGREEMENT:
                matches.append(Match(demodulated, other.time_s, False, other.llr, odds, 1.0))
                llr = llr + other.llr
        if decoded := sgb.decode(llr, first.self_test):
            llr = np.where(sgb.from_hex(decoded.message).bits(), 40.0, -40.0)
        return Combination(
            matches, decoded, llr, first.bit_s, sum(m.demodulated.demodulation.evidence for m in matches)
        )

    def demodulate_jointly(
        self, found: Sequence[DemodulatedSnippet], cuts: Sequence[tuple[Snippet, float]]
    ) -> Combination | None:
        """None, since a spread burst that an antenna missed has no carrier by which to find it."""
        return None

    def readings(self, match: Match, known: Combination) -> list[Reading]:
        """No readings, since none are defined for this generation."""
        return []

    def repeat(self, earlier: DemodulatedSnippet, now: Combination) -> Combination | None:
        """None, since the rotating field and the parity change from burst to burst."""
        return None

    def recover(self, snippet: Snippet, known: Combination, reach_hz: float) -> Match | None:
        """Searches a snippet for a decoded burst: coherently where it is expected, and then anywhere."""
        assert known.decoded
        self_test = known.decoded.self_test
        near = reach_hz <= recovery.COHERENT_REACH_HZ
        expected = recovery.where_expected(snippet.samples, self_test, known.llr) if near else ()
        # A turning aircraft's burst does not add up coherently.
        found = next(_agreeing(snippet, known, expected), None)
        if not found:
            hits = recovery.anywhere(snippet.samples, self_test, _RECOVERY_TRIES)
            found = next(_agreeing(snippet, known, (each for each in hits if abs(each[1].offset_hz) < reach_hz)), None)
        return found

    def copies_in(self, snippet: Snippet, known: Combination) -> list[Match]:
        """Every copy of a decoded burst that the code search finds in a snippet at a lower threshold."""
        assert known.decoded
        return list(_agreeing(snippet, known, recovery.anywhere(snippet.samples, known.decoded.self_test, _COPY_TRIES)))

    def measure(self, copies: Sequence[MatchedCopy], known: Combination, estimator: str) -> tuple[list[Arrival], float]:
        """Each copy's arrival against the replica. Snippets this wide are too noisy to correlate with each other."""
        # What the beacon's own oscillator does to every copy is taken from the strongest.
        wander_rad = _track_rad(max(copies, key=lambda copy: copy.demodulated.demodulation.cn0_dbhz))
        parts = [_Wiped(copy, known) for copy in copies]
        chirps = []
        noises = []
        for part in parts:
            part.sums *= np.exp(-1j * wander_rad)[:, None]
            chirps.append(_APERTURE.fit(part.peak(), _APERTURE.rate_hz_s(_track_rad(part.copy) - wander_rad)))
            part.sums *= np.exp(-1j * chirps[-1].phase_rad(_FROM_MIDDLE_S))[:, None]
            part.sums *= np.exp(-1j * np.angle(part.peak().sum()))
            noises.append(float(np.mean(np.abs(np.diff(part.peak())) ** 2)) / 4 + 1e-8 * abs(part.peak().mean()) ** 2)
        _fit_delays(parts, noises, chip("half_sine"))
        shape = max(
            map(chip, spreading.SHAPES),
            key=lambda shape: sum(p.peak(0, shape).real.sum() ** 2 / n for p, n in zip(parts, noises, strict=True)),
        )
        slip, curvatures = _fit_delays(parts, noises, shape)
        arrivals = []
        roughness = _APERTURE.roughness([part.peak(0, shape) for part in parts])
        for part, chirp, noise, curvature, rough in zip(parts, chirps, noises, curvatures, roughness, strict=True):
            blocks = part.peak(0, shape)
            cn0 = float(blocks.real.mean()) ** 2 / (2 * noise) * ARM_BITS + 1e-30
            sigma_hz = float(np.sqrt(6 / cn0) / (2 * np.pi))
            rate_hz_s = part.copy.drift_hz_s + _APERTURE.rate_hz_s(wander_rad) + chirp.rate_hz_s
            arrivals.append(
                Arrival(
                    (part.first + part.middle - part.slip / 2) / RATE_HZ,
                    part.copy.demodulated.demodulation.offset_hz + chirp.offset_hz,
                    float(np.sqrt(noise * ARM_BITS * shape.bandwidth)) / curvature / RATE_HZ,
                    sigma_hz,
                    float(10 * np.log10(cn0)),
                    FrequencyRate(
                        _APERTURE.middle_s, rate_hz_s, sigma_hz * _APERTURE.rate_sigma_per_hz, rough, _APERTURE, blocks
                    ),
                )
            )
        return arrivals, (1 + slip / RATE_HZ) * self.format.bit_s

    def narrow(self, copies: Sequence[MatchedCopy], known: Combination) -> list[Narrowed]:
        """The despread carrier. It carries FDOA and no TDOA, so the CAF map is coarser than Newton's fix."""
        traces = []
        for copy in copies:
            burst = copy.demodulated.demodulation
            values = _Wiped(copy, known).peak()
            values *= 10 ** (burst.cn0_dbhz / 20) / (np.abs(values).mean() + 1e-30)
            samples = np.repeat(values, _SNAPSHOT_REPEATS).astype(np.complex64)
            traces.append(
                Narrowed(copy.time_s, burst.offset_hz - copy.drift_hz_s / 2, 0.0, ARM_BITS * _SNAPSHOT_REPEATS, samples)
            )
        return traces


def _fit_delays(parts: Sequence[_Wiped], noises: Sequence[float], shape: Chip) -> tuple[float, list[float]]:
    """Newton's method on each copy's delay and the beacon's one chip rate.

    Returns the beacon's slip over the burst in samples, and the curvature of each copy's peak.
    """
    paths = [part.copy.delay_rate * RATE_HZ for part in parts]
    strengths = [abs(part.peak().sum()) ** 2 / noise for part, noise in zip(parts, noises, strict=True)]
    slip = float(np.average([part.slip - path for part, path in zip(parts, paths, strict=True)], weights=strengths))
    curvatures = [1.0] * len(parts)
    for _ in range(2):
        gradient = information = 1e-30
        for index, (part, path, noise) in enumerate(zip(parts, paths, noises, strict=True)):
            part.slip = slip + path
            early, prompt, late = (part.peak(nudge, shape).real for nudge in (-_NUDGE, 0, _NUDGE))
            discriminator, strength = (late - early) / (2 * _NUDGE), abs(prompt.sum()) + 1e-30
            curvatures[index] = max(
                float((2 * prompt - early - late).sum()) / _NUDGE**2, 0.3 * strength * shape.bandwidth
            )
            part.middle += float(np.clip(discriminator.sum() / curvatures[index], -0.5, 0.5))
            gradient += float(discriminator @ _FROM_MIDDLE_S) * strength / noise
            information += curvatures[index] / 12 * strength / noise
        slip += float(np.clip(gradient / information, -0.5, 0.5))
    for part, path in zip(parts, paths, strict=True):
        part.slip = slip + path
    return slip, curvatures
