"""Why a recording gave nothing."""

from meolut.acquisition.bands import KNOWN_HZ
from meolut.acquisition.decoding import Search

_TRAINING_HZ = (430e6, 440e6)


def nothing_found(search: Search) -> str:
    recording, levels = search.recording, search.levels
    duration_s, center_hz = recording.count / recording.rate_hz, recording.captures[0].center_hz
    ways = [f"as radio samples, {search.searched}"] * search.as_iq + ["as FM audio"] * search.as_audio
    tuned = f" around {center_hz / 1e6:.4f} MHz" if center_hz else ""
    level_dbfs = levels.level_dbfs
    off_band = bool(
        center_hz
        and not _TRAINING_HZ[0] < center_hz < _TRAINING_HZ[1]
        and all(abs(center_hz - hz) > recording.rate_hz / 2 + 50e3 for hz in KNOWN_HZ)
    )
    causes = {
        "The recording is silent. Check the input that was recorded.": level_dbfs is None,
        "It holds neither 406.0 to 406.1 MHz nor a known downlink. Retune.": off_band,
        f"{search.undecoded} possible bursts, up to {search.undecoded_dbhz:.0f} dB-Hz, could not be decoded. "
        "One antenna needs about 30 dB-Hz.": search.undecoded > 0,
        f"{levels.clipped_share:.0%} of the samples are at full scale. Lower the gain.": levels.clipped_share > 0.02,
        "The level is very low. Raise the gain.": level_dbfs is not None and level_dbfs < -70,
        "A beacon sends every 50 s, so a recording this short can miss it.": duration_s < 55,
        "The sample rate or type may be wrong. Check --rate and --format.": not recording.may_be_audio,
        "Audio must come from an FM receiver on the beacon's channel, with the squelch open.": search.as_audio,
        "The antenna may see no beacon, or too weak a one.": True,
    }
    return "\n".join(
        [
            f"No burst was decoded in {recording.path}.",
            f"Searched: {duration_s:.1f} s of {recording.encoding.name} at {recording.rate_hz:g} samples a second"
            f"{tuned}, {', and '.join(ways)}.",
            f"Signal level: {'none' if level_dbfs is None else f'{level_dbfs:.0f} dB of full scale'}.",
            "Likely causes:",
            *(f"- {text}" for text, applies in causes.items() if applies),
        ]
    )
