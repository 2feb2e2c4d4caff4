"""Country codes: the ITU's Maritime Identification Digits."""

import csv
from functools import cache
from importlib.resources import files


@cache
def countries() -> dict[int, str]:
    """The name of the country for each code."""
    rows = list(csv.reader(files("meolut.beacon").joinpath("countries.csv").read_text("utf-8").splitlines()))
    return {int(code): name for name, codes in rows[1:] for code in codes.split()}
