"""The checks of one antenna's samples, which need no beacon: level, losses, noise, tuning and interference."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from meolut.acquisition.monitor import SignalReadings
from meolut.acquisition.noise_rise import AUDIBLE_DB
from meolut.checks.finding import Finding
from meolut.dsp.tuning import HALF_BAND_HZ

_CLIPPED_SHARE, _LEAST_STEPS, _LEAST_DBFS = 0.01, 1.5, -75.0
# A crystal accounts for a ten-thousandth. A source that is out by the last share is not sending in real time.
_LOST_SHARE, _NOT_REAL_TIME = 5e-4, 0.2
_GAPPED_BURSTS = 3
_ENOUGH_S = 4.0
# An antenna whose bursts are this strong hears the satellites, whatever the noise does.
_HEARING_DBHZ = 26.0
# The downlink's Doppler shift takes up 4 kHz, and the search for the second generation the rest.
_TUNING_HZ = 12e3
_BEIDOU_HZ, _GLONASS_HZ = 1544.21e6, 1544.9e6
_RADAR_PER_S, _CARRIER_DBHZ = 20, 32.0
# Carriers count this near a downlink. The copies of a relayed one lie within the second distance of each other.
_NEAR_DOWNLINK_HZ, _DOPPLERS_HZ, _SAME_CARRIER_HZ, _SPUR_HZ = 125e3, 8e3, 100.0, 200.0


class AntennaFacts(NamedTuple):
    """What is known of one antenna, from its front end and from its latest bursts."""

    wide_beam: bool
    level_dbfs: float | None
    clipped_share: float
    rms_steps: float | None
    pulses_per_s: float
    blanked_share: float
    signal: SignalReadings
    # A warning if its stated tuning misses part of the band.
    off_band: str | None
    cn0_dbhz: Sequence[float]
    mirrored: Sequence[bool]
    gaps: Sequence[bool]


def level(facts: AntennaFacts) -> Finding:
    """Whether the samples neither clip nor use too few bits. The value is in dBFS."""
    if facts.level_dbfs is None:
        if facts.signal["seconds"] > 2:
            return Finding(False, None, "the samples are all zero. Check the radio, and the source's `format`")
        return Finding(None, None, "there has not been a second of samples")
    value, words = round(facts.level_dbfs, 1), f"the level is {facts.level_dbfs:.0f} dBFS"
    if facts.clipped_share > _CLIPPED_SHARE:
        return Finding(False, value, f"{words}, and {facts.clipped_share:.0%} of the samples clip. Lower the gain")
    remedy = "Check the amplifier's power, or raise the gain"
    if facts.rms_steps is not None and facts.rms_steps < _LEAST_STEPS:
        return Finding(False, value, f"{words}, which uses too few bits of the converter. {remedy}")
    if facts.level_dbfs < _LEAST_DBFS:
        return Finding(False, value, f"{words}, which is very low. {remedy}")
    return Finding(True, value, f"{words}, with no clipping and enough bits")


def samples(facts: AntennaFacts) -> Finding:
    """Whether all the samples arrive. The value is the share that is lost."""
    share = facts.signal["lost_share"]
    remedy = "Lower the sample rate, use another USB port or a wired network, and close other programs"
    if share is not None and abs(share) > _NOT_REAL_TIME:
        pace = f"{1 / (1 + share / (1 - share)):.2g}"
        return Finding(
            None, None, f"the samples come at {pace} times their stated rate. If it is live, check `rate_hz`"
        )
    if share is not None and share > _LOST_SHARE:
        return Finding(False, round(share, 5), f"{share:.2%} of the samples are lost, which spoils bursts. {remedy}")
    if sum(facts.gaps) >= max(_GAPPED_BURSTS, len(facts.gaps) / 4):
        return Finding(False, None, f"samples were dropped in {sum(facts.gaps)} of {len(facts.gaps)} bursts. {remedy}")
    if share is None:
        return Finding(None, None, "counting samples against the computer's clock takes a live source and ten seconds")
    if share < -_LOST_SHARE:
        return Finding(None, None, f"{-share:.2%} more samples come than the stated rate gives. Check `rate_hz`")
    return Finding(True, round(max(share, 0.0), 5), "no samples are being lost")


def _is_hearing(facts: AntennaFacts) -> bool:
    return bool(facts.cn0_dbhz) and (not facts.wide_beam or median(facts.cn0_dbhz) > _HEARING_DBHZ)


def _is_near(facts: AntennaFacts, freq_hz: float) -> bool:
    center_hz = facts.signal["rise_center_hz"]
    return center_hz is not None and abs(center_hz - freq_hz) < _TUNING_HZ


def sky_noise(facts: AntennaFacts) -> Finding:
    """Whether the antenna hears the repeaters' own noise. The value is its rise in dB."""
    rise_db = facts.signal["rise_db"]
    if facts.signal["seconds"] < _ENOUGH_S:
        return Finding(None, None, f"it takes {_ENOUGH_S:g} s of samples")
    if rise_db is None:
        return Finding(None, None, "the samples do not hold 125 kHz around the downlink, which this needs")
    value = round(rise_db, 2)
    if rise_db >= AUDIBLE_DB:
        return Finding(True, value, f"the repeaters lift the noise by {rise_db:.1f} dB, so the antenna hears them")
    words = f"the noise rises by {max(rise_db, 0):.1f} dB at the downlink, where 2 to 3 dB is expected"
    if _is_hearing(facts):
        return Finding(None, value, f"{words}. Bursts are heard all the same, as in a simulation without that noise")
    return Finding(
        False,
        value,
        f"{words}. Check that the amplifier has power, that the antenna is connected and sees the sky, and its hand: "
        "Galileo's downlink is left-hand circular, and a GPS antenna is right-hand",
    )


def tuning(facts: AntennaFacts) -> Finding:
    """Whether the downlink lies where it should. The value is how far above that it lies, in Hz."""
    signal = facts.signal
    center_hz, downlink_hz, tuned_hz = signal["rise_center_hz"], signal["downlink_hz"], signal["tuned_hz"]
    value = None if center_hz is None else round(center_hz - downlink_hz, -2)
    swap = "Change `swap_iq` on its source, or `inverted` on its IF"
    if sum(facts.mirrored) > len(facts.mirrored) / 2:
        return Finding(False, value, f"the bursts arrive with their spectrum mirrored, and give no fix. {swap}")
    if facts.off_band:
        return Finding(False, value, facts.off_band)
    if value is None or signal["seconds"] < _ENOUGH_S:
        return Finding(None, None, "it is measured from the repeaters' noise, which has not been found")
    if abs(value) < _TUNING_HZ:
        return Finding(True, value, f"the repeaters' noise lies {value / 1e3:+.1f} kHz from the downlink")
    found = f"the repeaters' noise lies {value / 1e3:+.0f} kHz from the downlink at {downlink_hz / 1e6:g} MHz"
    if tuned_hz and _is_near(facts, 2 * tuned_hz - downlink_hz) and not facts.mirrored:
        only = ", unless only GLONASS is heard" * _is_near(facts, _GLONASS_HZ)
        return Finding(False, value, f"{found}, which is its mirror image. The spectrum is mirrored{only}. {swap}")
    remedy = "Correct the source's `center_hz`"
    if abs(ppm := -1e6 * value / downlink_hz) < 250:
        remedy += f", or if its crystal is the cause, add {ppm:+.0f} to its `ppm`"
    if _is_near(facts, _BEIDOU_HZ):
        remedy = (
            f"That is BeiDou's downlink, so the antenna may be right-hand, which is wrong for Galileo. If not: {remedy}"
        )
    return Finding(False, value, f"{found}. {remedy}")


def interference(facts: AntennaFacts, others: Sequence[AntennaFacts], downlinks_hz: Sequence[float]) -> Finding:
    """Whether local carriers or pulses reach the antenna. The value lists them."""
    carriers, signal = facts.signal["carriers"], facts.signal
    moved_hz = (signal["rise_center_hz"] or signal["downlink_hz"]) - signal["downlink_hz"]

    def is_local(freq_hz: float) -> bool:
        apart_hz = min(abs(freq_hz - moved_hz - hz) for hz in (*downlinks_hz, signal["downlink_hz"]))
        if apart_hz > _NEAR_DOWNLINK_HZ or abs(freq_hz - (signal["tuned_hz"] or 0)) < _SPUR_HZ:
            return False
        if apart_hz > HALF_BAND_HZ + _DOPPLERS_HZ:
            return True
        # A relayed carrier comes through several satellites, with another Doppler shift through each.
        if facts.wide_beam:
            near_hz = [hz for hz, _ in carriers or () if abs(hz - (signal["tuned_hz"] or 0)) > _SPUR_HZ]
            return sum(abs(hz - freq_hz) < _DOPPLERS_HZ for hz in near_hz) < 3
        shared = [
            any(abs(hz - freq_hz) < _SAME_CARRIER_HZ for hz, _ in each.signal["carriers"] or ()) for each in others
        ]
        return sum(shared) >= max(len(shared) / 2, 1)

    local = [
        {"freq_hz": round(hz), "cn0_dbhz": cn0} for hz, cn0 in carriers or () if cn0 > _CARRIER_DBHZ and is_local(hz)
    ]
    value, texts = {"carriers": local, "pulses_per_s": facts.pulses_per_s}, []
    if facts.pulses_per_s > _RADAR_PER_S:
        texts.append(
            f"{facts.pulses_per_s:.0f} pulses a second, as from a radar, are blanked with {facts.blanked_share:.1%} of "
            "the samples. A filter before the amplifier may keep them out"
        )
    if local:
        listed = ", ".join(f"{each['freq_hz'] / 1e6:.4f} MHz ({each['cn0_dbhz']:.0f} dB-Hz)" for each in local[:5])
        texts.append(f"Local carriers lie at {listed}. Move the antenna away from computers and power supplies")
    if texts:
        return Finding(False, value, ". ".join(texts))
    if carriers is None:
        return Finding(None, value, f"it takes {_ENOUGH_S:g} s of samples")
    return Finding(True, value, "there are no local carriers near the downlinks, and no pulses")
