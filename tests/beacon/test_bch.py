import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.beacon import fgb
from meolut.beacon.bch import BCH1, BCH2, BCH_SGB
from meolut.beacon.soft import likeliest
from meolut.beacon.word import Word

codes = pytest.mark.parametrize("code", [BCH1, BCH2, BCH_SGB])


def codeword(code, value):
    word = Word(250, value)
    code.seal(word)
    return word


def test_parity_of_the_standards_example():
    word = fgb.from_hex("56E6804002202008000000")
    BCH1.seal(word)
    assert word.has(86, "001011001010101001001")


@codes
@given(value=st.integers(0, 2**250 - 1), data=st.data())
def test_corrects_up_to_its_limit(code, value, data):
    sent = codeword(code, value)
    places = data.draw(st.sets(st.integers(code.first, code.last), max_size=code.correctable))
    received = Word(250, sent.value ^ sum(1 << 250 - place for place in places))
    assert code.correct(received) == len(places)
    assert received == sent


@codes
@given(value=st.integers(0, 2**250 - 1), data=st.data())
def test_soft_decoding_corrects_more_when_the_errors_are_doubtful(code, value, data):
    bits = codeword(code, value).bits()[code.first - 1 : code.last]
    count = 2 * code.correctable
    places = list(data.draw(st.sets(st.integers(0, len(bits) - 1), min_size=count, max_size=count)))
    llr = 8.0 * (2.0 * bits - 1)
    llr[places] *= -0.1
    assert np.array_equal(likeliest(code, llr).words[0], bits)


def test_odds_of_random_bits_average_one():
    rng = np.random.default_rng(1)
    found = [likeliest(BCH2, rng.normal(0, 1.5, 38)) for _ in range(300)]
    assert np.mean([sum(f.odds) + f.unlisted_odds for f in found]) == pytest.approx(1, abs=0.15)
