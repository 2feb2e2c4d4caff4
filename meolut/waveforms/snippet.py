"""A short piece of narrow baseband around one burst, and its demodulation by one antenna."""

from dataclasses import dataclass

from meolut.arrays import Floats, Samples


@dataclass(frozen=True)
class Demodulation:
    """One antenna's demodulation of a burst.

    Times count from the snippet's first sample, and frequencies from its centre.
    """

    # The reference epoch: the end of bit 24, or the start of the first chip.
    time_s: float
    bit_s: float
    offset_hz: float
    # The carrier's phase at the middle of each step.
    phase_rad: Floats
    amplitude: float
    deviation_rad: float
    cn0_dbhz: float
    # The detection statistic: the log likelihood ratio of a modulated burst against a bare carrier.
    evidence: float
    # log(P(1) / P(0)) for each bit; zero for those that a short burst does not send.
    llr: Floats
    # The bits came out inverted, or Q did, as they do from a mirrored spectrum.
    mirrored: bool
    # The message, if this antenna could decode it alone.
    message: str | None
    self_test: bool
    corrected_bits: int
    # The probability that a protected bit is wrong. These fields' names are part of the wire format.
    doubt: float


@dataclass(frozen=True)
class Snippet:
    """Baseband around one burst. `time_ns` is the time of its first sample, and `center_hz` the frequency at 0 Hz."""

    time_ns: int
    center_hz: float
    samples: Samples
    demodulation: Demodulation | None = None
    generation: int = 1
