"""From stored numbers to values. xarray's own decoding would turn true zeros into NaN."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.grids.smos.product import GRID_POINT_ID, Column

#: Soil moisture products store the time of a record in three variables, and salinity in one.
CLOCK = ("Days", "Seconds", "Microseconds")
SOIL_TIME, SALINITY_TIME = "Mean_Acq_Time", "Mean_acq_time"

_EPOCH = np.datetime64("2000-01-01", "ns")
_TIME_ATTRS = {"long_name": "mean time of acquisition (UTC)"}

# Stored as integers with a fill of 0. As floats, they were decoded by a program that lost the 0.
_ZERO_FILLED = ("N_", "M_AVA", "Chi_2", "RFI_Prob", "GQX", "Dg_chi2", "Coast_distance")

_FILLS = ("_FillValue", "missing_value")
_OFFSETS = ("add_offset", "scale_offset")
_STORAGE = {*_FILLS, *_OFFSETS, "scale_factor", "_Unsigned", "coordinates"}


def decode(name: str, column: Column) -> Column:
    """Flag words and IDs as unsigned integers, times as datetimes, and all else as floats."""
    stored, attrs = column
    kept = {key: value for key, value in attrs.items() if key not in _STORAGE}
    if name == GRID_POINT_ID or "Flags" in name or name.startswith("S_Tree"):
        if stored.dtype.kind == "f":  # decoded by another program, which took 0 for a gap
            stored = np.nan_to_num(stored).astype(np.uint32)
        words = stored.astype(f"u{stored.dtype.itemsize}")
        return Column(words, kept | _flag_masks(kept, words.dtype))
    values = _as_floats(stored, attrs)
    if name == SALINITY_TIME:
        return _since_epoch(np.round(values.astype(np.float64) * 86_400) * 1e6)
    if name.startswith(_ZERO_FILLED) and stored.dtype.kind == "f":
        values[np.isnan(stored)] = 0
    return Column(values, kept)


def from_clock(days: NDArray, seconds: NDArray, microseconds: NDArray) -> Column:
    """The times of soil moisture records; day 0 means that a record has none."""
    within_day = 1e6 * np.nan_to_num(seconds.astype(np.float64)) + np.nan_to_num(microseconds)
    return _since_epoch(86_400e6 * days.astype(np.float64) + within_day)


def gap(dtype: np.dtype) -> NDArray:
    """What a slot without a record holds."""
    return np.array({"f": np.nan, "M": "NaT"}.get(dtype.kind, 0), dtype)


def _as_floats(stored: NDArray, attrs: dict[str, Any]) -> NDArray:
    # A fill of 0 is declared for counts and probabilities, in which 0 is the best value.
    fills = [fill for key in _FILLS for fill in np.ravel(attrs.get(key, 0)) if fill != 0]
    missing = np.isin(stored, np.array(fills).astype(stored.dtype)) if fills else False
    if stored.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{stored.dtype.itemsize}")
    values: NDArray = stored.astype(np.float64 if stored.dtype == np.float64 else np.float32)
    values *= values.dtype.type(attrs.get("scale_factor", 1))
    values += sum(float(attrs.get(key, 0)) for key in _OFFSETS)
    values[missing] = np.nan
    return values


def _since_epoch(microseconds: NDArray) -> Column:
    known = (microseconds >= 86_400e6) & (microseconds < 2**52)
    elapsed = np.where(known, microseconds, 0).astype("timedelta64[us]")
    return Column(np.where(known, _EPOCH + elapsed, np.datetime64("NaT", "ns")), {**_TIME_ATTRS})


def _flag_masks(attrs: dict[str, Any], dtype: np.dtype) -> dict[str, NDArray]:
    """The masks in the word's own type. ESA wrote Science_Flags' as int16, which lost the rest."""
    masks = {key: np.ravel(attrs[key]) for key in ("flag_masks", "flag_values") if key in attrs}
    return {
        key: (bits if bits.all() else 1 << np.arange(bits.size)).astype(dtype)
        for key, bits in masks.items()
        if bits.dtype.kind in "iu"
    }
