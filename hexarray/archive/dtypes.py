"""numpy's dtypes as zarr names them."""

from __future__ import annotations

from typing import Any

import numpy as np

_TIMES = {"numpy.datetime64": "M", "numpy.timedelta64": "m"}
_FILLS = {"b": False, "i": 0, "u": 0, "f": "NaN", "c": ["NaN", "NaN"]}


def describe_dtype(dtype: np.dtype) -> tuple[Any, Any]:
    """The ``data_type`` and ``fill_value`` of zarr's metadata."""
    if dtype.hasobject:
        return "string", ""
    if dtype.kind == "S":
        return {
            "name": "null_terminated_bytes",
            "configuration": {"length_bytes": dtype.itemsize},
        }, ""
    if dtype.kind in "Mm":
        unit, count = np.datetime_data(dtype)
        settings = {"unit": unit, "scale_factor": count}
        return {"name": f"numpy.{dtype.type.__name__}", "configuration": settings}, -(2**63)
    return dtype.name, _FILLS[dtype.kind]


def parse_dtype(described: Any) -> np.dtype:
    """The inverse of `describe_dtype`."""
    if described == "string":
        return np.dtype(object)
    if isinstance(described, str):
        if np.dtype(described).kind not in _FILLS:
            raise ValueError(f"the data type {described!r} is unknown")
        return np.dtype(described)
    settings = described["configuration"]
    if described["name"] == "null_terminated_bytes":
        return np.dtype(f"S{settings['length_bytes']}")
    return np.dtype(f"{_TIMES[described['name']]}8[{settings['scale_factor']}{settings['unit']}]")


def fill_value(dtype: np.dtype) -> np.ndarray:
    """What an absent part of a shard holds."""
    fills = {"f": np.nan, "c": complex(np.nan, np.nan), "M": "NaT", "m": "NaT", "O": "", "S": b""}
    return np.array(fills.get(dtype.kind, 0), dtype)
