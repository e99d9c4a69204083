"""What to take from the inputs: the options of `read`, and the tests that they make."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hexarray.image import batch_dims
from hexarray.io.calendars import are_dates, iso_dates
from hexarray.io.messages import quoted
from hexarray.io.pixels import BAND_NAME
from hexarray.io.tables.columns import TableHints

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}


class Condition(NamedTuple):
    """A test of one variable, such as ``RFI_Prob<0.1``."""

    variable: str
    comparison: str
    limit: float

    @classmethod
    def parse(cls, text: str) -> Condition:
        """The condition that the text spells."""
        if not (parts := re.fullmatch(f"(.+?)({'|'.join(_COMPARISONS)})(.+)", text)):
            raise ValueError(f"{text!r} is not a comparison such as 'RFI_Prob<0.1', in quotes")
        return cls(parts[1].strip(), parts[2], finite_number(parts[3]))

    def holds(self, values: xr.DataArray) -> xr.DataArray:
        """True where there is a value, and it passes."""
        return _COMPARISONS[self.comparison](values, self.limit) & values.notnull()


@dataclass(frozen=True)
class Reading:
    """The options that say what to take from the inputs. `hexarray.read` describes most.

    Attributes
    ----------
    asides : tuple of str
        Variables that have another use, and so are no candidates for the image.
    depth : int or None
        The level to reconstruct, if the inputs must be coefficients.
    lazy : bool
        Whether even a small input is put in chunks.
    """

    variables: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    reject: tuple[str, ...] = ()
    select: tuple[tuple[str, str], ...] = ()
    mean: bool = False
    region: Any = None
    orbit: str | None = None
    spacing: float | None = None
    crs: Any = None
    resampling: str | None = None
    nodata: float | None = None
    hints: TableHints = field(default_factory=TableHints)
    asides: tuple[str, ...] = ()
    depth: int | None = None
    lazy: bool = False

    @property
    def companions(self) -> list[str]:
        """The variables that are read beside the image."""
        return [*self.asides, *(condition.variable for condition in self.where)]


def finite_number(text: str) -> float:
    """The number that an option's text spells."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a number such as 0.5")
    return number


def time_dim(image: xr.DataArray) -> Hashable | None:
    """The dim of time, which files also call ``Time``, ``t`` or ``valid_time``."""
    dims = batch_dims(image)
    named = [dim for dim in dims if str(dim).lower() == "time"]
    return next(
        iter(
            named or [dim for dim in dims if dim in image.coords and are_dates(image[dim].values)]
        ),
        None,
    )


def positions(image: xr.DataArray, dim: str, label: str) -> Any:
    """Where the slices with a label are, such as all passes of the day ``2024-01-02``."""
    if dim not in batch_dims(image):
        dims = quoted(batch_dims(image)) or "none"
        raise ValueError(f"select= names the dim {dim!r}, but the input's are: {dims}")
    labels = image[dim].values
    if are_dates(labels):
        found = np.char.startswith(iso_dates(labels, "ns"), _start_of_date(label))
    elif labels.dtype.kind in "iuf" and re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", label):
        found = labels == float(label)
    elif dim == "band" and BAND_NAME in image.coords and image[BAND_NAME].dims == (dim,):
        found = image[BAND_NAME].values == label
    else:
        found = labels.astype(str) == label
    if not found.any():
        raise ValueError(f"no {dim} is {label!r}: they run from {labels[0]} to {labels[-1]}")
    return np.flatnonzero(found) if found.sum() > 1 else found.argmax()


def _start_of_date(label: str) -> str:
    """With whole fields, so that ``2024-1`` is January and not October to December."""
    label = label.replace(" ", "T").removesuffix("Z")
    label = re.sub(r"^\d+", lambda year: year[0].zfill(4), label)
    return re.sub(r"(?<=[-T:])\d(?!\d)", r"0\g<0>", label)
