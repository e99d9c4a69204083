"""Images: DataArrays with the dims ``r`` and ``q``, and a lattice in scalar coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hexarray._extras import require
from hexarray._internals import block_example, pandas_index
from hexarray.box import Box
from hexarray.lattice import Lattice, regular_lattice

LATTICE_COORDS = ("origin_x", "origin_y", "q_x", "q_y", "r_x", "r_y")

#: The dim of a globe's diamonds, which are parts of one image and never a batch.
DIAMOND = "diamond"


def from_axial(
    values: ArrayLike,
    *,
    spacing: float = 1.0,
    origin: ArrayLike = (0, 0),
    angle: float = 0.0,
    crs: Any = None,
    like: xr.DataArray | None = None,
) -> xr.DataArray:
    """Make a hexagonal image from values in axial storage.

    Cell ``(q, r)`` has the values ``values[..., r, q]`` and lies at
    ``origin + spacing * (q + r / 2, r * sqrt(3) / 2)``, turned by `angle` about `origin`.

    Parameters
    ----------
    values : array_like
        A numpy, masked or dask array with two or more axes; NaN or a masked value is a gap.
        Labels start at 0. A DataArray with the dims ``r`` and ``q`` keeps its labels, name,
        attrs and other coordinates.
    spacing : float
        The distance between neighbouring centres.
    origin : (float, float)
        The position of cell ``(0, 0)``.
    angle : float
        The direction of the ``q`` axis, in degrees anticlockwise from the x axis.
    crs : optional
        Anything that ``pyproj.CRS`` accepts. It needs the extra ``geo``.
    like : xarray.DataArray, optional
        An image whose lattice, CRS and grid to take instead, and whose labels if `values` has
        none. This restores an image after a call that drops scalar coordinates.

    Returns
    -------
    xarray.DataArray
        The image. float32 stays float32, and integers become floats of the same value.

    Examples
    --------
    >>> import hexarray as hx
    >>> image = hx.from_axial([[1, 2, 3], [4, 5, 6]], spacing=10)
    >>> image.dims, float(image.sel(q=2, r=1))
    (('r', 'q'), 6.0)
    """
    lattice = regular_lattice("hexagonal", spacing, origin, angle)
    if like is None:
        return _place(values, lattice, crs)
    if crs is not None or lattice != regular_lattice("hexagonal", 1.0, (0, 0), 0.0):
        raise ValueError("like= gives the whole lattice: leave out spacing, origin, angle and crs")
    return _place_like(values, like)


def from_square(
    values: ArrayLike,
    *,
    spacing: float = 1.0,
    origin: ArrayLike = (0, 0),
    angle: float = 0.0,
    crs: Any = None,
) -> xr.DataArray:
    """Make an image on a square lattice, for the quincunx, √5 and 1-D banks.

    Parameters
    ----------
    values, spacing, origin, angle, crs
        As in `from_axial`. Cell ``(q, r)`` lies at ``origin + spacing * (q, r)``, turned by
        `angle`.

    Returns
    -------
    xarray.DataArray
        The image.

    Examples
    --------
    >>> import hexarray as hx
    >>> hx.from_square([[1, 2], [3, 4]]).hex.lattice.kind
    'square'
    """
    return _place(values, regular_lattice("square", spacing, origin, angle), crs)


def is_image(candidate: object) -> bool:
    """Whether this claims to be an image; `box_of` and `lattice_of` say if it is a sound one."""
    return isinstance(candidate, xr.DataArray) and {"r", "q"} <= set(candidate.dims)


def lattice_of(image: xr.DataArray | xr.Dataset) -> Lattice:
    """The lattice of an image, or an error that says how it was lost."""
    _require_axial_dims(image)
    coords = image.coords.variables
    if lost := [name for name in LATTICE_COORDS if name not in coords]:
        raise ValueError(
            f"the array has no lattice: it lacks the coordinates {', '.join(lost)}. Arithmetic "
            "between different lattices, quantile and reset_coords drop them. Give it one with "
            "hexarray.from_axial(array, spacing=...) or from_axial(array, like=image)"
        )
    if varying := [name for name in LATTICE_COORDS if coords[name].dims]:
        raise ValueError(
            f"the lattice differs along {coords[varying[0]].dims[0]!r} (in {', '.join(varying)}), "
            "so these images do not line up: select one, or put all on one lattice with "
            "from_raster(like=...) or from_axial"
        )
    return _lattice(*(float(coords[name].data) for name in LATTICE_COORDS))


def box_of(image: xr.DataArray | xr.Dataset) -> Box:
    """The labels of an image, or an error that says what broke them."""
    _require_axial_dims(image)
    return Box(*_label_range(image, "r"), *_label_range(image, "q"))


def batch_dims(image: xr.DataArray) -> tuple[Hashable, ...]:
    """The dims along which separate images are stacked."""
    return tuple(dim for dim in image.dims if dim not in (DIAMOND, "r", "q"))


def lattice_coords(lattice: Lattice) -> dict[Hashable, xr.Variable]:
    """The scalar coordinates that hold a lattice."""
    numbers = (*lattice.origin, *lattice.e_q, *lattice.e_r)
    return {
        name: xr.Variable((), np.array(number), fastpath=True)
        for name, number in zip(LATTICE_COORDS, numbers, strict=True)
    }


def label_coords(box: Box) -> dict[Hashable, Any]:
    """The coordinates ``r`` and ``q`` of a box."""
    return {
        "r": pd.RangeIndex(box.r_start, box.r_stop),
        "q": pd.RangeIndex(box.q_start, box.q_stop),
    }


def crs_coords(crs: Any) -> dict[Hashable, xr.Variable]:
    """The coordinate ``spatial_ref`` as CF and rioxarray write it, or nothing without a CRS."""
    if crs is None:
        return {}
    pyproj = require("pyproj", "geo")
    try:
        described = pyproj.CRS.from_user_input(crs).to_cf()
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f"crs={crs!r} names no CRS: give one such as 'EPSG:6933'") from error
    return {"spatial_ref": xr.Variable((), 0, described | {"spatial_ref": described["crs_wkt"]})}


def has_margin(image: xr.DataArray) -> bool:
    """Whether this is a subband, whose coordinate ``valid`` is false in its margin."""
    valid = image.coords.variables.get("valid")
    return valid is not None and valid.dtype == bool and image.name != "valid"


def without_margin(image: xr.DataArray) -> xr.DataArray:
    """A subband with gaps where its coordinate ``valid`` is false; any other image as it is."""
    if not has_margin(image):
        return image
    bare = image.drop_vars("valid")
    return bare.where(image.coords["valid"].variable, False if image.dtype == bool else np.nan)


def float_dtype(dtype: np.dtype) -> np.dtype:
    """The float type in which values of `dtype` are computed."""
    if dtype.kind == "c":
        raise TypeError(
            f"the values are complex ({dtype}): treat the real and imaginary parts as two images"
        )
    if dtype.kind not in "biuf":
        what = {"m": "durations", "M": "dates", "O": "Python objects"}.get(dtype.kind, "text")
        raise TypeError(f"the values are {what} ({dtype}), not numbers: convert them to floats")
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def as_floats(values: Any) -> Any:
    """A numpy or dask array of float32 or float64 with the same values, and NaN where masked."""
    if isinstance(values, list | tuple) and _holds_masks(values):
        values = [as_floats(part) for part in values]
    if not isinstance(values, da.Array):
        values = np.asanyarray(values)
    dtype = float_dtype(values.dtype)
    if isinstance(values, da.Array):
        if not isinstance(block_example(values), np.ma.MaskedArray):
            return values.astype(dtype)
        return values.map_blocks(as_floats, meta=np.empty((0,) * values.ndim, dtype))
    return np.asarray(np.ma.filled(values.astype(dtype, copy=False), np.nan))


def refuse_dataset(values: object) -> None:
    """Refuse a Dataset where one array is needed."""
    if isinstance(values, xr.Dataset):
        raise TypeError(
            f"give one variable of the Dataset, which has {list(values.data_vars)}, or use "
            "dataset.map() to treat them all"
        )


@lru_cache(maxsize=64)  # checking a lattice takes as long as a small filter
def _lattice(x: float, y: float, q_x: float, q_y: float, r_x: float, r_y: float) -> Lattice:
    return Lattice((x, y), (q_x, q_y), (r_x, r_y))


def _holds_masks(values: Sequence[Any]) -> bool:
    """Whether a nested list has masked arrays, which numpy would join without their masks."""
    kinds = set(map(type, values))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return True
    return kinds <= {list, tuple} and any(map(_holds_masks, values))


def _place(values: Any, lattice: Lattice, crs: Any) -> xr.DataArray:
    image = _with_axial_dims(values)
    rows, columns = image.sizes["r"], image.sizes["q"]
    labels = label_coords(Box(0, rows, 0, columns))
    missing = {dim: label for dim, label in labels.items() if dim not in image.coords}
    image = image.assign_coords(missing | lattice_coords(lattice) | crs_coords(crs))
    box_of(image)
    return image


def _place_like(values: Any, like: xr.DataArray) -> xr.DataArray:
    lattice = lattice_of(like)
    if not isinstance(values, xr.DataArray) and np.shape(values) == like.shape:
        return xr.DataArray(xr.Variable(like.dims, as_floats(values)), like.coords)
    image = _with_axial_dims(values)
    taken = {
        name: coord
        for name, coord in like.coords.variables.items()
        if name not in image.coords and (not coord.dims or name in ("r", "q"))
    }
    for dim in taken.keys() & {"r", "q"}:
        if image.sizes[dim] != like.sizes[dim]:
            raise ValueError(
                f"the values have {image.sizes[dim]} cells along {dim} and like= has "
                f"{like.sizes[dim]}: give values of the same shape, or with labels of their own"
            )
    return _place(image.assign_coords(taken), lattice, None)


def _with_axial_dims(values: Any) -> xr.DataArray:
    refuse_dataset(values)
    if is_image(values):
        return values.copy(deep=False, data=as_floats(values.data))
    if isinstance(values, xr.DataArray):
        raise ValueError(
            f"the DataArray has the dims {values.dims}, not r and q: rename the dims of axial "
            "storage with .rename(), or resample a raster with hexarray.from_raster"
        )
    values = as_floats(values)
    if values.ndim < 2:
        raise ValueError(f"an image needs the two axes r and q, but the shape is {values.shape}")
    if np.isnan(values.shape).any():
        raise ValueError("the dask array's shape is unknown: call its compute_chunk_sizes() first")
    dims = [*(f"dim_{axis}" for axis in range(values.ndim - 2)), "r", "q"]
    return xr.DataArray(xr.Variable(dims, values))


def _require_axial_dims(image: object) -> None:
    if not isinstance(image, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"expected an image, not {type(image).__name__}, which has no lattice: make one with "
            "hexarray.from_axial, from_offset, from_points or from_raster"
        )
    if not {"r", "q"} <= set(image.dims):
        raise ValueError(
            f"the array has no lattice: its dims are {tuple(image.dims)}, not r and q. Make an "
            "image with hexarray.from_axial, from_offset, from_points or from_raster"
        )


def _label_range(image: xr.DataArray | xr.Dataset, dim: str) -> tuple[int, int]:
    if dim not in image.coords:
        raise ValueError(
            f"the dim {dim} has no labels, so its cells have no place: assign them, or label it "
            "from 0 with hexarray.from_axial"
        )
    # H3's finest globe has ten million labels along a dim, which a range need not list.
    index = pandas_index(image, dim)
    if isinstance(index, pd.RangeIndex) and index.step == 1 and len(index):
        return index.start, index.start + len(index)
    labels = image.coords.variables[dim].values
    if not labels.size:
        raise ValueError(f"the image has no cells along {dim}: select a range that holds some")
    if labels.dtype.kind not in "iu":
        raise ValueError(
            f"the labels of {dim} are {labels.dtype}, not integers, as after coarsen, pad or "
            "interp: use hexarray.wavedec for a coarser image, or reindex for a larger one"
        )
    first = int(labels[0])
    if np.asarray(labels, np.int64).tobytes() != np.arange(first, first + len(labels)).tobytes():
        breaks = np.flatnonzero(np.diff(labels.astype(np.int64)) != 1)
        before, after = labels[breaks[0] : breaks[0] + 2]
        raise ValueError(
            f"the labels of {dim} must step by +1, but {before} is followed by {after}, as after "
            f"[::2], [::-1], sortby or drop=True. Restore them with .reindex({dim}="
            f"range({labels.min()}, {int(labels.max()) + 1})), which makes missing cells gaps"
        )
    return first, first + len(labels)
