import platform
import re
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.dsp import dispatch, filter16
from meolut.dsp.ddc import Ddc
from meolut.dsp.tuning import Tuning
from meolut.errors import InputError


def tone(rate_hz, freq_hz, count):
    return np.exp(2j * np.pi * (np.arange(count) * (freq_hz / rate_hz) % 1))


@pytest.mark.parametrize("rate_hz", [56e6, 40e6, 61.44e6, 1.6e6, 1.1e6])
def test_an_if_tone_keeps_its_phase_and_time_in_any_zone(rate_hz):
    samples = np.rint(16384 * tone(rate_hz, 70e6 + 31_234.5, round(rate_hz * 0.02)).real).astype(np.int16)
    ddc = Ddc(rate_hz, 70e6, np.int16)
    out = ddc(samples)
    assert np.abs(out - 0.5 * tone(ddc.rate_hz, 31_234.5, len(out)))[20:].max() < 2e-3


@pytest.mark.parametrize("offset_hz", [140e3, 200e3, 750e3, 810e3, 1590e3, 5e6])
@pytest.mark.parametrize(("kind", "peak"), [(np.float32, 1), (np.int16, 32767)])
def test_aliases_are_rejected(offset_hz, kind, peak):
    out = Ddc(56e6, 70e6, kind)((peak * tone(56e6, 70e6 + offset_hz, 300_000).real).astype(kind))
    assert np.abs(out[20:]).max() < 10 ** (-58 / 20)


@pytest.mark.parametrize(("rate_hz", "shift_hz"), [(56e6, 70e6), (56e6, 1e6), (250e6, 70e6), (1.1e6, 70e6)])
def test_integer_sums_do_not_overflow_on_a_clipped_signal(rate_hz, shift_hz):
    square = np.where(tone(rate_hz, shift_hz, 300_000).real > 0, 32767, -32768).astype(np.int16)
    exact = Ddc(rate_hz, shift_hz, np.float32)(square / np.float32(32768))
    assert np.abs(Ddc(rate_hz, shift_hz, np.int16)(square) - exact).max() < 1e-3


@given(st.lists(st.integers(0, 3000), max_size=12), st.sampled_from([250e3, 2.4e6, 10e6]))
def test_block_sizes_change_nothing(sizes, rate_hz):
    samples = tone(rate_hz, 52e3, 40_000).astype(np.complex64)
    ddc = Ddc(rate_hz, 50e3, np.complex64)
    pieces = np.concatenate([ddc(piece) for piece in np.split(samples, np.cumsum(sizes, dtype=int))])
    assert np.allclose(pieces, Ddc(rate_hz, 50e3, np.complex64)(samples), atol=1e-5)


def test_a_band_on_a_zone_edge_is_refused():
    with pytest.raises(InputError, match="Nyquist"):
        Tuning(1544.1e6, 70e6, 1544.1e6).resolve(35e6, None, False)


def test_a_recording_of_another_band_is_refused():
    with pytest.raises(InputError, match="does not hold"):
        Tuning(1544.9e6).resolve(200e3, 1544.1e6, True)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="no filter is hand-written for it")
@pytest.mark.parametrize("lack", ["processor", "compiler"])
def test_the_portable_filter_takes_over_and_gives_the_same_samples(monkeypatch, lack):
    samples = np.random.default_rng(0).integers(-32768, 32768, 400_000).astype(np.int16)
    assert dispatch.fastest_filter() is not filter16.portable
    fast = Ddc(56e6, 70e6, np.int16)(samples)
    if lack == "processor":
        monkeypatch.setattr(platform, "machine", lambda: "riscv64")
    else:
        monkeypatch.setitem(sys.modules, "meolut.dsp.dot16", None)
    monkeypatch.setattr(dispatch, "fastest_filter", dispatch.fastest_filter.__wrapped__)
    assert dispatch.fastest_filter() is filter16.portable
    assert np.array_equal(Ddc(56e6, 70e6, np.int16)(samples), fast)


def test_the_16_bit_filter_compiles_to_vector_multiply_adds_and_gives_the_exact_sums():
    from meolut.dsp import dot16

    rng, out = np.random.default_rng(4), np.empty(50, np.complex64)
    parts, taps = rng.integers(-32768, 32768, 2000, np.int16), rng.integers(-200, 200, (2, 256), np.int16)
    # A kernel that was read from the cache cannot show its instructions.
    fresh = numba.njit(dot16.fast.py_func)
    fresh(parts, taps, 1.0, 20, out)
    exact = np.array([taps.astype(int) @ parts[20 * k : 20 * k + 256] for k in range(50)], np.float32)
    assert np.array_equal(out.view(np.float32).reshape(-1, 2), exact)
    wanted, least = (r"smlal2?\s+v\d+\.4s", 16) if platform.machine() == "aarch64" else (r"pmaddwd|vpdpwssd", 2)
    assert len(re.findall(wanted, fresh.inspect_asm(fresh.signatures[0]))) >= least
