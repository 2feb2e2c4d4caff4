"""What is known of each SoapySDR driver's radios."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import yaml


class RadioModel(NamedTuple):
    """One row of radios.yaml, which explains the fields. The defaults stand for a radio that is not listed."""

    rates_hz: Sequence[float] = (2e6,)
    gain_db: float | None = None
    gains: Mapping[str, float] = {}
    bias_tee: str | None = None
    reduction: bool = False
    usb: Sequence[str] = ()


def arguments_of(device: str) -> dict[str, str]:
    """A SoapySDR device string as its keys and values."""
    return {key: value.strip() for key, value in re.findall(r"(\w+)\s*=([^,]*)", device)}


@cache
def radio_models() -> dict[str, RadioModel]:
    """The radios, by their driver."""
    table = yaml.safe_load(files("meolut.settings").joinpath("radios.yaml").read_text())
    return {driver: RadioModel(**row) for driver, row in table.items()}


def model_of(device: str) -> RadioModel:
    """The radio that a SoapySDR device string names, which may be on another computer."""
    arguments = arguments_of(device)
    return radio_models().get(arguments.get("remote:driver") or arguments.get("driver", ""), RadioModel())
