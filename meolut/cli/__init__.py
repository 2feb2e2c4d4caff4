"""The `meolut` command. Each command imports its heavy parts when it runs, so that help is quick."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from meolut import __version__
from meolut.cli.output import complain
from meolut.errors import InputError
from meolut.services.runtime.memory import tune_allocator

# Each command's module and function.
_COMMANDS = {
    **{name: (name, "command") for name in ("demo", "decode", "message", "simulate", "init", "check", "doctor")},
    "replay": ("replay", "command"),
    "locate": ("locate", "command"),
    "assess": ("locate", "assess"),
    **{name: (name, "command") for name in ("cafmap", "plan", "coverage", "search", "export")},
    **{name: ("backup", name) for name in ("backup", "restore")},
    **{
        name: ("services", name)
        for name in ("run", "frontend", "correlator", "locator", "alerts", "console", "status", "keys")
    },
}


def _version(asked: bool) -> None:
    if asked:
        print(f"meolut {__version__}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Decode 406 MHz distress beacons and locate them through MEO satellites."""


def main() -> None:
    """Runs the command named by the arguments, and exits with status 2 on bad input."""
    # The station runs a process for each antenna; threads inside BLAS would only fight them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Before any thread starts, since each would take an arena of its own.
    tune_allocator()
    # At its default of 700 the collector takes a sixth of the time that the imports do.
    gc.set_threshold(20_000)
    # Its last look at all that Numba loaded would take as long again.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="meolut: %(message)s")
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    asked = sys.argv[1:2]
    for name in asked if set(asked) & set(_COMMANDS) else _COMMANDS:
        module, function = _COMMANDS[name]
        app.command(name)(getattr(import_module(f"meolut.cli.{module}"), function))
    try:
        app(prog_name="meolut")
    except (InputError, OSError) as error:
        sys.exit(complain(error))
