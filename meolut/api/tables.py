"""Records as tables. Neither pandas nor xarray is needed until its function is called."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from meolut.api.inputs import time_ns
from meolut.api.locating import Solution
from meolut.arrays import Array
from meolut.errors import InputError

_TIMES = ("time", "toa", "first_time")


def _row(record: Any) -> dict[str, Any]:
    record = record.fix if isinstance(record, Solution) else record
    if is_dataclass(record):
        row = {each.name: getattr(record, each.name) for each in fields(record)}
    elif isinstance(record, Mapping) or hasattr(record, "_asdict"):
        row = dict(record if isinstance(record, Mapping) else record._asdict())
    else:
        raise InputError(f"expected records, not {type(record).__name__}")
    return row | {name: row[f"{name}_ns"] for name in _TIMES if f"{name}_ns" in row}


def _column(name: str, values: list[Any]) -> Array:
    if name in _TIMES:
        return np.array(["NaT" if each is None else np.datetime64(time_ns(each), "ns") for each in values], "M8[ns]")
    if all(isinstance(each, Real | np.bool_) for each in values):
        return np.array(values)
    # NaN would turn nanoseconds into floats, which cannot hold them.
    if all(each is None or isinstance(each, float) for each in values):
        return np.array([np.nan if each is None else each for each in values])
    return np.fromiter(values, object, len(values))


def to_columns(records: Iterable[Any]) -> dict[str, Array]:
    """An array for each field of some records, solutions or dictionaries. Times are also given as `datetime64`."""
    rows = list(map(_row, records))
    return {name: _column(name, [row.get(name) for row in rows]) for name in dict.fromkeys(k for r in rows for k in r)}


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{name} is not installed; run `pip install {name}`, or use `to_columns`") from None


def to_pandas(records: Iterable[Any]) -> Any:
    """A `pandas.DataFrame` with a row for each record."""
    return _library("pandas").DataFrame(to_columns(records))


def to_xarray(records: Iterable[Any]) -> Any:
    """An `xarray.Dataset` whose one dimension is `record`."""
    return _library("xarray").Dataset({name: ("record", values) for name, values in to_columns(records).items()})
