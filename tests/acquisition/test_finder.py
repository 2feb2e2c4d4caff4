import numpy as np
import pytest

from meolut.acquisition.finder import BurstFinder
from tests.signals import LONG, OTHER, SHORT, burst, find, messages, noise

RATE = 50e3


@pytest.mark.parametrize("message", [LONG, SHORT])
@pytest.mark.parametrize("bit_rate", [396.0, 404.0])
@pytest.mark.parametrize("self_test", [False, True])
@pytest.mark.parametrize("mirrored", [False, True])
def test_decodes_every_kind_of_frame(message, bit_rate, self_test, mirrored):
    samples = noise(RATE, 1.2) + burst(RATE, 1.2, message, 0.53, 7003.0, 35, self_test, bit_s=1 / bit_rate)
    (snippet,) = find(samples.conj() if mirrored else samples, RATE)
    found = snippet.demodulation
    assert (found.message, found.self_test, found.mirrored) == (message, self_test, mirrored)
    assert snippet.time_ns / 1e9 + found.time_s == pytest.approx(0.53, abs=1e-4)
    assert snippet.center_hz + found.offset_hz == pytest.approx(-7003 if mirrored else 7003, abs=0.3)
    assert 1 / found.bit_s == pytest.approx(bit_rate, abs=0.2)
    assert found.cn0_dbhz == pytest.approx(35, abs=1.2)


@pytest.mark.parametrize("rate_hz", [12e3, 44_100.0, 110_250.0, 33_333.3])
def test_time_holds_at_any_rate(rate_hz):
    (snippet,) = find(noise(rate_hz, 6) + burst(rate_hz, 6, time_s=5.4, offset_hz=-900, cn0_dbhz=45), rate_hz)
    assert snippet.time_ns / 1e9 + snippet.demodulation.time_s == pytest.approx(5.4, abs=6e-5)


def test_block_size_changes_nothing():
    samples = noise(RATE, 2) + burst(RATE, 2) + burst(RATE, 2, OTHER, 0.7, 900)
    whole, in_blocks = find(samples, RATE), find(samples, RATE, block=777)
    assert len(whole) == 2
    for a, b in zip(whole, in_blocks, strict=True):
        assert np.array_equal(a.samples, b.samples)


def test_noise_floor_need_not_be_flat_or_steady():
    tilt = 10 ** (np.fft.fftfreq(150_000) * 1.0)
    floor = np.fft.ifft(np.fft.fft(noise(RATE, 3)) * tilt).astype(np.complex64)
    floor[75_000:] *= 3
    samples = floor + burst(RATE, 3, LONG, 0.6, -20e3, 28) + burst(RATE, 3, OTHER, 2.3, 20e3, 53)
    assert messages(find(samples, RATE)) == sorted([LONG, OTHER])


def test_a_burst_may_have_lost_most_of_its_carrier():
    assert messages(find(noise(RATE, 1) + burst(RATE, 1, time_s=0.09), RATE)) == [LONG]


def test_noise_and_silence_give_nothing():
    assert find(noise(RATE, 10), RATE) == []
    assert find(np.zeros(50_000, np.complex64), RATE) == []


@pytest.mark.parametrize(
    ("later_s", "apart_hz", "cn0_dbhz", "waits"),
    [
        (0.65, 500, 50, False),
        (0.3, 30e3, 40, False),
        (0.25, 3e3, 40, True),
        (0.45, 300, 40, True),
        (0.34, 3e3, 40, False),
        (0.34, 3e3, 50, True),
    ],
)
def test_a_burst_waits_only_for_one_that_disturbs_it(later_s, apart_hz, cn0_dbhz, waits):
    rate_hz, finder = 100e3, BurstFinder(100e3, 0, 0.0, (-45e3, 45e3))
    later = burst(rate_hz, 3, OTHER, 0.87 + later_s, apart_hz, cn0_dbhz)
    samples = noise(rate_hz, 3) + burst(rate_hz, 3, LONG, 0.87) + later
    # The first ends at about 1.2 s.
    early = finder.feed(samples[:160_000])
    assert messages(early) == [LONG] * (not waits)
    assert messages([*early, *finder.feed(samples[160_000:]), *finder.finish()]) == sorted([LONG, OTHER])


@pytest.mark.parametrize(("apart_hz", "waits"), [(30e3, False), (1e3, True)])
def test_an_undecoded_burst_waits_only_for_a_neighbour(apart_hz, waits):
    rate_hz, finder = 100e3, BurstFinder(100e3, 0, 0.0, (-45e3, 45e3))
    garbled = burst(rate_hz, 3, LONG[:5] + "5A3C96" + LONG[11:], 0.9)
    samples = noise(rate_hz, 3) + garbled + burst(rate_hz, 3, OTHER, 1.35, apart_hz)
    assert [each.demodulation.message for each in finder.feed(samples[:160_000])] == [None] * (not waits)
