import numpy as np

from meolut.beacon import fgb
from meolut.beacon.fgb.decoder import Framing, decode

LONG = fgb.encode({"protocol": "std_plb_serial", "country": 227, "tac": 12, "serial": 345, "lat": 1.5, "lon": 2})


def llr_of(message, size=9.0):
    return size * (2.0 * fgb.from_hex(message).bits() - 1)


def test_random_bits_are_not_messages():
    rng = np.random.default_rng(2)
    assert not any(decode([Framing(rng.normal(0, 6, 144), False)]) for _ in range(1500))


def test_a_ruined_second_field_leaves_22_digits():
    llr = llr_of(LONG)
    llr[106:] = np.random.default_rng(3).normal(0, 1, 38)
    assert decode([Framing(llr, False)]).message[:20] == LONG[:20]
    assert len(decode([Framing(llr, False)]).message) == 22


def test_a_self_test_cut_after_bit_112_leaves_22_digits():
    decoded = decode([Framing(llr_of(LONG), True, long_log_odds=-50.0)])
    assert (decoded.message, decoded.self_test) == (LONG[:22], True)


def test_orbitography_stays_whole_and_uncorrected():
    message = fgb.encode({"protocol": "user_orbitography", "country": 227, "clear_text": "TEST"})[:22] + "1234ABCD"
    assert decode([Framing(llr_of(message), False)]).message == message


def test_the_all_zero_codeword_is_refused():
    assert decode([Framing(llr_of("0" * 22), False, long_log_odds=-50.0)]) is None


def test_the_usual_small_offset_settles_a_second_field_that_parity_leaves_open():
    word = fgb.from_hex(LONG)
    word.put(114, 115, 0b11)
    rival, llr = fgb.seal(word), llr_of(LONG)
    differ = llr != llr_of(rival)
    llr[differ] *= 4 / np.abs(llr[differ]).sum()
    assert decode([Framing(llr, False)]).message == LONG


def test_an_older_beacons_large_offset_is_still_decoded():
    word = fgb.from_hex(LONG)
    word.put(114, 118, 29)
    word.put(124, 128, 29)
    message = fgb.seal(word)
    assert decode([Framing(llr_of(message, 5.0), False)]).message == message


def test_a_codeword_behind_a_wrong_sync_word_or_under_a_tone_needs_far_better_odds():
    llr = llr_of(LONG, 2.5)
    assert decode([Framing(llr, False)])
    assert decode([Framing(llr, False)], tonal=True) is None
    llr = llr_of(LONG)
    llr[:24:2] *= -1
    assert decode([Framing(llr, False)]) is None


def test_a_message_read_one_bit_early_is_refused_even_if_the_right_framing_ranks_low():
    """Interference hides the sync bits and both ends of the field, and the code is cyclic."""
    llr = np.pad(llr_of("6A57A0028A00454AD66890", 14.0), 8)
    llr[: 8 + 26] = llr[8 + 104 :] = 0
    shifted = {shift: llr[8 + shift :][:144] for shift in range(-8, 9)}
    early = [Framing(shifted[1], False, 0.0, -6.0)]
    assert decode(early).message != "6A57A0028A00454AD66890"
    others = [Framing(-shifted[shift], False, -1.0, -6.0) for shift in range(2, 8)]
    assert decode([*early, *others, Framing(shifted[0], False, -3.0, -6.0)]) is None
