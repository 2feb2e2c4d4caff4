"""The `meolut` command. Each command imports its heavy parts when it runs, so that help is quick."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from meolut import __version__
from meolut.cli.output import complain
from meolut.errors import InputError
from meolut.services.runtime.memory import tune_allocator

# By task, each command and the module in which it lies. Its function is `command`, or in a shared module its own name.
_TASKS = {
    "Try it": {"demo": "demo", "simulate": "simulate"},
    "Work on recordings and logs": {name: name for name in ("decode", "message", "replay", "locate", "cafmap")},
    "Set up a station": {name: name for name in ("init", "check", "doctor", "plan", "coverage")} | {"keys": "services"},
    "Run a station": {"run": "services", "status": "services", "backup": "backup", "restore": "backup"},
    "Use its results": {"search": "search", "export": "export", "assess": "locate"},
    "Run one service alone": dict.fromkeys(("frontend", "correlator", "locator", "alerts", "console"), "services"),
}
_MODULES = {name: module for commands in _TASKS.values() for name, module in commands.items()}


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for task, names in _TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(f"{name:10}", self.commands[name].get_short_help_str(200)) for name in names])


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
        cls=_ByTask,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    asked = sys.argv[1:2]
    for name in asked if set(asked) & set(_MODULES) else _MODULES:
        module = import_module(f"meolut.cli.{_MODULES[name]}")
        app.command(name)(module.command if name == _MODULES[name] else getattr(module, name))
    try:
        app(prog_name="meolut")
    except (InputError, OSError) as error:
        sys.exit(complain(error))
