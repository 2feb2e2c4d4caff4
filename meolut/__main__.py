"""Lets `python -m meolut` run the command."""

from meolut.cli import main

main()
