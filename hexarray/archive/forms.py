"""Values in memory and in the store: text, calendars, and floats that are packed as integers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hexarray.archive.codecs import is_repeated

_EPOCH = "microseconds since 1970-01-01"


class InexactError(ValueError):
    """Packing would change a value."""


@dataclass(frozen=True)
class Form:
    """Values of `dtype` that are stored as they are, text as objects."""

    dtype: np.dtype

    @property
    def stored_dtype(self) -> np.dtype:
        """The dtype of the stored values."""
        return np.dtype(object) if self.dtype.kind in "OUT" else self.dtype.newbyteorder("=")

    def attributes(self) -> dict[str, Any]:
        """The CF attributes that tell any reader how to restore the values."""
        return {}

    def notes(self) -> dict[str, Any]:
        """What `parse_form` needs besides."""
        return {"dtype": "T" if self.dtype.kind == "T" else self.dtype.str}

    def store(self, values: np.ndarray, path: str) -> np.ndarray:
        """The values to store."""
        values = values.astype(self.stored_dtype, copy=False)
        for value in values.flat if values.dtype.hasobject else ():
            if not isinstance(value, str):
                raise TypeError(
                    f"{path} holds {value!r}, a {type(value).__name__}, among Python objects, of "
                    "which only text can be saved: convert it with .astype(), or .fillna('')"
                )
        return values

    def restore(self, stored: np.ndarray) -> np.ndarray:
        """The inverse of `store`."""
        return stored.astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Dates(Form):
    """Dates of cftime, in a calendar that numpy lacks."""

    calendar: str

    @property
    def stored_dtype(self) -> np.dtype:
        """Microseconds."""
        return np.dtype(np.int64)

    def attributes(self) -> dict[str, Any]:
        """The units and the calendar."""
        return {"units": _EPOCH, "calendar": self.calendar}

    def notes(self) -> dict[str, Any]:
        """The name of the form."""
        return super().notes() | {"form": "dates"}

    def store(self, values: np.ndarray, path: str) -> np.ndarray:
        """The time since the epoch."""
        import cftime

        return np.asarray(cftime.date2num(values, _EPOCH, self.calendar), np.int64)

    def restore(self, stored: np.ndarray) -> np.ndarray:
        """The dates."""
        import cftime

        return np.asarray(cftime.num2date(stored, _EPOCH, self.calendar), object)


@dataclass(frozen=True)
class Packed(Form):
    """Floats that equal ``integer * scale_factor + add_offset``, computed in float64.

    The integer `missing`, if there is one, stands for NaN. Nothing is ever rounded: any other
    float is refused.
    """

    integers: np.dtype
    scale_factor: float
    add_offset: float
    missing: int | None

    @property
    def stored_dtype(self) -> np.dtype:
        """The integers."""
        return self.integers

    def attributes(self) -> dict[str, Any]:
        """The scale, the offset and the integer for NaN."""
        scaling = {"scale_factor": self.scale_factor, "add_offset": self.add_offset}
        return scaling if self.missing is None else scaling | {"_FillValue": self.missing}

    def notes(self) -> dict[str, Any]:
        """The name of the form."""
        return super().notes() | {"form": "packed"}

    def store(self, values: np.ndarray, path: str) -> np.ndarray:
        """The integers, if they give the values back."""
        if values.size > 1 and is_repeated(values):
            return np.broadcast_to(self.store(values.flat[:1], path), values.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.rint((values.astype(np.float64) - self.add_offset) / self.scale_factor)
            stored = np.where(np.isnan(values), self.missing or 0, steps).astype(self.integers)
        if not np.array_equal(self.restore(stored), values, equal_nan=True):
            raise InexactError(f"{path} is no {self.integers} in steps of {self.scale_factor}")
        return stored

    def restore(self, stored: np.ndarray) -> np.ndarray:
        """The floats."""
        if stored.size > 1 and is_repeated(stored):
            return np.broadcast_to(self.restore(stored.flat[:1]), stored.shape)
        values = np.asarray(stored * self.scale_factor + self.add_offset, self.dtype)
        if self.missing is not None:
            values[stored == self.missing] = np.nan
        return values


def choose_form(variable: xr.Variable, path: str, *, pack: bool) -> Form:
    """The form of a variable. Only an encoding that says ``compact`` asks for packing."""
    dtype, encoding = variable.dtype, variable.encoding
    if dtype.kind == "V" or (dtype.kind in "fc" and dtype.char in "gG"):
        raise TypeError(
            f"{path} has the dtype {dtype}, which zarr lacks: convert it with .astype()"
        )
    # Under this key xarray's own writers, which would round an edited value, do not see it.
    encoding = encoding | encoding.get("packing", {})
    if pack and dtype.kind == "f" and encoding.get("compact") and "scale_factor" in encoding:
        scaling = float(encoding["scale_factor"]), float(encoding.get("add_offset", 0))
        missing = encoding.get("_FillValue")
        missing = None if missing is None else int(missing)
        return Packed(dtype, np.dtype(encoding["dtype"]), *scaling, missing)
    if dtype.kind == "O" and variable.size:
        first = variable[(slice(1),) * variable.ndim].values.flat[0]
        if calendar := getattr(first, "calendar", None):
            return Dates(dtype, calendar)
    return Form(dtype)


def parse_form(notes: dict[str, Any], attributes: dict[str, Any], stored: np.dtype) -> Form:
    """The form that gave these `Form.notes` and `Form.attributes`."""
    dtype = np.dtype(notes.get("dtype", stored))
    if notes.get("form") == "packed":
        scaling = float(attributes["scale_factor"]), float(attributes["add_offset"])
        return Packed(dtype, stored, *scaling, attributes.get("_FillValue"))
    form = Dates(dtype, attributes["calendar"]) if notes.get("form") == "dates" else Form(dtype)
    if form.stored_dtype != stored:
        raise ValueError(f"values of {dtype} are stored as {stored}")
    return form
