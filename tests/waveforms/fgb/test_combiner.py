import numpy as np

from meolut.acquisition.finder import BurstFinder
from meolut.beacon import fgb
from meolut.beacon.fgb import decoder
from meolut.waveforms.fgb import combiner, modulation

# Two valid messages that differ in only seven bits.
SENT, NEIGHBOUR = "54C7A00E6400070D85ACC0", "56C7A44F2400071D8DCCC0"
RATE_HZ = 12_000


def levels(message):
    return 2.0 * fgb.from_hex(message).bits()[: fgb.SHORT_BITS] - 1


def received(bit_levels, seed):
    """The one snippet that a burst at 31 dB-Hz gives."""
    burst = modulation.envelope(bit_levels, modulation.Shape(), -0.6, RATE_HZ, RATE_HZ)
    noise = np.random.default_rng(seed).standard_normal(2 * RATE_HZ, np.float32).view(np.complex64)
    finder = BurstFinder(RATE_HZ, 0, 0.0, (-500, 500))
    samples = (noise + burst * np.sqrt(2 * 10**3.1 / RATE_HZ)).astype(np.complex64)
    (snippet,) = *finder.feed(samples), *finder.finish()
    return combiner.DerotatedSnippet(snippet, snippet.demodulation)


def test_a_copy_that_decodes_narrowly_to_another_beacon_is_outvoted():
    right = [received(levels(SENT), seed) for seed in (100, 101)]
    blurred = (received(0.45 * levels(SENT) + 0.55 * levels(NEIGHBOUR), seed) for seed in range(40))
    wrong = [each for each in blurred if (each.demodulation.message or "")[:20] == NEIGHBOUR[:20]]
    words = fgb.from_hex(NEIGHBOUR), fgb.from_hex(SENT)
    narrow = [each for each in wrong if decoder.margin(each.soft.frame_llr(), *words) < 25]
    assert len(narrow) > 3
    for copy in narrow:
        for seed, *others in ([copy, *right], [*right, copy]):
            total = combiner.combine(seed, others)
            assert (total.decoded.message[:20], len(total.matches)) == (SENT[:20], 3)


def test_a_second_beacon_with_nearly_the_same_message_is_kept_apart():
    first = received(levels(SENT), 100)
    for seed in range(10):
        total = combiner.combine(received(levels(NEIGHBOUR), seed), [first])
        assert (total.decoded.message[:20], len(total.matches)) == (NEIGHBOUR[:20], 1)
