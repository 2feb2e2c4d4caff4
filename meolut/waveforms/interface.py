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
    def message(self) -> str: ...
    @property
    def hex_id(self) -> str: ...
    @property
    def self_test(self) -> bool: ...
    @property
    def corrected_bits(self) -> int: ...
    @property
    def doubt(self) -> float: ...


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
    """Snippets of one burst, and what they say together."""

    matches: list[Match]
    decoded: DecodedMessage | None
    # Certain where parity vouches for a bit.
    llr: Floats
    bit_s: float
    evidence: float
    # Their sum, if later bursts of the beacon can be added to it.
    total: DemodulatedSnippet | None = None
    # More antennas could give the message, or the rest of it.
    wanting: bool = False
    # The message is another burst's, which these snippets fit.
    matched: bool = False


@dataclass(frozen=True)
class MatchedCopy:
    """A matched snippet, with what geometry says that its path does to the burst."""

    demodulated: DemodulatedSnippet
    time_s: float
    drift_hz_s: float = 0.0
    # The path makes the burst longer by this fraction.
    delay_rate: float = 0.0


class Slope(NamedTuple):
    """How the frequency changes within the burst, on the ground."""

    # From the burst's instant to its middle.
    middle_s: float
    rate_hz_s: float
    rate_sigma_hz_s: float
    roughness: Roughness
    # The copy times its replica, block by block.
    aperture: Aperture
    products: Array


class Arrival(NamedTuple):
    """The burst's instant from the snippet's start, and its frequency from the snippet's centre.

    With a `slope` that is the frequency at the burst's middle, and otherwise at its instant.
    """

    time_s: float
    offset_hz: float
    time_sigma_s: float
    offset_sigma_hz: float
    cn0_dbhz: float
    slope: Slope | None = None


class Narrowed(NamedTuple):
    """A copy for the CAF map: `samples` hold the snippet's `time_s` at `lead_s`, and its `offset_hz` at 0 Hz."""

    time_s: float
    offset_hz: float
    lead_s: float
    rate_hz: float
    samples: Samples


class Format(NamedTuple):
    """Of a snippet and its demodulation."""

    rate_hz: int
    length: int
    # Where the burst's instant is meant to lie, and how many bits come before it.
    reference_s: float
    lead_bits: int
    bit_s: float
    bits: int
    phases: int


class Generation(Protocol):
    format: Format

    def demodulated(self, snippet: Snippet, demodulation: Demodulation) -> DemodulatedSnippet: ...

    def combine(self, seed: DemodulatedSnippet, others: Sequence[DemodulatedSnippet]) -> Combination:
        """Add to the seed every snippet whose soft bits agree, and decode the sum."""

    def deepen(self, found: Sequence[DemodulatedSnippet], cuts: Sequence[tuple[Snippet, float]]) -> Combination | None:
        """Every antenna's share of a burst that `combine` could not decode whole. Each cut has its reach in hertz."""

    def repeat(self, earlier: DemodulatedSnippet, now: Combination) -> Combination | None:
        """`now` with an earlier burst's total added, if they are one beacon's."""

    def recover(self, snippet: Snippet, known: Combination, reach_hz: float) -> Match | None:
        """Look for a decoded burst in a snippet where the antenna itself found nothing."""

    def copies_in(self, snippet: Snippet, known: Combination) -> list[Match]:
        """Every copy of a decoded burst that a more sensitive search finds in one of its snippets."""

    def measure(self, copies: Sequence[MatchedCopy], known: Combination, estimator: str) -> tuple[list[Arrival], float]:
        """Each copy's arrival, and the bit length."""

    def readings(self, match: Match, known: Combination) -> list[Reading]:
        """What a beacon tester would say of it."""

    def narrow(self, copies: Sequence[MatchedCopy], known: Combination) -> list[Narrowed]: ...
