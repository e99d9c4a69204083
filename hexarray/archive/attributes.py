"""Attrs as JSON: a plain form for any reader, and a typed one where that would lose something."""

from __future__ import annotations

import datetime
import math
from collections.abc import Hashable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

_COLLECTIONS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}

# Types that are stored as text, subclasses first.
_WRITTEN: dict[str, tuple[Any, Any, Any]] = {
    "timestamp": ((pd.Timestamp, type(pd.NaT)), lambda time: time.isoformat(), pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "timedelta": (datetime.timedelta, lambda span: str(pd.Timedelta(span)), pd.Timedelta),
    "bytes": (bytes, lambda raw: raw.decode("latin-1"), lambda text: text.encode("latin-1")),
    "path": (PurePath, str, Path),
    "complex": (complex, repr, complex),
    "float": (float, repr, float),
}

# xarray acts on these when it opens a store, and expects its own forms.
_RESERVED = ("_FillValue", "coordinates", "dtype")


def split_attrs(attrs: Mapping[Hashable, Any], owner: str) -> tuple[dict[str, Any], list[Any]]:
    """The plain attributes, and the typed pairs of key and value that they do not give back."""
    plain, exact = {}, []
    for key, value in attrs.items():
        try:
            pair = [typed(key), typed(value)]
            join_attrs({}, [pair])  # what cannot be read back would make the archive unreadable
        except (TypeError, ValueError) as error:
            raise TypeError(f"the attr {key!r} of {owner} cannot be saved: {error}") from None
        listed = isinstance(key, str) and key not in _RESERVED and not key.startswith("hexarray")
        if listed:
            plain[str(key)] = _plain(value)
        if not (listed and _is_json(value)):
            exact.append(pair)
    return plain, exact


def join_attrs(plain: Mapping[str, Any], exact: list[Any]) -> dict[Hashable, Any]:
    """The inverse of `split_attrs`."""
    return {**plain, **{untyped(key): untyped(value) for key, value in exact}}


def typed(value: Any) -> Any:
    """JSON from which `untyped` makes the value again: a scalar, or an object with a ``type``."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.char not in "VTgG":
        flat = np.ravel(value)
        items = flat.astype(np.int64) if flat.dtype.kind in "Mm" else flat
        shape = list(value.shape) if isinstance(value, np.ndarray) else None
        described = {"type": "numpy", "dtype": flat.dtype.str, "shape": shape}
        return described | {"value": [typed(item) for item in items.tolist()]}
    finite = isinstance(value, float) and math.isfinite(value)
    if value is None or isinstance(value, int | str) or finite:
        return value
    if isinstance(value, Mapping):
        return {"type": "dict", "value": [[typed(key), typed(item)] for key, item in value.items()]}
    for name, collection in _COLLECTIONS.items():
        if isinstance(value, collection):
            return {"type": name, "value": [typed(item) for item in value]}
    for name, (kind, write, _) in _WRITTEN.items():
        if isinstance(value, kind):
            return {"type": name, "value": write(value)}
    raise TypeError(f"it holds a {type(value).__name__}; make it text, numbers or a list of them")


def untyped(stored: Any) -> Any:
    """The inverse of `typed`."""
    if not isinstance(stored, dict):
        return stored
    name, value = stored["type"], stored["value"]
    if name == "numpy":
        dtype = np.dtype(stored["dtype"])
        items = np.fromiter(map(untyped, value), object)
        array = (items.astype(np.int64) if dtype.kind in "Mm" else items).astype(dtype)
        return array[0] if stored["shape"] is None else array.reshape(stored["shape"])
    if name == "dict":
        return {untyped(key): untyped(item) for key, item in value}
    if name in _COLLECTIONS:
        return _COLLECTIONS[name](map(untyped, value))
    return _WRITTEN[name][2](value)


def _is_json(value: Any) -> bool:
    if type(value) is list:
        return all(map(_is_json, value))
    if type(value) is dict:
        return all(type(key) is str and _is_json(item) for key, item in value.items())
    finite = type(value) is float and math.isfinite(value)
    return value is None or type(value) in (bool, int, str) or finite


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain((value.astype(str) if value.dtype.kind in "Mm" else value).tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple(_COLLECTIONS.values())):
        return [_plain(item) for item in value]  # type: ignore[attr-defined]
    stored = typed(value)
    return stored["value"] if isinstance(stored, dict) else stored
