"""Canny's edge detector."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hexarray.engine import (
    Layout,
    Patch,
    Tile,
    apply,
    eight_bytes,
    inlined,
    keep_components,
    kernel,
    least,
    most,
    quantiles,
    row,
    with_values,
)
from hexarray_skimage._arguments import as_float_image, as_mask, masked, number, require_coast
from hexarray_skimage._blur import gaussian_mean
from hexarray_skimage._means import Mean
from hexarray_skimage._mirror import mirrored

# scikit-image's gradient is eight times the slope.
_GAIN = 8
# Gradients that differ by less than this many roundings of the values are equal.
_ROUNDINGS = 4 * _GAIN
# Two equal gradients are a crest if the next falls by this share. Else they are part of a slope.
_FALL = 0.01
_PIECE = 2**18
# Rows are padded to whole runs, since the ragged end of a loop is not vectorised.
_RUN = 64
_WEAK, _STRONG, _REACHED = 1, 2, 4


@mirrored
def canny(
    image: Any,
    sigma: float = 1.0,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    mask: Any = None,
    use_quantiles: bool = False,
    *,
    mode: str = "constant",
    cval: float = 0.0,
) -> Any:
    """Find thin, connected edges by Canny's method.

    An edge is a crest of the smooth image's gradient, along whichever of the lattice's three lines
    is nearest to its direction. That leaves lines whose cells share sides, and weak ones are kept
    if they lead to a strong cell, across chunks and seams. A cell at a coast is never an edge.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.feature.canny`.
    sigma : float
        The standard deviation of the Gaussian, in spacings.
    low_threshold, high_threshold : float, optional
        The gradients of a weak and of a strong edge, which as in scikit-image are eight times the
        slope per spacing. They default to 0.1 and 0.2, of the dtype's maximum for integers.
    mask : xarray.DataArray or array_like, optional
        Cells where it is false count as gaps.
    use_quantiles : bool
        Whether the thresholds are quantiles of each slice's gradient.
    mode, cval
        Only the defaults, or ``"nearest"``: the border is a coast.

    Returns
    -------
    xarray.DataArray
        True on edges, with the same labels.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> step = hx.from_axial([[value] * 9 for value in (0, 0, 0, 0.5, 1, 1, 1)])
    >>> ski.feature.canny(step).sel(q=4).values
    array([False, False, False,  True, False, False, False])
    """
    require_coast(mode, cval, "constant")
    blur = gaussian_mean(number("sigma", sigma, 0))
    limits: Any = _thresholds(low_threshold, high_threshold, image.dtype, use_quantiles)
    image = as_float_image(image)
    if mask is not None:
        image = masked(image, as_mask(mask, image))
    run = partial(apply, halo=blur.halo + 2, streaming=True)
    if use_quantiles:
        limits = quantiles(run(partial(_smoothly, blur, _write_gradient), image)[0], limits)
    if image.chunks is None and Layout.of(image).outline is None:
        return run(partial(_whole_plane, blur), image, dtypes=[bool], parameters=limits)[0]
    (crests,) = run(
        partial(_smoothly, blur, _write_crests), image, dtypes=[np.uint8], parameters=limits
    )
    return keep_components(
        *(with_values(crests, crests.variable >= code) for code in (_WEAK, _STRONG))
    )


def _thresholds(low: Any, high: Any, dtype: np.dtype, are_quantiles: bool) -> list[float]:
    if dtype.kind in "iu" and dtype.itemsize == 8:
        raise ValueError(
            f"scaling by the maximum of {dtype} would leave no edge: convert the image to floats "
            "or to a narrower integer"
        )
    scale = np.iinfo(dtype).max if dtype.kind in "iu" and not are_quantiles else 1
    limits = [
        default if given is None else number(name, given, 0) / scale
        for name, given, default in (("low_threshold", low, 0.1), ("high_threshold", high, 0.2))
    ]
    if limits[0] > limits[1]:
        raise ValueError(
            f"low_threshold={limits[0] * scale:g} is above high_threshold={limits[1] * scale:g}: "
            "give both, the lower one first"
        )
    if are_quantiles and limits[1] > 1:
        raise ValueError(f"high_threshold={high} is no quantile: give a share from 0 to 1")
    return limits


def _smoothly(blur: Mean, write: Callable[..., None], tile: Tile, target: Patch) -> bool:
    """Call ``write(smooth, target, *parameters)`` on pieces, with two cells around each."""
    boxes = list(tile.box.tiles(max(_PIECE, (16 * blur.halo) ** 2)))
    rows, columns = (max(box.shape[axis] for box in boxes) + 4 for axis in (0, 1))
    space, infinite = np.empty((rows, columns + 2 * _RUN), tile.source.values.dtype), False
    for box in boxes:
        around = box.grown(2)
        infinite |= blur(tile, Patch(space[: around.shape[0], : around.shape[1]], around))
        write(space, target.cropped(box).values, *map(float, tile.parameters))
    return infinite


def _write_crests(smooth: np.ndarray, crests: np.ndarray, low: float, high: float) -> None:
    lengths = np.empty((3, smooth.shape[1]), smooth.dtype)
    rounding = _ROUNDINGS * float(np.finfo(smooth.dtype).eps)
    lines = np.empty((3, smooth.shape[1]), np.int32)
    _find_crests(
        smooth, crests, lengths, lines, np.empty(lines[:1].shape, np.uint8), low, high, rounding
    )


def _whole_plane(blur: Mean, tile: Tile, target: Patch) -> bool:
    """With all of a slice at hand, a flood from the strong cells is quicker than components."""
    crests = target.values.view(np.uint8)
    infinite = _smoothly(blur, _write_crests, tile, Patch(crests, target.box))
    _flood(crests, np.empty((1, crests.size), np.int64))
    return infinite


@inlined
def _slopes(before: Any, here: Any, after: Any, q: int) -> tuple[Any, Any, Any]:
    """Six times the slopes along the three lines through ``here[q + 1]``, without their signs."""
    a, b, c = here[q + 2] - here[q], after[q + 1] - before[q + 1], after[q] - before[q + 2]
    first, second = a + a + b - c, b + b + a + c
    return abs(first), abs(second), abs(second - first)


@inlined
def _length(slopes: Any, centre: Any) -> Any:
    """The gradient's length, which is NaN at a gap and at a coast."""
    first, second, third = slopes
    length = math.sqrt(first * first + second * second + third * third)
    return length * type(centre)(_GAIN / 6 / math.sqrt(1.5)) if centre == centre else centre


@kernel
def _write_gradient(smooth: Any, target: Any) -> None:
    for r in range(len(target)):
        before, here, after = row(smooth, r + 1), row(smooth, r + 2), row(smooth, r + 3)
        lengths = row(target, r)
        for q in range(target.shape[1]):
            lengths[q] = _length(_slopes(before, here, after, q + 1), here[q + 2])


@inlined
def _steepest(slopes: Any, noise: Any) -> Any:
    """A bit for each line that is as steep as any."""
    first, second, third = slopes
    steep = most(most(first, second), third) - noise
    return np.int32((first >= steep) + 2 * (second >= steep) + 4 * (third >= steep))


@inlined
def _flanks(flanks: Any, is_steepest: Any, ahead: Any, behind: Any) -> tuple[Any, Any]:
    """The higher and the lower neighbour along a line, unless those of another are lower."""
    higher, lower = least(flanks[0], most(ahead, behind)), least(flanks[1], least(ahead, behind))
    return higher if is_steepest else flanks[0], lower if is_steepest else flanks[1]


@inlined
def _is_crest(length: Any, higher: Any, lower: Any, noise: Any) -> bool:
    """Ties are judged by their `noise`, so that the order of the additions decides none."""
    has_fallen = lower < length * type(length)(1 - _FALL) - noise
    return (length - noise > higher) | ((length + noise >= higher) & has_fallen)


@kernel
def _find_crests(
    smooth: Any,
    crests: Any,
    lengths: Any,
    lines: Any,
    spare: Any,
    low: float,
    high: float,
    rounding: float,
) -> None:
    """`lengths` and `lines` are rings of three rows. A length that is unknown is infinite."""
    kind, count, codes = lengths.dtype.type, crests.shape[1], row(spare, 0)
    unknown = kind(np.inf)
    for r in range(-2, len(crests)):
        before, here, after = row(smooth, r + 2), row(smooth, r + 3), row(smooth, r + 4)
        newest, steepest = row(lengths, (r + 2) % 3), row(lines, (r + 2) % 3)
        for q in range(((count + 1) // _RUN + 1) * _RUN):
            slopes = _slopes(before, here, after, q)
            length = _length(slopes, here[q + 1])
            steepest[q] = _steepest(slopes, kind(rounding) * (abs(here[q + 1]) + length))
            newest[q] = least(length, unknown)
        if r < 0:
            continue
        oldest, middle = row(lengths, r % 3), row(lengths, (r + 1) % 3)
        steepest, result = row(lines, (r + 1) % 3), row(crests, r)
        for q in range(((count - 1) // _RUN + 1) * _RUN):
            length, bits = middle[q + 1], steepest[q + 1]
            flanks = _flanks((unknown, unknown), bits & 1, middle[q + 2], middle[q])
            flanks = _flanks(flanks, bits & 2, newest[q + 1], oldest[q + 1])
            flanks = _flanks(flanks, bits & 4, newest[q], oldest[q + 2])
            crest = _is_crest(length, *flanks, kind(rounding) * (abs(before[q + 2]) + length))
            code = np.uint8(_STRONG) if length >= kind(high) else np.uint8(_WEAK)
            codes[q] = code if crest & (length >= kind(low)) & (length < unknown) else np.uint8(0)
        for q in range(count):
            result[q] = codes[q]


@kernel
def _flood(crests: Any, space: Any) -> None:
    """Leave 1 where a crest leads to a strong one, and else 0. None lies on the border."""
    cells, stack, columns = row(crests, 0), row(space, 0), crests.shape[1]
    steps = (1, -1, columns, -columns, columns - 1, 1 - columns)
    for start in range(0, crests.size, 8):
        if start + 8 <= crests.size and not eight_bytes(cells, start) & 0x0202020202020202:
            continue
        waiting = 0
        for cell in range(start, min(start + 8, crests.size)):
            stack[waiting] = cell
            waiting += cells[cell] == _STRONG
        while waiting:
            waiting -= 1
            cell = stack[waiting]
            for step in steps:
                if cells[cell + step] == _WEAK:
                    cells[cell + step], stack[waiting] = _REACHED, cell + step
                    waiting += 1
    for cell in range(crests.size):
        cells[cell] = cells[cell] >= _STRONG
