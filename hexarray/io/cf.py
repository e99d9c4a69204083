"""The values of netCDF and zarr files as CF and the netCDF library mean them.

xarray applies ``_FillValue`` and the packing. It leaves the default fill and the valid range.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hexarray.image import float_dtype
from hexarray.io.calendars import decoded_times
from hexarray.io.chunks import SIDE, on_demand

#: Attributes that are true only of the numbers that a file stored.
RANGES = ("valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range")

#: The options with which xarray opens a file for `decoded`.
UNDECODED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": "all",
}

_FILLS = ("_FillValue", "missing_value")
_NUMBERS = (*_FILLS, "scale_factor", "add_offset", "valid_min", "valid_max")
_SAMPLED_ROWS = 16


@contextmanager
def opening() -> Iterator[None]:
    """Without xarray's warning of missing bounds or areas, which no image needs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Variable\(s\) referenced in")
        yield


def with_numbers(stored: xr.Dataset) -> xr.Dataset:
    """With numbers for the attrs that programs write as text, and fills that equal the values."""
    stored = stored.copy()
    for variable in stored.variables.values():
        for key in _NUMBERS if variable.dtype.kind in "iuf" else ():
            if isinstance(given := variable.attrs.get(key), str):
                with suppress(ValueError):
                    given = variable.attrs[key] = float(given.strip().rstrip("fF"))
            if key in _FILLS and variable.dtype.kind == np.asarray(given).dtype.kind == "f":
                variable.attrs[key] = _as_stored(np.asarray(given), variable.dtype)
    return stored


def _as_stored(fills: np.ndarray, dtype: np.dtype) -> Any:
    """A fill of -999.9 in another precision may have been stored as either number."""
    if fills.dtype == dtype:
        return fills[()]
    with np.errstate(over="ignore"):
        return np.unique([fills.astype(dtype), fills.astype(str).astype(dtype)]).squeeze()[()]


def decoded(stored: xr.Dataset, default_fills: dict[Hashable, Any]) -> xr.Dataset:
    """A file's variables with dates for times, and gaps wherever it says so. None is read yet."""
    dataset = xr.decode_cf(stored, decode_times=False, decode_timedelta=False, decode_coords=False)
    for name, variable in stored.variables.items():
        if " since " in str(variable.attrs.get("units")):
            dataset[name] = decoded_times(dataset.variables[name])
        elif name in stored.data_vars and variable.ndim and variable.dtype.kind in "iuf":
            dataset[name] = _screened(variable, dataset.variables[name], default_fills.get(name))
    return dataset.set_coords(list(stored.coords))


def warn_of_doubtful_gaps(name: str, variable: xr.Variable, default_fill: Any) -> None:
    """Say so if a stored variable's gaps look like a mistake of the program that wrote it."""
    screen = _Screen.of(variable, default_fill)
    fills_bytes = screen.fill is not None and variable.dtype.itemsize == 1
    if variable.ndim < 2 or not (screen.has_range or fills_bytes):
        return
    if variable.size <= SIDE**2:
        sample = variable.values
    else:
        rows = np.linspace(0, variable.shape[-2] - 1, _SAMPLED_ROWS).astype(int)
        sample = np.array([variable[(0,) * (variable.ndim - 2)][row].values for row in rows])
    present = np.isfinite(screen.unpacked(sample))
    if (screen.outside(sample) & present).sum() > present.sum() / 2:
        warnings.warn(
            f"most values of {name!r} lie outside its valid range, {screen.low} to {screen.high}, "
            "and are gaps: if that attribute is wrong, remove it from the file",
            stacklevel=1,
        )
    if fills_bytes and (sample == screen.fill).any():
        warnings.warn(
            f"{name!r} has no _FillValue, so netCDF takes its value {screen.fill} for a gap: if "
            "that is data, give the variable another _FillValue",
            stacklevel=1,
        )


def _screened(stored: xr.Variable, unpacked: xr.Variable, default_fill: Any) -> xr.Variable:
    attrs = {key: value for key, value in unpacked.attrs.items() if key not in RANGES}
    screen = _Screen.of(stored, default_fill)
    # Whole numbers on cells, such as flag words and IDs, are meant to have no gaps.
    whole = unpacked.dtype.kind != "f" and (stored.ndim == 1 or {"r", "q"} <= {*stored.dims})
    if screen.has_range or (screen.fill is not None and not whole):
        values = on_demand(screen, stored.shape, float_dtype(unpacked.dtype))
        return xr.Variable(stored.dims, values, attrs, unpacked.encoding)
    unpacked = unpacked.copy(deep=False)
    unpacked.attrs = attrs
    return unpacked


@dataclass(frozen=True)
class _Screen:
    """Reads windows of a variable, with gaps at `fill` and outside `low` to `high`."""

    stored: xr.Variable
    fill: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, stored: xr.Variable, default_fill: Any) -> _Screen:
        attrs = stored.attrs
        limits = [attrs.get("valid_min"), attrs.get("valid_max")]
        if np.size(attrs.get("valid_range", ())) == 2:
            limits = list(attrs["valid_range"])
        low, high = (_limit(limit, stored) for limit in limits)
        return cls(stored, None if "_FillValue" in attrs else default_fill, low, high)

    @property
    def has_range(self) -> bool:
        return self.low is not None or self.high is not None

    def __call__(self, window: tuple[slice, ...]) -> np.ndarray:
        numbers = self.stored[window].values
        gaps = self.outside(numbers)
        if self.fill is not None:
            gaps |= numbers == np.array(self.fill, numbers.dtype)
        return np.where(gaps, np.nan, self.unpacked(numbers))

    def unpacked(self, numbers: np.ndarray) -> np.ndarray:
        flat = xr.Dataset({"values": ("number", numbers.ravel(), self.stored.attrs)})
        values = xr.decode_cf(flat, decode_times=False, decode_timedelta=False)["values"].values
        return values.reshape(numbers.shape)

    def outside(self, numbers: np.ndarray) -> np.ndarray:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        # CF gives the range in the stored type. Older files give floats, in the unpacked units.
        packed = numbers.dtype.kind != "f" and {"scale_factor", "add_offset"} & {*self.stored.attrs}
        if packed and any(isinstance(limit, np.floating) for limit in (self.low, self.high)):
            slack = abs(float(self.stored.attrs.get("scale_factor", 1))) / 2
            numbers, low, high = self.unpacked(numbers), low - slack, high + slack
        else:
            numbers = _unsigned(numbers, self.stored)
        return (numbers < low) | (numbers > high)


def _limit(limit: Any, stored: xr.Variable) -> Any:
    """An end of a valid range as a numpy number; None if it is none."""
    number = np.asarray(limit)
    if number.size != 1 or number.dtype.kind not in "iuf":
        return None
    if number.dtype.kind == stored.dtype.kind == "f":  # rounded as the values were
        with np.errstate(over="ignore"):
            number = number.astype(stored.dtype)
    return _unsigned(number, stored).ravel()[0]


def _unsigned(numbers: np.ndarray, stored: xr.Variable) -> np.ndarray:
    """The classic format has signed integers only, and marks those that are not meant so."""
    if numbers.dtype.kind == "i" and str(stored.attrs.get("_Unsigned")).lower() == "true":
        return numbers.astype(f"u{stored.dtype.itemsize}")
    return numbers
