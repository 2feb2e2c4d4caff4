"""Values as people type them: `70e6`, `70 MHz`, `e8`, a hex ID with spaces."""

import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo.catalogue import satellite_name
from meolut.geo.frames import to_ecef
from meolut.geo.timescale import parse_utc

_NUMBER = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)", re.ASCII)
_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}
_HERTZ = {prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in ("", "hz", "s/s", "sps")}
_SECONDS = {"": "1", "s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "ns": "1e-9", "min": "60", "h": "3600"}
_METRES = {"": "1", "m": "1", "km": "1e3"}

# Public sources that need no login.
ORBIT_PRESETS = {
    "code": "https://www.aiub.unibe.ch/download/CODE/COD0OPSULT.SP3",
    "bkg": "https://igs.bkg.bund.de/root_ftp/IGS/BRDC/{year}/{doy}/BRDC00WRD_S_{year}{doy}0000_01D_MN.rnx.gz",
    "celestrak": "https://celestrak.org/NORAD/elements/gp.php?GROUP=gnss&FORMAT=json",
}


class Section(BaseModel):
    """The base of every section of a settings file. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _quantity(units: dict[str, str], example: str) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        # Typographic minus signs and spaces come with text pasted from documents.
        text = " ".join(str(value).replace("\u2212", "-").replace("\u03bc", "µ").split())
        match = _NUMBER.fullmatch(text[:80])
        # In any other spelling "mhz" is a lazy MHz.
        scale = match and ("1e-3" if match[2] == "mHz" and "hz" in units else units.get(match[2].lower()))
        if not match or not scale:
            raise InputError(f"{text[:40]!r} is not a number; write it like {example}")
        number = float(Decimal(match[1].replace("_", "")) * Decimal(scale))
        if not math.isfinite(number):
            raise InputError(f"{text[:40]!r} is too large")
        return number

    return parse


parse_hz = _quantity(_HERTZ, "70e6 or 70 MHz")
parse_seconds = _quantity(_SECONDS, "48e-6 or 48 us")
parse_metres = _quantity(_METRES, "210 or 3.5 km")
parse_bytes = _quantity({"": "1", "b": "1", "kb": "1e3", "mb": "1e6", "gb": "1e9", "tb": "1e12"}, "10 GB")
parse_number = _quantity({"": "1"}, "43.56")
parse_degrees = _quantity({"": "1", "°": "1", "deg": "1"}, "-43.56, in decimal degrees")


def parse_hex_id(value: Any) -> str:
    """A beacon's ID in upper case, without spaces."""
    digits = "".join(str(value).split()).upper()
    if not re.fullmatch(r"[0-9A-F]{15}|[0-9A-F]{23}", digits):
        raise InputError(f"{str(value)[:40]!r} is not a beacon ID of 15 or 23 hex digits")
    return digits


def as_switch(key: str, value: str) -> bool:
    """Whether a driver's setting is on, in any of the words that people write for that."""
    if (word := value.strip().lower()) not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"the setting `{key}` is a switch, so {value[:40]!r} should be true or false")
    return word in ("true", "yes", "on", "1")


def _path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise InputError("should be the name of a file")
    path = Path(value)
    if path.parts[:1] == ("~",):
        path = path.expanduser()
    return Path((info.context or {}).get("folder", "")) / path


def _printable(name: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise ValueError("a name cannot hold control characters")
    return name


def _url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", text, re.ASCII) or not text.isascii():
        # Any part of it may be a secret, so it is not quoted.
        if "@" in text:
            raise ValueError("an address may not hold a user name or password; a webhook takes them under `headers`")
        raise ValueError("is not an address that starts with http:// or https:// and has no spaces or accents")
    return text


def _address(text: str) -> str:
    port = re.fullmatch(r"tcp://[\w.*-]+:(\d{1,5})", text, re.ASCII)
    if not (port and 0 < int(port[1]) < 65536) and not re.fullmatch(r"ipc://\S{1,100}", text):
        raise ValueError(
            f"{text.rpartition('@')[2][:60]!r} is not a ZeroMQ address; write it like tcp://127.0.0.1:5406"
        )
    return text


def _file_or_url(value: Any, info: ValidationInfo) -> Path | str:
    if isinstance(value, str) and value.lower() in ORBIT_PRESETS and not _path(value, info).exists():
        return ORBIT_PRESETS[value.lower()]
    return _url(value) if isinstance(value, str) and "://" in value else _path(value, info)


def matching(pattern: str, requirement: str) -> AfterValidator:
    """Checks text against a pattern. The error gives `requirement`, and quotes neither the pattern nor the text."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(requirement)
        return text

    return AfterValidator(check)


def listed(value: Any) -> Any:
    """A list for a value that may be a single item without brackets."""
    return value if isinstance(value, list | tuple) else [value]


Hertz = Annotated[float, BeforeValidator(parse_hz)]
Seconds = Annotated[float, BeforeValidator(parse_seconds)]
Metres = Annotated[float, BeforeValidator(parse_metres)]
Number = Annotated[float, BeforeValidator(parse_number)]
Degrees = Annotated[float, BeforeValidator(parse_degrees)]
Latitude = Annotated[Degrees, Field(ge=-90, le=90)]
Longitude = Annotated[Degrees, Field(ge=-180, le=360)]
HexId = Annotated[str, BeforeValidator(parse_hex_id)]
Satellite = Annotated[str, BeforeValidator(satellite_name)]
Instant = Annotated[int, BeforeValidator(lambda value: value if isinstance(value, int) else parse_utc(str(value)))]
File = Annotated[Path, BeforeValidator(_path)]
Files = Annotated[tuple[File, ...], BeforeValidator(listed), Field(max_length=1000)]
FileOrUrl = Annotated[Path | str, PlainValidator(_file_or_url)]
Bytes = Annotated[float, BeforeValidator(parse_bytes)]
Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
Url = Annotated[str, AfterValidator(_url)]
Address = Annotated[str, AfterValidator(_address)]


class Place(Section):
    """A WGS-84 position."""

    lat: Latitude
    lon: Longitude
    height_m: Annotated[Metres, Field(ge=-500, le=20_000)]

    @cached_property
    def position_m(self) -> Floats:
        """The position in the Earth-fixed frame."""
        return to_ecef(self.lat, self.lon, self.height_m)
