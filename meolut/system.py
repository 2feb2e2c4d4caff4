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
    return f"Check its spelling, or try `{manager[0]} {manager[2].format(_MODULES.get(driver, driver))}`"
