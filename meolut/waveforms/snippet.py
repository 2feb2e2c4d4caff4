"""A short piece of narrow baseband around one burst, and what one antenna made of it."""

from dataclasses import dataclass

from meolut.arrays import Floats, Samples


@dataclass(frozen=True)
class Demodulation:
    """Times count from the snippet's first sample, and frequencies from its centre."""

    # The burst's instant: the end of bit 24, or the start of the first chip.
    time_s: float
    bit_s: float
    offset_hz: float
    # The carrier's phase at the middle of each step.
    phase_rad: Floats
    amplitude: float
    deviation_rad: float
    cn0_dbhz: float
    # Log-likelihood of a modulated burst against a bare carrier.
    evidence: float
    # log(P(1) / P(0)) for each bit; zero for those that a short burst does not send.
    llr: Floats
    # The bits came out inverted, or Q did, as they do from a mirrored spectrum.
    mirrored: bool
    # If this antenna could decode it alone.
    message: str | None
    self_test: bool
    corrected_bits: int
    doubt: float


@dataclass(frozen=True)
class Snippet:
    time_ns: int
    center_hz: float
    samples: Samples
    demodulation: Demodulation | None = None
    generation: int = 1
