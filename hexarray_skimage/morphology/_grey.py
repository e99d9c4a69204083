"""The lowest and the highest value around each cell."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Layout, Patch, Tile, apply, kernel, row, shifted, with_values
from hexarray_skimage._arguments import as_float_image, delivered, require_coast, whole_number
from hexarray_skimage._footprints import footprint_offsets, hexagon_offsets
from hexarray_skimage._mirror import mirrored


def hexagon(radius: int) -> xr.DataArray:
    """The footprint of all cells up to `radius` steps from its centre.

    It takes the place of ``footprint_rectangle``, whose array would be sheared on hexagons and is
    refused; ``disk(radius)`` means the cells within `radius` spacings. Any other hexagonal image
    with odd sides is a footprint too: it is true where it is not zero, its middle cell is the
    centre, and only its labels matter. On a globe it must look the same after a turn by 60°.

    Parameters
    ----------
    radius : int
        1 gives a cell and its six neighbours.

    Returns
    -------
    xarray.DataArray
        Booleans, with labels from ``-radius`` to `radius`.

    Examples
    --------
    >>> import hexarray_skimage as ski
    >>> ski.morphology.hexagon(1).values.astype(int)
    array([[0, 1, 1],
           [1, 1, 1],
           [1, 1, 0]])
    """
    radius = whole_number("radius", radius, 0)
    q, r = hexagon_offsets(radius).T + radius
    labels = np.arange(-radius, radius + 1)
    cells = np.zeros((len(labels), len(labels)))
    cells[r, q] = 1
    return hx.from_axial(cells).assign_coords(r=labels, q=labels).astype(bool)


@mirrored
def erosion(
    image: Any, footprint: Any = None, out: Any = None, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Give each cell the lowest value under the footprint.

    Gaps and the outside take no part, so a coast does not erode. Booleans and integers have no
    gaps: to keep a coast, make them floats with NaN.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.erosion`.
    footprint : xarray.DataArray, optional
        The cells around a cell, as from `hexagon` or ``disk``; by default itself and its six
        neighbours. Any other for square pixels is refused, and so is a sequence.
    out : xarray.DataArray or numpy.ndarray, optional
        An array in memory that receives the result.
    mode, cval
        Only ``"reflect"``, ``"nearest"`` or ``"ignore"``, which are alike: the border is a coast.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.erosion(hx.from_axial([[1, 5, 2, 4, 4, float("nan")]])).values
    array([[ 1.,  1.,  2.,  2.,  4., nan]])
    """
    offsets = _offsets(image, footprint, mode, cval)
    return delivered(_extreme(image, offsets, lowest=True), out)


@mirrored
def dilation(
    image: Any, footprint: Any = None, out: Any = None, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Give each cell the highest value under the footprint.

    Gaps and the outside take no part, and nothing grows into a gap.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.dilation`.
    footprint, out, mode, cval
        As in `erosion`.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.dilation(hx.from_axial([[1, 5, 2, 4, 4, float("nan")]])).values
    array([[ 5.,  5.,  5.,  4.,  4., nan]])
    """
    offsets = _offsets(image, footprint, mode, cval)
    return delivered(_extreme(image, offsets, lowest=False), out)


@mirrored
def opening(
    image: Any, footprint: Any = None, out: Any = None, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Remove bright features into which the footprint does not fit.

    It is an `erosion` and then a `dilation`, in which gaps and the outside take no part.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.opening`.
    footprint, out, mode, cval
        As in `erosion`.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.opening(hx.from_axial([[1, 5, 2, 4, 4, float("nan")]])).values
    array([[ 1.,  2.,  2.,  4.,  4., nan]])
    """
    offsets = _offsets(image, footprint, mode, cval)
    return delivered(_extreme(_extreme(image, offsets, lowest=True), -offsets, lowest=False), out)


@mirrored
def closing(
    image: Any, footprint: Any = None, out: Any = None, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Remove dark features into which the footprint does not fit.

    It is a `dilation` and then an `erosion`, in which gaps and the outside take no part.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.closing`.
    footprint, out, mode, cval
        As in `erosion`.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.closing(hx.from_axial([[1, 5, 2, 4, 4, float("nan")]])).values
    array([[ 5.,  5.,  4.,  4.,  4., nan]])
    """
    offsets = _offsets(image, footprint, mode, cval)
    return delivered(_extreme(_extreme(image, offsets, lowest=False), -offsets, lowest=True), out)


@mirrored
def white_tophat(
    image: Any, footprint: Any = None, out: Any = None, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Keep the bright features into which the footprint does not fit.

    It is the image less its `opening`.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.white_tophat`.
    footprint, out, mode, cval
        As in `erosion`.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.white_tophat(hx.from_axial([[1, 5, 2, 4, 4, float("nan")]])).values
    array([[ 0.,  3.,  0.,  0.,  0., nan]])
    """
    opened = opening(image, footprint, mode=mode, cval=cval)
    return delivered(_difference(image, opened), out)


@mirrored
def black_tophat(
    image: Any, footprint: Any = None, out: Any = None, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    """Keep the dark features into which the footprint does not fit.

    It is the `closing` less the image.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.black_tophat`.
    footprint, out, mode, cval
        As in `erosion`.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.black_tophat(hx.from_axial([[1, 5, 2, 4, 4, float("nan")]])).values
    array([[ 4.,  0.,  2.,  0.,  0., nan]])
    """
    closed = closing(image, footprint, mode=mode, cval=cval)
    return delivered(_difference(closed, image), out)


def _difference(higher: xr.DataArray, lower: xr.DataArray) -> xr.DataArray:
    if higher.dtype.kind not in "biu":
        difference = as_float_image(higher).variable - as_float_image(lower).variable
        return with_values(higher, difference)
    return apply(_difference_tile, higher, lower, halo=0)[0]


def _difference_tile(tile: Tile, target: Patch) -> None:
    subtract = np.not_equal if target.values.dtype == bool else np.subtract
    subtract(tile.source.values, tile.others[0].values, out=target.values)


def _offsets(image: xr.DataArray, footprint: Any, mode: Any, cval: Any) -> np.ndarray:
    require_coast(mode, cval, "reflect", "ignore")
    return footprint_offsets(footprint, image)


def _extreme(image: xr.DataArray, offsets: np.ndarray, lowest: bool) -> xr.DataArray:
    halo, runs = int(abs(offsets).max()), _runs(offsets)
    if image.dtype.kind not in "biu":
        function = partial(_extreme_tile, lowest, runs)
        return apply(function, as_float_image(image), halo=halo, cells=2**16)[0]
    # Zero stands beyond the border, so the values are recoded for it to lose against them all.
    dtype, unsigned = image.dtype.newbyteorder("="), np.dtype(f"u{image.dtype.itemsize}")
    limits = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    loser = np.array(limits[lowest], dtype).view(unsigned)[()]
    function = partial(_extreme_tile, False, runs)
    native = image.data.astype(dtype, copy=False)
    if not loser:
        return apply(function, image.copy(deep=False, data=native), halo=halo)[0]
    codes = image.copy(deep=False, data=native.view(unsigned) ^ loser)
    [result] = apply(function, codes, halo=halo)
    layout = Layout.of(image)
    values = (layout.values(result.variable) ^ loser).view(dtype)
    return with_values(image, layout.variable(layout.owned(Patch(values, layout.box)).values))


def _runs(offsets: np.ndarray) -> list[np.ndarray]:
    """Cover a footprint with runs along ``q``: for 1, 2, 4, ... cells, where each run starts."""
    q, r = offsets[np.lexsort(offsets.T)].T
    starts = np.flatnonzero((np.diff(q, prepend=q[0]) != 1) | (np.diff(r, prepend=r[0]) != 0))
    lengths = np.diff(starts, append=len(q)).tolist()
    runs: list[list[tuple[int, int]]] = [[] for _ in range(max(lengths).bit_length())]
    for first, across, length in zip(q[starts].tolist(), r[starts].tolist(), lengths, strict=True):
        power = length.bit_length() - 1
        runs[power] += [(start, across) for start in {first, first + length - 2**power}]
    return [np.array(starts, np.int64).reshape(-1, 2) for starts in runs]


def _extreme_tile(lowest: bool, runs: list[np.ndarray], tile: Tile, target: Patch) -> None:
    table, result = tile.source.values, target.values
    halo, is_first = tile.box.r_start - tile.source.box.r_start, True
    for power, starts in enumerate(runs):
        if power:
            half, shorter = 2 ** (power - 1), table
            table = np.empty_like(shorter[:, half:], order="C")
            _compete(shorter, np.array([[0, 0], [half, 0]]), lowest, True, table)
        if len(starts):
            _compete(table, starts + halo, lowest, is_first, result)
            is_first = False
    if tile.has_gaps:
        # A footprint without its centre may see no cell at all, and gaps must not spread.
        np.copyto(result, tile.source.read(tile.box), where=np.isnan(result))


@kernel
def _compete(table: Any, starts: Any, lowest: bool, is_first: bool, result: Any) -> None:
    """Keep the extreme of the parts of `table` from `starts` on, and unless `is_first` of `result`.

    A gap loses against any value.
    """
    for r in range(len(result)):
        best = row(result, r)
        for index in range(len(starts)):
            cells = shifted(row(table, r + starts[index, 1]), starts[index, 0])
            if is_first and not index:
                for q in range(result.shape[1]):
                    best[q] = cells[q]
                continue
            for q in range(result.shape[1]):
                old, new = best[q], cells[q]
                wins = new < old if lowest else new > old
                best[q] = new if wins | (old != old) else old
