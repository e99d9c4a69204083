"""Several inputs as the times of one image."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hexarray.grids.h3 import frame_of
from hexarray.grids.h3_cells import from_h3, to_h3
from hexarray.grids.positions import grid_of
from hexarray.image import LATTICE_COORDS, batch_dims
from hexarray.io import pixels
from hexarray.io.calendars import are_dates, calendar_of
from hexarray.io.geotiff_writing import FLAG_ATTRS
from hexarray.io.selection import time_dim

_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_]?)([01]\d)\2([0-3]\d)(?:T(\d\d)(\d\d)(\d\d))?(?!\d)"
)
# Spellings of one unit. Case matters in the rest: mW is not MW.
_SPELLINGS = {
    "K": "kelvins?|(deg(rees?)?|°)[ _]?k(elvin)?",
    "degC": "celsius|(deg(rees?)?|°)[ _]?c(elsius)?",
    "m": "met(er|re)s?",
    "%": "percent",
}


def require_stackable(image: xr.DataArray, first: xr.DataArray, path: str) -> None:
    """Refuse an image that cannot be another time of `first`, which came from `path`."""
    same_cells = grid_of(image) == grid_of(first) or share_h3([image, first])
    if not (same_cells and pixels.same_pixels(image, first)):
        raise ValueError(
            f"it is not on the grid of {path}, so the two cannot be times of one image"
        )
    others = [
        {dim: one.sizes[dim] for dim in batch_dims(one) if dim != time_dim(one)}
        for one in (image, first)
    ]
    if others[0] != others[1]:
        raise ValueError(f"it has the further dims {others[0]}, and {path} has {others[1]}")
    require_same_meaning(image, first, path)
    own, expected = _calendar(image), _calendar(first)
    if own and expected and own != expected:
        raise ValueError(
            f"its times are {own}, and those of {path} {expected}: bring them to one calendar "
            "first, as with xarray's convert_calendar"
        )


def require_same_meaning(image: xr.DataArray, first: xr.DataArray, path: str) -> None:
    """Refuse values whose units or flags are not those of `first`, which came from `path`."""
    own, expected = _units_of(image), _units_of(first)
    if own and expected and _plainly(own) != _plainly(expected):
        raise ValueError(
            f"its values are in {own!r}, and those of {path} in {expected!r}: convert them to "
            "one unit first"
        )
    if not all(
        np.array_equal(*(one.attrs.get(key, ()) for one in (image, first))) for key in FLAG_ATTRS
    ):
        raise ValueError(
            f"the flags of {image.name!r} are not those of {path}: screen each file by itself"
        )


def share_h3(images: Sequence[xr.DataArray]) -> bool:
    """Whether all are H3 cells of one resolution."""
    resolutions = {grid_of(image).resolution for image in images}
    return len(resolutions) == 1 and None not in resolutions


def along_time(
    images: list[xr.DataArray], paths: Sequence[str], like: xr.DataArray | None
) -> xr.DataArray:
    """Images as one, by their own times, else the dates in their names, else their order.

    H3 cells that are not in one flat frame are joined as lists, and laid out as `like` is.
    """
    flat = all(frame_of(image) == frame_of(images[0]) is not None for image in images)
    if share_h3(images) and not flat:
        lists = [to_h3(image).compute().set_xindex("cell_ids") for image in images]
        return from_h3(_joined(lists, paths), like=like)
    joined = _joined(images, paths)
    labels = {dim: range(joined[dim].min().item(), joined[dim].max().item() + 1) for dim in "rq"}
    return joined.reindex(labels)


def _joined(images: list[xr.DataArray], paths: Sequence[str]) -> xr.DataArray:
    dims = {time_dim(image) for image in images}
    time = (dims.pop() if len(dims) == 1 else None) or "time"
    if not all(time in image.coords for image in images):
        if any(map(time_dim, images)):
            raise ValueError("only some of the inputs have times: give them to all, or to none")
        known = [*map(_date_of, images)], [_date_in(Path(path).name) for path in paths]
        telling = (dates for dates in known if len({*dates} - {None}) == len(paths))
        labels = next(telling, range(len(paths)))
        images = [one.assign_coords(time=at) for one, at in zip(images, labels, strict=True)]
    images = [image if time in image.dims else image.expand_dims(time) for image in images]
    shared = set.intersection(*(set(image.coords) for image in images))
    images = [image.drop_vars(set(image.coords) - shared) for image in images]
    # A label of each input's own, such as its depth, must not pass for that of the others.
    placing = {"spatial_ref", *LATTICE_COORDS, *images[0].xindexes}
    own = [
        name
        for name in images[0].coords
        if name not in placing
        and not {"r", "q"} & {*images[0][name].dims}
        and not all(images[0][name].variable.equals(one[name].variable) for one in images)
    ]
    joined = xr.concat(images, time, join="outer", coords=own, compat="override")
    times = joined.indexes[time]
    if (twice := times.duplicated()).any():
        raise ValueError(f"two inputs have the time {times[twice][0]}: drop one")
    return joined if times.is_monotonic_increasing else joined.sortby(time)


def _date_of(image: xr.DataArray) -> Any:
    """The date of a single slice, under any name such as ``valid_time``, if it has just one."""
    dates = [one.values for one in image.coords.values() if not one.ndim and are_dates(one.values)]
    return dates[0][()] if len(dates) == 1 else None


def _units_of(image: xr.DataArray) -> str | None:
    """The attribute, or what a column's name has in brackets."""
    bracketed = re.search(r"[(\[](.+)[)\]]\s*$", str(image.name))
    return str(image.attrs.get("units", bracketed[1] if bracketed else "")).strip() or None


def _plainly(units: str) -> str:
    """One spelling for ``m3/m3``, ``m**3 m**-3`` and ``m3.m-3``."""
    for plain, spellings in _SPELLINGS.items():
        units = re.sub(rf"(?<![^\W\d])({spellings})(?![^\W\d])", plain, units, flags=re.IGNORECASE)
    units = re.sub(r"\*\*|\^", "", units)
    units = re.sub(r"/\s*([^\W\d]+)(\d*)", lambda part: f" {part[1]}-{part[2] or 1}", units)
    return " ".join(re.split(r"[\s*]+|\.(?!\d)", units))


def _calendar(image: xr.DataArray) -> str | None:
    if (time := time_dim(image) or "time") not in image.coords:
        return None
    labels = image[time].values
    if not are_dates(labels):
        return "no dates"
    return f"in the {calendar_of(labels) or 'usual'} calendar"


def _date_in(name: str) -> np.datetime64 | None:
    if not (found := _DATE_IN_NAME.search(name)):
        return None
    year, _, month, day, *clock = found.groups("00")
    try:
        return np.datetime64(f"{year}-{month}-{day}T{':'.join(clock)}", "ns")
    except ValueError:
        return None
