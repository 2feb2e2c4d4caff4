"""What a search of a recording left out, and why it gave nothing."""

from meolut.acquisition.bands import KNOWN_HZ
from meolut.decoding import Search
from meolut.waveforms.sgb.search import MIN_RATE_HZ

_TRAINING_HZ = (430e6, 440e6)
_SHORTEST_BURST_S, _WHOLE_BURST_HZ = 0.44, 8e3
# Floats may count as 16-bit integers do, and no further.
_IMPOSSIBLE_DBFS = 100.0


def not_searched(search: Search) -> str | None:
    """A remark on what the search left out, or None if the recording could not have held more."""
    if not search.as_iq or search.recording.rate_hz < MIN_RATE_HZ:
        return None
    if search.searched.startswith("only"):
        return f"It was searched in {search.searched}."
    return (
        None
        if search.spread
        else "So long and wide a recording is not searched for the second generation; --offset does that at one place."
    )


def _read(search: Search) -> str:
    recording = search.recording
    origins = {"type": "its metadata", "rate": "its metadata", "centre": "its metadata", **recording.origins}
    center_hz = recording.captures[0].center_hz
    tuned = (
        f"around {center_hz / 1e6:.4f} MHz (from {origins['centre']})"
        if center_hz
        else "with no centre frequency known"
    )
    return (
        f"Read: {recording.count / recording.rate_hz:.1f} s of {recording.encoding.name} (from {origins['type']}) "
        f"at {recording.rate_hz:.10g} samples a second (from {origins['rate']}), {tuned}."
    )


def nothing_found(search: Search) -> str:
    """An explanation of why a search may have found no burst, with what to try."""
    recording, levels = search.recording, search.levels
    duration_s = recording.count / recording.rate_hz
    center_hz = recording.captures[0].center_hz
    generations = "both generations" if search.spread else "the first generation only"
    ways = [f"as radio samples, {search.searched}, for {generations}"] * search.as_iq
    ways += ["as FM audio, for the first generation"] * bool(search.as_audio or search.mono)
    level_dbfs = levels.level_dbfs
    off_band = bool(
        center_hz
        and not _TRAINING_HZ[0] < center_hz < _TRAINING_HZ[1]
        and all(abs(center_hz - hz) > recording.rate_hz / 2 + 50e3 for hz in KNOWN_HZ)
    )
    wrong_type = level_dbfs is not None and level_dbfs > _IMPOSSIBLE_DBFS
    causes = {
        "No radio gives such a level: the sample type or alignment is wrong. Check --format.": wrong_type,
        "The recording is silent. Check the input that was recorded.": level_dbfs is None,
        "It is shorter than one burst: it is cut short, or its rate is wrong. Check --rate.": duration_s
        < _SHORTEST_BURST_S,
        "Its rate is too low to hold a burst, and so probably wrong. Check --rate.": recording.rate_hz
        < _WHOLE_BURST_HZ,
        "It holds neither 406.0 to 406.1 MHz nor a known downlink. Retune.": off_band,
        f"{search.undecoded} possible bursts, up to {search.undecoded_dbhz:.0f} dB-Hz, could not be decoded. "
        "One antenna needs about 30 dB-Hz.": search.undecoded > 0,
        f"{levels.clipped_share:.0%} of the samples are at full scale. Lower the gain.": levels.clipped_share > 0.02,
        "The level is very low. Raise the gain, or check --format.": level_dbfs is not None and level_dbfs < -70,
        f"A second-generation burst needs {MIN_RATE_HZ / 1e3:g} kS/s or more.": search.as_iq
        and recording.rate_hz < MIN_RATE_HZ,
        "A beacon sends every 50 s, so a recording this short can miss it.": duration_s < 55,
        "The sample rate or type may be wrong. Check --rate and --format.": not recording.may_be_audio,
        "Audio must come from an FM receiver on the beacon's channel, with the squelch open.": search.as_audio,
        "The antenna may see no beacon, or too weak a one.": True,
    }
    return "\n".join(
        [
            f"No burst was decoded in {recording.path}.",
            _read(search),
            f"Searched: {'; and '.join(ways)}.",
            f"Signal level: {'none' if level_dbfs is None else f'{level_dbfs:.0f} dB of full scale'}.",
            "Likely causes:",
            *(f"- {text}" for text, applies in causes.items() if applies),
        ]
    )
