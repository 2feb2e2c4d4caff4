import json

import numpy as np
import pytest

from meolut.acquisition.finder import BurstFinder
from meolut.recordings import open_recording
from meolut.waveforms.fgb.audio import AudioFinder
from tests.signals import LONG, burst, find, messages, noise


def starts(samples, rate_hz, count):
    """Over one hop, each with a shift in frequency of its own."""
    rng = np.random.default_rng(count)
    for cut in (np.arange(count) * 0.08 * rate_hz / count).astype(int):
        shift = np.exp(2j * np.pi * rng.uniform(-30, 30) * np.arange(len(samples) - cut) / rate_hz)
        yield cut / rate_hz, (samples[cut:] * shift).astype(np.complex64), samples[cut:]


@pytest.mark.parametrize("count", [3, pytest.param(16, marks=pytest.mark.long)])
def test_real_recordings_give_the_same_bursts_from_any_start(shared, count):
    missed = []
    for entry in json.loads((shared / "recordings" / "manifest.json").read_text())["recordings"]:
        recording = open_recording(shared / "recordings" / entry["file"], rate_hz=entry["sample_rate"])
        rate_hz, samples = recording.rate_hz, np.concatenate(list(recording.blocks(recording.captures[0])))[:, 0]
        for cut_s, shifted, plain in starts(samples, rate_hz, count):
            if entry["kind"] == "iq":
                finder = BurstFinder(rate_hz, 0, 0.0, (-rate_hz / 2, rate_hz / 2), max_drift_hz_s=120)
                found = messages([*finder.feed(shifted), *finder.finish()])
            else:
                audio = AudioFinder(rate_hz)
                found = [heard.decoded.message for heard in (*audio.feed(plain.real), *audio.finish())]
            # A weak burst's second field comes and goes with the noise.
            wanted = [
                s["hex"][:22] for s in entry["expected"] if s["generation"] == 1 and s["first_bit_s"] > cut_s + 0.03
            ]
            missed += [(entry["file"], cut_s, text) for text in wanted if text not in {m[:22] for m in found}]
    assert missed == []


def test_a_carrier_s_skirt_does_not_hide_it():
    for index, time_s in enumerate(np.arange(0.9, 0.98, 0.002)):
        samples = noise(2e4, 1.6, index) + burst(2e4, 1.6, LONG, time_s, 100 + 0.7 * index, 45)
        finder = BurstFinder(2e4, 0, 0.0, (-5e3, 5e3), max_drift_hz_s=120)
        assert messages([*finder.feed(samples), *finder.finish()]) == [LONG]


@pytest.mark.parametrize("carrier_left_s", [0.01, 0.03, 0.06, 0.1])
def test_a_burst_that_began_before_the_stream_is_found_at_its_own_frequency(carrier_left_s):
    (snippet,) = [
        s
        for s in find(noise(2e4, 1) + burst(2e4, 1, LONG, 0.06 + carrier_left_s, 500, 48), 2e4)
        if s.demodulation.message
    ]
    assert snippet.center_hz + snippet.demodulation.offset_hz == pytest.approx(500, abs=1)
