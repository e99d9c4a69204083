"""Keeping results independent of an image's unit and of its zero.

float32 holds seven digits, of which an offset such as a pressure's takes five, and it cannot hold
the square of 1e20 or of 1e-20. Both remedies here are exact: they change no digit of the values.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, inlined, most, value_range
from hexarray_skimage._results import lazily

# The rows and columns of the sample that shows at a glance that a slice has no offset.
_SAMPLE_SIDE = 16
# Between these, squares and their sums are normal numbers of float32.
_SMALL, _LARGE = 2.0**-50, 2.0**50
_RESCALING = 2.0**80


def offset_between(low: Any, high: Any) -> Any:
    """The limit nearer to zero, if the other is at most twice as far; and else 0.

    Subtracting it from any value between them is exact, by Sterbenz's lemma.
    """
    nearer = np.clip(0.0, low, high)
    return np.where(high - low <= abs(nearer), nearer, 0.0)


def without_offset(values: np.ndarray) -> tuple[np.ndarray, float]:
    """An array less its offset, and that offset."""
    offset = float(offset_between(*_extremes(values, None)))
    return values - offset if offset else values, offset


def centred(image: xr.DataArray) -> tuple[xr.DataArray, Any]:
    """An image of floats less each slice's offset, and those. float64 has digits to spare."""
    if image.dtype != np.float32 or _plainly_has_no_offset(image):
        return image, 0.0
    offsets = lazily(offset_between, *value_range(image))
    if offsets.chunks is None and not offsets.values.any():
        return image, 0.0
    return apply(_subtract, image, halo=0, parameters=[offsets])[0], offsets


def strains_float32(values: np.ndarray) -> bool:
    """Whether values of float32 have an offset, or a size whose square that type cannot hold."""
    if values.dtype != np.float32:
        return False
    low, high = _extremes(values, None)
    return bool(offset_between(low, high)) or not _SMALL < max(-low, high) < _LARGE


def inverse_unit(size: float, dtype: Any) -> float:
    """The power of two, within the range of `dtype`, that brings `size` near to 1."""
    limit = np.finfo(dtype).maxexp - 2
    exponent = math.frexp(size)[1] if size else -limit
    return 2.0 ** -min(max(exponent, -limit), limit)


@inlined
def is_extreme(size: Any) -> bool:
    """Whether the square of a number that is not negative might leave the range of float32."""
    kind = type(size)
    return (size > kind(_LARGE)) | ((size < kind(_SMALL)) & (size > kind(0)))


@inlined
def plain_length(x: Any, y: Any) -> Any:
    """`vector_length`, to the last bit and sooner, unless the larger part `is_extreme`."""
    return math.sqrt(x * x + y * y)


@inlined
def vector_length(x: Any, y: Any) -> Any:
    """``hypot`` in vector instructions, for all of float32."""
    kind, larger = type(x), most(abs(x), abs(y))
    is_small, is_large = larger < kind(_SMALL), larger > kind(_LARGE)
    down, up, one = kind(1 / _RESCALING), kind(_RESCALING), kind(1)
    there = up if is_small else down if is_large else one
    back = down if is_small else up if is_large else one
    return plain_length(x * there, y * there) * back


def _plainly_has_no_offset(image: xr.DataArray) -> bool:
    """Whether a sample spares the pass over all values, as it does for most images in memory."""
    if not isinstance(image.data, np.ndarray):
        return False
    layout = Layout.of(image)
    box, body = layout.box, layout.shapes(0)[0]
    down, across = (side // _SAMPLE_SIDE + 1 for side in box.shape)
    r, q = np.arange(*box[:2], down)[:, None], np.arange(*box[2:], across)
    sample = layout.values(image.variable)[..., ::down, ::across]
    sample = np.where(body.contains(q, r), sample, np.nan)
    low, high = _extremes(sample, tuple(range(layout.batch_axes, sample.ndim)))
    return bool(np.all((low < high) & (offset_between(low, high) == 0)))


def _extremes(values: np.ndarray, axes: tuple[int, ...] | None) -> list[Any]:
    return [extreme.reduce(values, axes).astype(float) for extreme in (np.fmin, np.fmax)]


def _subtract(tile: Tile, target: Patch) -> None:
    np.subtract(tile.source.values, float(tile.parameters[0]), out=target.values)
