"""Dates in any of CF's calendars. Those of models are cftime's objects, and not numpy's."""

from __future__ import annotations

import math
import re
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_MONTHS_IN = {"month": 1, "year": 12}
_MONTHS_SINCE = re.compile(r"\s*(?:calendar_)?(month|year)s?\s+since\s+(.+)", re.IGNORECASE)


def calendar_of(labels: NDArray) -> str | None:
    """The calendar of cftime's dates; None for anything else."""
    return getattr(labels.flat[0], "calendar", None) if labels.size else None


def are_dates(labels: NDArray) -> bool:
    """Whether these are dates, in any calendar."""
    return labels.dtype.kind == "M" or calendar_of(labels) is not None


def iso_dates(labels: NDArray, unit: Literal["s", "ns"] = "s") -> NDArray[np.str_]:
    """Dates as ``2024-01-31T12:00:00``."""
    if labels.dtype.kind == "M":
        return np.datetime_as_string(labels, unit)
    return np.array([date.isoformat() for date in labels])


def model_dates(texts: Any, calendar: str) -> NDArray[np.object_]:
    """The inverse of `iso_dates`, in a calendar such as ``360_day``."""
    import cftime

    return np.array([cftime.num2date(0, f"days since {text}", calendar) for text in texts])


def decoded_times(variable: xr.Variable) -> xr.Variable:
    """Dates for CF's counts since a date. Counts that name no real date stay numbers."""
    try:
        counted = xr.Dataset({"__times__": _in_days(variable.to_base_variable())})
        return xr.decode_cf(counted, decode_timedelta=False)["__times__"].variable
    except (ValueError, OverflowError):
        return variable


def _in_days(variable: xr.Variable) -> xr.Variable:
    """Months and years as days. They are the calendar's own, so that 1.5 is mid-February."""
    import cftime

    if not (units := _MONTHS_SINCE.fullmatch(str(variable.attrs.get("units")))):
        return variable
    # The IRI Data Library, from which most such files come, calls the calendar 360_day "360".
    calendar = re.sub(r"^(36\d)$", r"\1_day", str(variable.attrs.get("calendar", "standard")))
    (origin,) = model_dates([units[2]], calendar)

    def days_to(months: int) -> int:
        years, month = divmod(origin.month - 1 + months, 12)
        first = cftime.datetime(origin.year + years, month + 1, 1, calendar=calendar)
        start = cftime.datetime(origin.year, origin.month, 1, calendar=calendar)
        return (first - start).days + min(origin.day, first.daysinmonth) - origin.day

    def days(months: float) -> float:
        whole = math.floor(months)
        return days_to(whole) + (months - whole) * (days_to(whole + 1) - days_to(whole))

    months = variable.values.astype(float) * _MONTHS_IN[units[1].lower()]
    attrs = variable.attrs | {"units": f"days since {units[2]}", "calendar": calendar}
    return xr.Variable(variable.dims, np.vectorize(days, [float])(months.round(4)), attrs)
