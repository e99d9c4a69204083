"""scikit-image's conventions for arguments, on hexagonal images."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Patch, Tile, apply, as_floats, batch_dims, is_image, with_values
from hexarray.grids.shapes.masks import in_floats, require_labels, require_mask
from hexarray.place import require_same_place


def refuse_unless(name: str, value: Any, *accepted: Any, why: str) -> None:
    """Refuse by name a value that has no meaning on hexagons. Give the default first."""
    plain = value is None or np.isscalar(value)
    if not (plain and value in accepted):
        shown = repr(value) if plain or isinstance(value, tuple) else type(value).__name__
        way_out = "Leave it out" if len(accepted) == 1 else f"Give one of {accepted}"
        raise ValueError(f"{name}={shown} has no meaning on a hexagonal image: {why}. {way_out}")


def number(name: str, value: Any, least: float = -math.inf, *, strictly: bool = False) -> float:
    """One finite number that is at least `least`, or `strictly` above it."""
    if isinstance(value, xr.DataArray) and value.ndim:
        raise ValueError(
            f"{name} must be one number, not a DataArray along {value.dims}: give one for all "
            "slices, or treat the slices one by one"
        )
    if np.ndim(value):
        raise ValueError(
            f"{name} must be one number on a hexagonal image, not one for each axis "
            f"({np.size(value)} were given): r and q are not at right angles"
        )
    if np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value) or value < least or (strictly and value == least):
        bound = f" {'above' if strictly else 'of at least'} {least:g}" * math.isfinite(least)
        raise ValueError(f"{name} must be a finite number{bound}, not {float(value):g}")
    return float(value)


def whole_number(name: str, value: Any, least: float = -math.inf) -> int:
    """One integer that is at least `least`."""
    if not number(name, value, least).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def as_label(name: str, value: Any) -> int:
    """One label, which may be given as a boolean."""
    return whole_number(name, int(value) if isinstance(value, bool | np.bool_) else value)


def as_float_image(image: xr.DataArray, preserve_range: bool = False) -> xr.DataArray:
    """The image in floats. Integers are scaled as by ``img_as_float``, unless `preserve_range`."""
    given = image.data
    if isinstance(given, np.ndarray) and given.dtype in (np.float32, np.float64):
        return image
    values = as_floats(given)
    if image.dtype.kind in "iu" and not preserve_range:
        values = np.maximum(values * (1 / np.iinfo(image.dtype).max), -1)
    return image.copy(deep=False, data=values)


def channel_dim(image: xr.DataArray, channel_axis: Any) -> Hashable | None:
    """The batch dim that `channel_axis` gives by position or by name, or None.

    The last axis also means ``channel`` or ``band``, which `from_raster` puts before r and q.
    """
    if channel_axis is None:
        return None
    by_position = isinstance(channel_axis, int | np.integer)
    in_range = by_position and -image.ndim <= channel_axis < image.ndim
    dim = image.dims[channel_axis] if in_range else channel_axis
    if dim not in batch_dims(image):
        colours = [name for name in ("channel", "band") if name in image.dims]
        if in_range and dim == image.dims[-1] and colours:
            return colours[0]
        raise ValueError(
            f"channel_axis={channel_axis!r} is no batch dim of an image with the dims "
            f"{image.dims}: give the position or name of one of {batch_dims(image)}, or None"
        )
    return dim


def companion(name: str, value: Any, image: xr.DataArray) -> xr.DataArray:
    """An argument with a value for each cell of `image`, as an image. It may lack batch dims.

    A bare array has the shape of `image`, or that of one slice.
    """
    if not isinstance(value, xr.DataArray):
        for lacking in (set(), set(batch_dims(image))):
            dims = [dim for dim in image.dims if dim not in lacking]
            if np.shape(value) == tuple(image.sizes[dim] for dim in dims):
                return xr.DataArray(
                    value,
                    image.coords.to_dataset().drop_dims(lacking, errors="ignore").coords,
                    dims,
                )
        raise ValueError(
            f"{name} has the shape {np.shape(value)}, but the image has {dict(image.sizes)}: give "
            "an image on the same lattice, or an array of its shape with or without batch dims"
        )
    if not is_image(value) or not set(value.dims) <= set(image.dims):
        raise ValueError(
            f"{name} has the dims {value.dims}, but the image has {image.dims}: give an image "
            "with r and q and no dim of its own"
        )
    require_same_place(image, value, name)
    try:
        xr.align(value, image, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"the labels of {name} differ from the image's: use {name}.reindex_like(image)"
        ) from error
    return value


def as_mask(mask: Any, image: xr.DataArray, name: str = "mask") -> xr.DataArray:
    """A `companion` of booleans: false at zeros and at gaps."""
    mask = companion(name, mask, image)
    if mask.dtype == bool:
        return mask
    return mask.copy(deep=False, data=abs(as_floats(mask.data)) > 0)


def as_booleans(mask: xr.DataArray, name: str) -> xr.DataArray:
    """A mask as booleans, false in its gaps. Floats must be 0, 1 or NaN. See `with_gaps`."""
    if mask.dtype.kind in "biu":
        return mask if mask.dtype == bool else mask.copy(deep=False, data=mask.data != 0)
    return _checked(mask, partial(require_mask, name=name), bool)


def as_labels(labels: xr.DataArray, name: str) -> xr.DataArray:
    """Labels as booleans or integers, 0 in their gaps. Floats must be whole. See `with_gaps`."""
    if labels.dtype.kind in "biu":
        return labels.astype(labels.dtype.newbyteorder("="), copy=False)
    return _checked(labels, partial(require_labels, name=name), np.int64)


def _checked(image: xr.DataArray, check: Callable[[np.ndarray], None], dtype: Any) -> xr.DataArray:
    return apply(partial(_cast_tile, check), in_floats(image), halo=0, dtypes=[dtype])[0]


def _cast_tile(check: Callable[[np.ndarray], None], tile: Tile, target: Patch) -> None:
    values = tile.source.values
    check(values)
    target.values[...] = np.where(np.isnan(values), 0, values) if tile.has_gaps else values


def require_six_neighbours(connectivity: Any, *also: Any) -> None:
    """Refuse a `connectivity` other than 1."""
    refuse_unless(
        "connectivity", connectivity, *also, 1, why="a cell has six neighbours, all alike"
    )


def masked(image: xr.DataArray, mask: xr.DataArray, other: Any = np.nan) -> xr.DataArray:
    """`image` with `other`, a number or a Variable, where the result of `as_mask` is false."""
    return with_values(image, image.variable.where(mask.variable, other))


def delivered(result: xr.DataArray, out: Any) -> xr.DataArray:
    """Write `result` into `out`, an image or array in memory, if there is one."""
    if out is None:
        return result
    target = out.data if isinstance(out, xr.DataArray) else out
    if not isinstance(target, np.ndarray) or result.chunks:
        raise TypeError("out needs the image and itself in memory: leave it out, or load both")
    if set(companion("out", out, result).dims) != set(result.dims):
        raise ValueError(f"out has the shape {out.shape}, but the result has {result.shape}")
    if not np.can_cast(result.dtype, target.dtype, "same_kind"):
        raise ValueError(f"out holds {target.dtype}, but the result is {result.dtype}")
    if isinstance(out, xr.DataArray):
        target[...] = result.variable.transpose(*out.dims).data
        return out
    target[...] = result.data
    return result.copy(deep=False, data=target)


def require_coast(mode: Any, cval: Any, *modes: str) -> None:
    """Refuse a boundary `mode` or a `cval`: the array's border is a coast like any other."""
    why = "the border is a coast, and is treated as the edge of a gap is"
    refuse_unless("mode", mode, *dict.fromkeys([*modes, "nearest"]), why=why)
    refuse_unless("cval", cval, 0, why=why)
