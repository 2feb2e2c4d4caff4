"""From soft bits to a first-generation message, accepted only if it is very probably right.

BCH alone is no validation: 4 % of random words pass BCH-1. Every reading of the frame (where it starts,
which sync word, which codeword) gets its odds, as does "this is no message at all", and the best reading
must outweigh all the others together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meolut.arrays import Bits, Floats
from meolut.beacon import fgb
from meolut.beacon.bch import BCH1, BCH2, Code
from meolut.beacon.soft import Codewords, likeliest
from meolut.beacon.word import Word

# The greatest error probability with which each field is accepted. The mean over accepted messages is far lower.
# Refusing the second field still leaves the beacon's ID, so its limit is stricter.
_MAX_ERROR_PROBABILITY, _MAX_SECOND_ERROR_PROBABILITY = 1e-3, 4e-4
# Prior odds that the bits are garbled in a way that their soft values do not show.
_GARBLED_FIRST, _GARBLED_SECOND = 3e-3, 3e-3
# Prior odds that the signal is no burst at all, until its sync bits say otherwise; and how far one of those is trusted.
_NO_BURST, _MAX_SYNC_LLR = 0.3, 5.0
# The odds of garbled bits where a tone beats with the carrier, which makes their errors periodic and not independent.
_GARBLED_BY_TONE = 30.0
# Prior odds of each departure from the standard, such as an unassigned country.
_ODDITY = 0.03
# The mean of that weight over random codewords.
_RANDOM_WEIGHT = 0.2
# The search ends if so many framings have given no message. If they have, all the others are weighed against it.
_MAX_FRAMINGS = 6
# A field is taken to have changed if another is this much likelier.
_CHANGE_NATS = 7.0
# No single bit is trusted further: a click or a collision can flip any of them.
_MAX_LLR = 14.0
# Bits 107 to 112 of a short message have no parity; without an emergency code the last four are mostly 0.
_QUIET_TAIL_NATS = 2.5
# For a bit that most beacons send alike.
_USUAL_NATS = 3.0
# The normal and the self-test sync word, as levels of -1 and 1.
SYNC_LEVELS = np.array([2.0 * Word(fgb.SYNC_BITS, sync).bits() - 1 for sync in (fgb.NORMAL_SYNC, fgb.SELF_TEST_SYNC)])


@dataclass(frozen=True)
class Framing:
    """One way to cut a burst into bits."""

    llr: Floats
    self_test: bool
    # Relative to the other framings, with the data taken as random bits.
    log_likelihood: float = 0.0
    # For the signal going on after bit 112.
    long_log_odds: float = np.inf


@dataclass(frozen=True)
class FgbMessage:
    """A first-generation message that the decoder has accepted."""

    word: Word
    # 112 if the message is short, or if its second field could not be trusted.
    bit_count: int
    framing: int
    corrected_bits: int
    # The probability that a protected bit is wrong.
    doubt: float

    @property
    def message(self) -> str:
        """The message from bit 25, in hexadecimal."""
        return self.word.hex(25, self.bit_count)

    @property
    def self_test(self) -> bool:
        """Whether it has the self-test sync word."""
        return self.word.get(1, fgb.SYNC_BITS) == fgb.SELF_TEST_SYNC

    @property
    def hex_id(self) -> str:
        """The beacon's ID."""
        return fgb.hex_id(self.word)

    @property
    def known_bits(self) -> int:
        """How many leading bits the BCH codes have verified."""
        whole = self.bit_count == fgb.LONG_BITS and not fgb.is_orbitography(self.word)
        return fgb.LONG_BITS if whole else BCH1.last


def _first_field(framings: Sequence[Framing], tonal: bool) -> tuple[int, Word, float] | None:
    """The likeliest framing and its word, with their error probability; or None if that is too high.

    The code is cyclic, so a message that is read a few bits early or late is often another codeword. When interference
    hides the sync bits, the right framing may rank far down the list, and only trying it shows the doubt.
    """
    total, most_odds, searches = 0.0, 0.0, list[tuple[float, Codewords]]()
    top = max(framing.log_likelihood for framing in framings)
    for count, framing in enumerate(framings, 1):
        weight = float(np.exp(framing.log_likelihood - top))
        found = likeliest(BCH1, framing.llr[_span(BCH1)].clip(-_MAX_LLR, _MAX_LLR))
        total += weight * (_garbled_odds(framing) + _GARBLED_BY_TONE * tonal + _RANDOM_WEIGHT * found.unlisted_odds)
        most_odds = max([most_odds, *(weight * odds for odds in found.odds[:1])])
        searches.append((weight, found))
        # Reading the words' fields is slow, and can only lower their odds.
        if count >= min(_MAX_FRAMINGS, len(framings)) and total > _MAX_ERROR_PROBABILITY * (most_odds + total):
            return None
    best_odds, best = 0.0, None
    for index, (framing, (weight, found)) in enumerate(zip(framings, searches, strict=True)):
        received = Word.from_bits(framing.llr > 0)
        for bits, odds in zip(found.words, found.odds, strict=True):
            if odds < 1e-7 * found.odds[0]:
                break
            word = _with(received, BCH1, bits)
            odds *= weight * _first_field_prior(word, framing)
            total += odds
            if odds > best_odds:
                best_odds, best = odds, (index, word)
    doubt = 1 - best_odds / total
    return (*best, doubt) if best and doubt <= _MAX_ERROR_PROBABILITY else None


def decode(framings: Sequence[Framing], tonal: bool = False) -> FgbMessage | None:
    """The most probable message among those framings, or None if its error probability is too high.

    The framings come likeliest first. `tonal` says that most of the noise is one tone.
    """
    if not (found := _first_field(framings, tonal)):
        return None
    index, word, doubt = found
    llr = framings[index].llr.clip(-_MAX_LLR, _MAX_LLR)
    word.put(1, fgb.SYNC_BITS, fgb.SELF_TEST_SYNC if framings[index].self_test else fgb.NORMAL_SYNC)
    bit_count = fgb.SHORT_BITS
    if not fgb.is_long(word):
        if word.has(26, "1") and not fgb.is_orbitography(word) and llr[106] < 0:
            word.put(109, 112, Word.from_bits(llr[108:112] > _QUIET_TAIL_NATS).value)
    elif framings[index].long_log_odds > 0:
        if fgb.is_orbitography(word):
            bit_count = fgb.LONG_BITS
        elif second := _second_field(word, llr[_span(BCH2)], tonal):
            word = second[0]
            bit_count = fgb.LONG_BITS
            doubt = doubt + second[1]
    corrected = int(np.sum((word.bits() != (llr > 0))[fgb.SYNC_BITS : bit_count]))
    return FgbMessage(word, bit_count, index, corrected, doubt)


def supports(llr: Floats, word: Word, code: Code = BCH1) -> bool:
    """Whether soft bits, which may be too weak to decode, fit that field nearly as well as they fit any codeword."""
    llr = np.clip(llr[_span(code)], -_MAX_LLR, _MAX_LLR)
    rival = likeliest(code, llr).words[0].astype(float)
    return bool(llr @ (rival - word.bits()[_span(code)]) < _CHANGE_NATS)


def margin(llr: Floats, word: Word, rival: Word) -> float:
    """The log-likelihood by which soft bits favour one first field over another."""
    return float(llr[_span(BCH1)].clip(-_MAX_LLR, _MAX_LLR) @ (1.0 * word.bits() - rival.bits())[_span(BCH1)])


def _garbled_odds(framing: Framing) -> float:
    """The odds that the soft bits are no noisy codeword. Bits that contradict the sync word are an interferer's."""
    llr = framing.llr[: fgb.SYNC_BITS].clip(-_MAX_SYNC_LLR, _MAX_SYNC_LLR)
    no_burst = _NO_BURST / float(np.prod(1 + SYNC_LEVELS * np.tanh(llr / 2), axis=1).max()) if llr.any() else 0.0
    return _GARBLED_FIRST + no_burst


def _span(code: Code) -> slice:
    return slice(code.first - 1, code.last)


def _with(word: Word, code: Code, bits: Bits) -> Word:
    result = word.copy()
    result.put(code.first, code.last, Word.from_bits(bits).value)
    return result


def _first_field_prior(word: Word, framing: Framing) -> float:
    # A tone at the bit rate, or silence, reads as the all-zero codeword.
    if word.get(25, 85) == 0:
        return 0.0
    oddities = len(fgb.read(word, BCH1.last).oddities)
    if fgb.is_long(word):
        # Self-tests may stop after bit 112 with the long flag set.
        oddities += framing.long_log_odds < -3 and not framing.self_test
    else:
        oddities += (framing.long_log_odds > 3 and np.isfinite(framing.long_log_odds)) + word.has(26, "0")
    return float(_ODDITY**oddities)


def _second_field(word: Word, llr: Floats, tonal: bool) -> tuple[Word, float] | None:
    """The second field and its error probability, allowing for a beacon that does not keep the layout's fixed bits."""
    prior = np.zeros(len(llr))
    reading = fgb.read(word, BCH1.last)
    for patterns, nats in ((reading.usual, _USUAL_NATS), (reading.expected, 40.0)):
        for first, pattern in patterns.items():
            if first >= BCH2.first:
                prior[first - BCH2.first :][: len(pattern)] = [nats if bit == "1" else -nats for bit in pattern]
    fixed = prior != 0
    # How much better those bits explain what was received than random ones would.
    fit = float(np.prod(1 + np.tanh(prior / 2) * np.tanh(llr / 2)))
    searches: list[tuple[Codewords, float]] = [(likeliest(BCH2, llr), _ODDITY if fixed.any() else 1.0)]
    if fixed.any():
        searches.append((likeliest(BCH2, llr + prior), fit))
    odds_of: dict[int, float] = {}
    total = _GARBLED_SECOND * (1 + 10 * tonal)
    for found, weight in searches:
        total += weight * (found.unlisted_odds + sum(found.odds))
        for bits, odds in zip(found.words[:2], found.odds[:2], strict=True):
            value = _with(word, BCH2, bits).value
            odds_of[value] = odds_of.get(value, 0.0) + weight * odds
    value = max(odds_of, key=odds_of.__getitem__)
    doubt = 1 - odds_of[value] / total
    return (Word(word.length, value), doubt) if doubt <= _MAX_SECOND_ERROR_PROBABILITY else None
