"""Thin GNU Radio blocks over the signal processing, and the per-antenna flowgraph."""

from meolut.errors import InputError

try:
    from gnuradio import gr
except ImportError as error:
    raise InputError(
        f"GNU Radio cannot be imported ({error}). On Debian or Ubuntu run `sudo apt install gnuradio`, then "
        "install meolut into an environment made with `/usr/bin/python3 -m venv --system-site-packages`, "
        "keeping the system's NumPy"
    ) from None

# Its notes on buffer sizes mean nothing to users.
gr.logging().set_default_level(gr.log_levels.warn)
