"""Masks and labels: booleans or integers, or else floats with NaN in their gaps."""

from __future__ import annotations

import math

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.engine.sparse import occupied_blocks
from hexarray.image import as_floats

#: How a mask is made that keeps the gaps of its image.
MASK_IDIOM = "(image > threshold).where(image.notnull())"

# More empty blocks than this take minutes to visit.
_MOST_EMPTY_BLOCKS = 2**16


def require_mask(values: np.ndarray, name: str) -> None:
    """Refuse values other than 0, 1 and NaN."""
    if (wrong := values[(values != 0) & (values != 1) & (values == values)]).size:
        raise ValueError(
            f"{name} holds the value {wrong[0]:g}, but a mask holds only 0, 1 and NaN: make one "
            f"with {MASK_IDIOM}"
        )


def require_labels(values: np.ndarray, name: str) -> None:
    """Refuse values other than whole numbers and NaN."""
    if values.dtype.kind != "f":
        return
    if (wrong := values[(np.floor(values) < values) | (abs(values) >= 2.0**63)]).size:
        raise ValueError(
            f"{name} holds the value {wrong[0]:g}, but a mask holds only 0, 1 and NaN, and labels "
            f"are whole numbers: make a mask with {MASK_IDIOM}, and number its regions with "
            "hexarray_skimage.measure.label"
        )


def in_floats(image: xr.DataArray, *, exact: bool = True) -> xr.DataArray:
    """The same values as floats, in which the outside, as NaN, can be told from a zero.

    Where only that matters, they need not be `exact`, and take half the memory.
    """
    values = image.data
    if image.dtype.kind in "biu" and isinstance(values, da.Array):
        occupied = occupied_blocks(values)
        empty = 0 if occupied is None else math.prod(values.numblocks) - len(occupied)
        if empty > _MOST_EMPTY_BLOCKS:
            raise ValueError(
                f"an image of {image.dtype} has no gaps, so each of its {empty:,} empty chunks "
                "would have to be computed: keep the gaps of the image that it came from, with "
                ".where(image.notnull())"
            )
    floats = as_floats(
        values if exact or image.dtype.kind not in "biu" else values.astype(np.float32)
    )
    return image if floats is values else image.copy(deep=False, data=floats)
