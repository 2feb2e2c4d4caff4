"""All that the services need to know of a generation of beacons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from meolut.arrays import Array, Floats, Samples
from meolut.dsp.chirp import Aperture, Roughness
from meolut.records import Reading
from meolut.waveforms.snippet import Demodulation, Snippet


class DecodedMessage(Protocol):
    """A message that the decoder accepts."""

    @property
    def message(self) -> str:
        """The corrected message in hexadecimal."""

    @property
    def hex_id(self) -> str:
        """The beacon's ID."""

    @property
    def self_test(self) -> bool:
        """Whether the burst is a self-test."""

    @property
    def corrected_bits(self) -> int:
        """How many bits the decoder corrected."""

    @property
    def doubt(self) -> float:
        """The probability that a protected bit is wrong. It is named after the record's key."""


@dataclass(eq=False)
class DemodulatedSnippet:
    """One antenna's snippet of a burst."""

    snippet: Snippet
    demodulation: Demodulation


@dataclass(frozen=True)
class Match:
    """A snippet lined up with a burst's bits."""

    demodulated: DemodulatedSnippet
    time_s: float
    # Its spectrum is the wrong way round, so its frequency means nothing.
    mirrored: bool
    llr: Floats
    # Log-odds that it holds these very bits and not random ones.
    agreement: float
    weight: float


@dataclass(frozen=True)
class Combination:
    """Several snippets of one burst, with the soft bits and the message of their sum."""

    matches: list[Match]
    decoded: DecodedMessage | None
    # The soft bits, which are saturated where the BCH code has verified a bit.
    llr: Floats
    bit_s: float
    evidence: float
    # Their sum, if later bursts of the beacon can be added to it.
    total: DemodulatedSnippet | None = None
    # More antennas could give the message, or the rest of it.
    incomplete: bool = False
    # The message is another burst's, which these snippets fit.
    matched: bool = False


@dataclass(frozen=True)
class MatchedCopy:
    """A matched snippet, with the frequency rate and the delay rate that geometry predicts for its path."""

    demodulated: DemodulatedSnippet
    time_s: float
    drift_hz_s: float = 0.0
    # The path makes the burst longer by this fraction.
    delay_rate: float = 0.0


class FrequencyRate(NamedTuple):
    """The rate of change of a copy's frequency on the ground, with its roughness."""

    # The time from the reference epoch to the middle of the burst.
    middle_s: float
    rate_hz_s: float
    rate_sigma_hz_s: float
    roughness: Roughness
    # The copy times its replica, block by block.
    aperture: Aperture
    products: Array


class Arrival(NamedTuple):
    """A copy's measured time from the snippet's start, and its frequency from the snippet's centre.

    The time is that of the reference epoch. The frequency is at the burst's middle if `frequency_rate` is given, and
    otherwise at the reference epoch.
    """

    time_s: float
    offset_hz: float
    time_sigma_s: float
    offset_sigma_hz: float
    cn0_dbhz: float
    frequency_rate: FrequencyRate | None = None


class Narrowed(NamedTuple):
    """A copy for the CAF map: `samples` hold the snippet's `time_s` at `lead_s`, and its `offset_hz` at 0 Hz."""

    time_s: float
    offset_hz: float
    lead_s: float
    rate_hz: float
    samples: Samples


class Format(NamedTuple):
    """The dimensions of one generation's snippets and demodulations."""

    rate_hz: int
    length: int
    # Where the reference epoch should lie in a snippet, and how many bits come before it.
    reference_s: float
    lead_bits: int
    bit_s: float
    bits: int
    phases: int


class Generation(Protocol):
    """The signal processing of one generation of beacons."""

    format: Format

    def demodulated(self, snippet: Snippet, demodulation: Demodulation) -> DemodulatedSnippet:
        """A snippet and its demodulation, in the form that this generation's other methods take."""

    def combine(self, seed: DemodulatedSnippet, others: Sequence[DemodulatedSnippet]) -> Combination:
        """Adds to the seed every snippet whose soft bits agree, and decodes the sum."""

    def demodulate_jointly(
        self, found: Sequence[DemodulatedSnippet], cuts: Sequence[tuple[Snippet, float]]
    ) -> Combination | None:
        """Demodulates jointly a burst that `combine` could not decode in full.

        Each cut comes with its search range in hertz.
        """

    def repeat(self, earlier: DemodulatedSnippet, now: Combination) -> Combination | None:
        """The combination `now` with an earlier burst's sum added, or None if they are not one beacon's."""

    def recover(self, snippet: Snippet, known: Combination, reach_hz: float) -> Match | None:
        """Looks for a decoded burst in a snippet where the antenna itself found nothing."""

    def copies_in(self, snippet: Snippet, known: Combination) -> list[Match]:
        """Every copy of a decoded burst that a more sensitive search finds in one of its snippets."""

    def measure(self, copies: Sequence[MatchedCopy], known: Combination, estimator: str) -> tuple[list[Arrival], float]:
        """Each copy's time and frequency of arrival, and the burst's bit length."""

    def readings(self, match: Match, known: Combination) -> list[Reading]:
        """The properties of the waveform that a beacon tester would measure."""

    def narrow(self, copies: Sequence[MatchedCopy], known: Combination) -> list[Narrowed]:
        """Each copy as a narrow-band signal for the CAF map."""
