"""What to tell a user to install, for the system at hand."""

import shutil
import sys
from pathlib import Path

_MANAGERS = {
    "apt-get": ("sudo apt install", "gnuradio", "soapysdr-module-{}"),
    "dnf": ("sudo dnf install", "gnuradio", "soapy-{}"),
    "pacman": ("sudo pacman -S", "gnuradio", "soapy{}"),
}
_CONDA = ("conda install -c conda-forge", "gnuradio-{}", "soapysdr-module-{}")
# Modules that are not named after their driver.
_MODULES = {"lime": "lms7", "miri": "mirisdr"}
_DEBIAN_MODULES = "airspy audio bladerf hackrf lms7 mirisdr osmosdr redpitaya remote rfspace rtlsdr uhd xtrx"


def _manager() -> tuple[str, str, str] | None:
    if Path(sys.base_prefix, "conda-meta").is_dir():
        return _CONDA
    return next((advice for program, advice in _MANAGERS.items() if shutil.which(program)), None)


def gnu_radio_remedy(part: str = "core") -> str:
    """The instructions for installing that part of GNU Radio on this system."""
    if not (manager := _manager()):
        return "Install Miniforge, then run `make setup` in meolut's source, which takes GNU Radio from conda-forge"
    if manager is _CONDA:
        return f"Run `{manager[0]} {manager[1].format(part)}` in this environment"
    return (
        f"Run `{manager[0]} {manager[1]}`, then install meolut into an environment made with "
        "`/usr/bin/python3 -m venv --system-site-packages`, keeping the system's NumPy"
    )


def soapy_remedy(driver: str) -> str:
    """The instructions for installing a SoapySDR driver on this system."""
    if not (manager := _manager()):
        return f"Install SoapySDR's module for {driver}"
    module = _MODULES.get(driver, driver)
    if driver == "sdrplay":
        return "Install SDRplay's own API, and then build SoapySDRPlay3 from its source"
    if manager is _MANAGERS["apt-get"] and module not in _DEBIAN_MODULES.split():
        return (
            "Check its spelling. Debian has no package of such a module, so it would have to be built from its source"
        )
    return f"Check its spelling, or try `{manager[0]} {manager[2].format(module)}`"


def librtlsdr_remedy() -> str:
    """The instructions for getting a librtlsdr that supports the RTL-SDR Blog V4."""
    if _manager() is _MANAGERS["apt-get"]:
        return "It needs librtlsdr 2.0 or later, which `make radios` in meolut's source installs"
    return "Install librtlsdr 2.0 or later"
