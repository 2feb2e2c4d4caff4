"""The page's files, with Leaflet taken from an installed package."""

from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

SCRIPTS = (
    "common.js",
    "ground.js",
    "maptools.js",
    "map.js",
    "charts.js",
    "waterfall.js",
    "beacons.js",
    "searcharea.js",
    "timeline.js",
    "incidents.js",
    "alarm.js",
    "station.js",
    "main.js",
)
SCRIPT_TAG = '<script src="console.js"></script>'


def _package_folder(name: str) -> Path:
    spec = find_spec(name)
    assert spec and spec.submodule_search_locations
    return Path(next(iter(spec.submodule_search_locations)))


def _own(name: str) -> str:
    return files("meolut.services.console").joinpath("static", name).read_text("utf-8")


def _leaflet(name: str) -> str:
    return (_package_folder("xstatic.pkg.leaflet") / "data" / name).read_text("utf-8")


def page() -> str:
    """The page's HTML."""
    return _own("index.html")


def ticker() -> str:
    """The script of the page's timer worker."""
    return _own("ticker.js")


@cache
def script() -> str:
    """Leaflet and all the page's scripts, as one."""
    leaflet = _leaflet("leaflet.js").partition("//# sourceMappingURL")[0]
    return "\n".join([leaflet, *map(_own, SCRIPTS)])


@cache
def style() -> str:
    """Leaflet's style sheet and the page's, as one."""
    return _leaflet("leaflet.css") + _own("style.css")
