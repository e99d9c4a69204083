"""Trees that were reduced or shifted along a batch dim, such as time.

Coefficients rebuild their own slice's valid cells and no others, so slices may be combined only if
they share their gaps. A reduction drops the coordinate ``valid``, so such a tree also has that one
mask, packed, in a scalar coordinate of its root.
"""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Hashable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.engine.graph import pick_of, reader_of
from hexarray.engine.masks import alike

#: The root's coordinate that holds the footprint which all slices share.
SHARED_FOOTPRINT = "shared_footprint"

WAY_OUT = "invert first, and then combine the images"


def packed_footprint(valid: xr.Variable, own: Sequence[Hashable]) -> dict[Hashable, xr.Variable]:
    """The root's coordinates. `own` are the dims of one slice of the footprint's `valid`."""
    batch = [dim for dim in valid.dims if dim not in own]
    if not batch or not valid.size or valid.chunks is not None:
        return {}
    masks = valid.transpose(*batch, ...)
    first = masks.data[(0,) * len(batch)]
    slices = masks.data.reshape(-1, first.size)
    if next(alike(slices[:, None])).stop < len(slices):
        return {}
    described = {"dims": masks.dims[len(batch) :], "shape": first.shape, "attrs": valid.attrs}
    header = json.dumps(described, default=str).encode()
    text = base64.b64encode(zlib.compress(header + b"\n" + np.packbits(first).tobytes(), 1))
    return {SHARED_FOOTPRINT: xr.Variable((), text.decode())}


def unpacked_footprint(root: xr.DataTree, approx: xr.Variable) -> xr.Variable | None:
    """The footprint's ``valid`` for the batch dims that `approx` now has, if the root has it."""
    packed = root.variables.get(SHARED_FOOTPRINT)
    if packed is None or packed.ndim or not (text := str(packed.values)):
        return None
    header, _, bits = zlib.decompress(base64.b64decode(text)).partition(b"\n")
    dims, shape, attrs = json.loads(header).values()
    mask = np.unpackbits(np.frombuffer(bits, np.uint8), count=np.prod(shape)).reshape(shape)
    sizes = dict(approx.sizes) | dict(zip(dims, shape, strict=True))
    valid = xr.Variable(dims, mask.view(bool)).set_dims(sizes)
    valid.attrs = attrs
    return valid


def checked_against_gaps(
    valid: xr.Variable, deepest: xr.Dataset, own: Sequence[Hashable]
) -> tuple[xr.Variable, xr.Variable]:
    """The footprint's `valid` and the approximation, if no slice has the gaps of another.

    A slice with no coefficient at all, as `shift` leaves one, loses its cells.
    """
    approx, marks = deepest.variables["approx"], deepest.variables.get("valid")
    data: Any = approx.data
    is_lazy = isinstance(data, da.Array)
    if set(approx.dims) <= set(own) or (is_lazy and (reader_of(data) or pick_of(data))):
        return valid, approx
    is_plain = marks is not None and marks.dims == approx.dims and not (is_lazy or marks.chunks)
    if is_plain and not (np.isnan(data) & marks.data).any():  # type: ignore[union-attr]
        return valid, approx
    missing = approx.isnull()
    if (detail := deepest.variables.get("detail")) is not None:
        missing = missing & detail.isnull().all(set(detail.dims) - set(approx.dims))
    if marks is None or not is_lazy:
        is_empty = missing.all(own)
        missing, attrs = missing & ~is_empty, valid.attrs
        valid = (valid & ~is_empty).transpose(*valid.dims)
        valid.attrs = attrs
    if marks is None:
        return valid, approx
    checked = xr.apply_ufunc(
        _refuse_lost, approx, missing & marks, dask="parallelized", output_dtypes=[approx.dtype]
    )
    return valid, checked


def _refuse_lost(approx: np.ndarray, lost: np.ndarray) -> np.ndarray:
    if lost.any():
        raise ValueError(
            "the tree has no coefficients for some of its valid cells, as after diff, shift or "
            f"rolling over slices with different gaps, and would invent their values: {WAY_OUT}"
        )
    return approx
