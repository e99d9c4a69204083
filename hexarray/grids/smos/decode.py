"""From stored numbers to values. xarray's own decoding would turn true zeros into NaN."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.corrections import CORRECTED_ATTRS, CORRECTED_VALUES
from hexarray.grids.smos.flag_tables import with_named_flags
from hexarray.grids.smos.product import CHI_2, CHI_2_SCALE, GRID_POINT_ID, ProductColumn

#: Soil moisture products store the time of a record in three variables, and salinity in one.
CLOCK = ("Days", "Seconds", "Microseconds")
SOIL_TIME, SALINITY_TIME = "Mean_Acq_Time", "Mean_acq_time"

_EPOCH = np.datetime64("2000-01-01", "ns")
_TIME_ATTRS = {"long_name": "mean time of acquisition (UTC)"}

# A stored 0 is no value: there was no fit, no time, or nothing to look up.
_ZERO_IS_GAP = re.compile(
    r"Chi_2|AFP|(Tau|HR)_Cur_DQX|Days|Dg_chi2_(?!P_)\w+|Dg_quality_\w+|(Sigma_)?WS_corr"
    r"|SSS_climatology"
)

# A stored 0 is a value only in the records where a second variable has one.
_ZERO_DEPENDS_ON = {
    "Chi_2_P": CHI_2,
    r"Dg_chi2_P_(\w+)": r"Dg_chi2_\1",
    "GQX": "Soil_Moisture",
    "Seconds|Microseconds": "Days",
}

# Stored as integers with a fill of 0. As floats, they were decoded by a program that lost the 0.
_ZERO_FILLED = re.compile(
    r"(N_|M_AVA|Dg_(chi2_P|num|border|af|sun|Suspect|galactic|moon))\w*"
    r"|Chi_2_P|RFI_Prob|GQX|X_Swath|Seconds|Microseconds|Coast_distance"
)

# That of every product seen, for a subset that has lost its header.
_USUAL_CHI_2_SCALE = 5.0
_LARGEST_BYTE = 255

_FILLS = ("_FillValue", "missing_value")
_OFFSETS = ("add_offset", "scale_offset")
_STORAGE = {*_FILLS, *_OFFSETS, "scale_factor", "_Unsigned", "coordinates", CHI_2_SCALE}


def decode(name: str, column: ProductColumn) -> ProductColumn:
    """Flag words and IDs as unsigned integers, times as datetimes, and all else as floats."""
    stored, attrs = column
    kept = {key: value for key, value in attrs.items() if key not in _STORAGE}
    if name == GRID_POINT_ID or "Flags" in name or name.startswith("S_Tree"):
        if stored.dtype.kind == "f":  # decoded by another program, which took 0 for a gap
            stored = np.nan_to_num(stored).astype(np.uint32)
        words = stored.astype(f"u{stored.dtype.itemsize}")
        return ProductColumn(words, with_named_flags(name, kept, words.dtype))
    if name == CHI_2:
        attrs = attrs | {"scale_factor": _chi_2_factor(stored, attrs)}
        kept[CORRECTED_VALUES] = "scaled by Chi_2_Scale/255, not by 53/255"
    if name == "X_swath" and kept.get("units") == "m":
        kept |= {"units": "km", CORRECTED_ATTRS: "units"}
    values = _as_floats(stored, attrs)
    if name == SALINITY_TIME:
        return _since_epoch(np.round(values.astype(np.float64) * 86_400) * 1e6)
    if _ZERO_IS_GAP.fullmatch(name):
        values[stored == 0] = np.nan
    elif _ZERO_FILLED.fullmatch(name) and stored.dtype.kind == "f":
        values[np.isnan(stored)] = 0
    return ProductColumn(values, kept)


def zero_depends_on(name: str) -> str | None:
    """The variable in whose gaps a 0 of this one is a gap too."""
    for pattern, other in _ZERO_DEPENDS_ON.items():
        if found := re.fullmatch(pattern, name):
            return found.expand(other)
    return None


def from_clock(days: NDArray, seconds: NDArray, microseconds: NDArray) -> ProductColumn:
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


def _chi_2_factor(stored: NDArray, attrs: dict[str, Any]) -> float:
    """What makes the reduced chi-squared of the stored numbers.

    ESA's converter took the code of the first character of ``Chi_2_Scale`` for its value: 53 for 5.
    """
    declared = float(attrs.get("scale_factor", 0)) * _LARGEST_BYTE
    if ord("1") <= round(declared) <= ord("9"):
        declared = round(declared) - ord("0")
    scale = float(attrs.get(CHI_2_SCALE) or declared or _USUAL_CHI_2_SCALE)
    if stored.dtype.kind != "f" or declared:
        return scale / _LARGEST_BYTE
    # Another program has applied a factor. If that was ESA's, the values are its multiples.
    code = ord(f"{scale:e}"[0])
    steps = stored[stored > 0] * (_LARGEST_BYTE / code)
    return scale / code if np.allclose(steps, np.rint(steps), rtol=1e-5, atol=0) else 1.0


def _since_epoch(microseconds: NDArray) -> ProductColumn:
    known = (microseconds >= 86_400e6) & (microseconds < 2**52)
    elapsed = np.where(known, microseconds, 0).astype("timedelta64[us]")
    return ProductColumn(
        np.where(known, _EPOCH + elapsed, np.datetime64("NaT", "ns")), {**_TIME_ATTRS}
    )
