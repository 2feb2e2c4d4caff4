"""Sets a SoapySDR radio's rate, gains and settings, each checked first, since the drivers ignore a bad value."""

from collections.abc import Iterator
from typing import Any

from meolut.settings.antennas import Source
from meolut.settings.radios import RadioModel, arguments_of
from meolut.settings.values import as_switch

# A tuner's gain goes in steps of a few decibels.
_GAIN_STEP_DB = 4.0


def set_rate(device: Any, channel: int, rate_hz: float, model: RadioModel) -> None:
    """Sets the sample rate. Of the rates that suit one driver's radios, each stands for the others."""
    offered = [(each.minimum(), each.maximum()) for each in device.get_sample_rate_range(channel)]
    wanted_hz = [rate_hz, *(model.rates_hz if rate_hz in model.rates_hz else ())]
    if taken_hz := [hz for hz in wanted_hz if any(low <= hz <= high for low, high in offered)]:
        device.set_sample_rate(channel, taken_hz[0])
        return
    rates = ", ".join(f"{low / 1e6:g}" + f" to {high / 1e6:g}" * (high > low) for low, high in offered)
    raise ValueError(f"it takes a `rate_hz` of {rates} MHz, and not {rate_hz / 1e6:g} MHz")


def set_gains(device: Any, source: Source, model: RadioModel) -> Iterator[str]:
    """Sets the overall gain and then the named ones. Yields a remark on each that is not as it was asked."""
    channel, names = source.channel, {name.lower(): name for name in device.list_gains(source.channel)}
    if unknown := [name for name, _ in source.gains if name.lower() not in names]:
        raise ValueError(f"it has no gain `{unknown[0]}`, only {', '.join(names.values()) or 'an overall one'}")
    wanted = [((), source.gain_db)] if source.gain_db is not None else []
    stages: list[tuple[tuple[str, ...], float]] = [*wanted, *(((names[n.lower()],), db) for n, db in source.gains)]
    # SDRplay's driver starts with its AGC on, and then ignores a gain.
    if stages and device.has_gain_mode(channel):
        device.set_gain_mode(channel, False)
    for stage, gain_db in stages:
        limits, label = device.get_gain_range(channel, *stage), f"the gain {stage[0]}" if stage else "`gain_db`"
        low_db, high_db = limits.minimum(), limits.maximum()
        if (set_db := min(max(gain_db, low_db), high_db)) != gain_db:
            yield f"{label} of {gain_db:g} is past the radio's range of {low_db:g} to {high_db:g}; {set_db:g} is used"
        set_db = low_db + high_db - set_db if model.reduction and not stage else set_db
        device.set_gain(channel, *stage, set_db)
        if abs((read_db := device.get_gain(channel, *stage)) - set_db) > _GAIN_STEP_DB:
            yield f"{label} was set to {set_db:g}, and the radio reports {read_db:g}. Try another value"


def write_settings(device: Any, source: Source, model: RadioModel) -> None:
    """Writes the driver's settings. They cannot be read back, since gr-soapy's `read_setting` gives the default."""
    known = {info.key: info for info in device.get_setting_info()}
    given = {key: value for key, value in arguments_of(source.soapy or "").items() if key in known}
    for key, value in (given | dict(source.settings)).items():
        if key not in known:
            hint = f"; its bias tee is `{model.bias_tee}`" if model.bias_tee and "bias" in key.lower() else ""
            raise ValueError(f"it has no setting `{key}`, only {', '.join(known) or 'none'}{hint}")
        # The drivers take any other word than `true` for off.
        device.write_setting(key, str(as_switch(key, value)).lower() if known[key].type.name == "BOOL" else value)
