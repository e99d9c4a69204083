"""Trees that were reduced or shifted along a batch dim, such as time.

Coefficients rebuild their own slice's valid cells and no others, so slices may be combined only if
they share their gaps. A reduction drops the coordinate ``valid``, so such a tree also has that one
mask in the encoding of a coordinate that stays. There it is no part of the tree's values, which
must not differ between a lazy image and one in memory.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.engine.graph import pick_of, reader_of
from hexarray.engine.masks import alike

WAY_OUT = "invert first, and then combine the images"

_SHARED = "shared_footprint"


def note_shared_footprint(tree: xr.DataTree, own: Sequence[Hashable]) -> None:
    """Remember the mask, if several slices in memory share it. `own` are the dims of one."""
    valid = tree.children["footprint"].variables["valid"]
    batch = [dim for dim in valid.dims if dim not in own]
    if not batch or not valid.size or valid.chunks is not None or "level_1" not in tree.children:
        return
    masks = valid.transpose(*batch, ...)
    first = masks.data[(0,) * len(batch)]
    slices = masks.data.reshape(-1, 1, first.size)
    if next(alike(slices)).stop == len(slices) > 1:
        packed = masks.dims[len(batch) :], first.shape, np.packbits(first).tobytes(), valid.attrs
        tree.children["level_1"].variables["dilation"].encoding[_SHARED] = packed


def with_footprint(tree: xr.DataTree) -> xr.DataTree:
    """A tree with the ``valid`` that a reduction dropped, if it can be restored."""
    footprint, finest = tree.children.get("footprint"), tree.children.get("level_1")
    if footprint is None or finest is None or "valid" in footprint.variables:
        return tree
    packed = getattr(finest.variables.get("dilation"), "encoding", {}).get(_SHARED)
    approx = [node["approx"] for node in tree.children.values() if "approx" in node.variables]
    if packed is None or not approx:
        return tree
    dims, shape, bits, attrs = packed
    mask = np.unpackbits(np.frombuffer(bits, np.uint8), count=math.prod(shape)).reshape(shape)
    sizes = dict(approx[0].sizes) | dict(zip(dims, shape, strict=True))
    valid = xr.Variable(dims, mask.view(bool)).set_dims(sizes)
    valid.attrs = attrs
    restored = tree.copy()
    restored["footprint"].coords["valid"] = valid
    return restored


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
