"""Contrast-limited adaptive histogram equalisation.

The centres of the regions form a coarser hexagonal lattice. A cell lies in a triangle of three
centres: it adds to their histograms with its barycentric weights, and takes their mappings with
the same. So no cell depends on an empty histogram, and no tie breaks the lattice's symmetry.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from hexarray.engine import (
    Box,
    Layout,
    Pass,
    Patch,
    Tile,
    apply,
    inlined,
    kernel,
    map_slices,
    require_memory,
    row,
    value_range,
)
from hexarray.surface import Surface
from hexarray_skimage._arguments import as_float_image, number
from hexarray_skimage._histograms import bin_count
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._seams import scaled_down, seam_period

_GREY_LEVELS = 2**14
_REGIONS_ALONG_SIDE = 8
# A smaller range is rounding, which must not become contrast.
_LEAST_RANGE = 1e-6


@mirrored
def equalize_adapthist(
    image: Any, kernel_size: Any = None, clip_limit: float = 0.01, nbins: int = 256
) -> Any:
    """Equalise the histogram region by region, with a limit on the contrast (CLAHE).

    The regions overlap, and their centres form a hexagonal lattice through the middle of the
    array. Gaps do not count, and stay gaps. Floats may have any range, and a batch dim of three or
    four is not taken for colours. A constant slice gives ones.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.exposure.equalize_adapthist`.
    kernel_size : float, optional
        The distance between centres, in spacings. By default it is an eighth of the side of a
        square with the array's area. On a globe it is rounded so that centres meet at seams.
        The histograms of a slice are held at once, even if it is lazy.
    clip_limit : float
        The largest share of a region's cells that one bin may hold. 0 sets no limit.
    nbins : int
        The number of bins.

    Returns
    -------
    xarray.DataArray
        Floats from 0 to 1.

    Examples
    --------
    >>> import numpy as np, hexarray as hx, hexarray_skimage as ski
    >>> salinity = hx.from_axial(np.random.default_rng(0).normal(35, 0.1, (40, 40)))
    >>> enhanced = ski.exposure.equalize_adapthist(salinity, kernel_size=10)
    >>> float(enhanced.min()), float(enhanced.max())
    (0.0, 1.0)
    """
    floats = as_float_image(image, preserve_range=True)
    regions = _Regions.of(Layout.of(image), kernel_size, clip_limit, nbins)
    to_bins = partial(_bin_tile, regions.bins)
    [bins] = apply(to_bins, floats, halo=0, dtypes=[np.int16], parameters=value_range(floats))
    mapped = map_slices(
        bins,
        whole=partial(regions.whole, floats.dtype),
        passes=[Pass(regions.survey, regions.merge)],
        finish=partial(regions.finish, floats.dtype),
        dtype=floats.dtype,
        crosses_seams=False,
    )
    return apply(_stretch_tile, mapped, halo=0, parameters=value_range(mapped))[0]


@dataclass(frozen=True)
class _Regions:
    """The centre ``(i, j)`` has the labels ``origin + size * (i, j)``, in the order r, q.

    The centres are the cells of `surface`.
    """

    origin: tuple[float, float]
    size: float
    surface: Surface
    limit: float
    bins: int

    @classmethod
    def of(cls, layout: Layout, kernel_size: Any, clip_limit: Any, nbins: Any) -> _Regions:
        box, diamonds = layout.box, len(layout.diamonds)
        size = max(math.sqrt(diamonds * box.size * math.sqrt(3) / 2) / _REGIONS_ALONG_SIDE, 1)
        size = size if kernel_size is None else number("kernel_size", kernel_size, 1)
        origin = (box.r_start + box.r_stop - 1) / 2, (box.q_start + box.q_stop - 1) / 2
        coarse = layout.surface
        if period := seam_period(coarse):
            # The centres must meet across the seams.
            ratio = Fraction(period, max(round(period / size), 1))
            origin, size, coarse = (0, 0), float(ratio), scaled_down(coarse, ratio) or coarse
        limit = max(number("clip_limit", clip_limit, 0) or 1, 1 / size**2)
        regions = cls(origin, size, coarse, limit, min(bin_count(nbins), _GREY_LEVELS))
        require_memory(
            16 * diamonds * regions.centres(box).size * regions.bins,
            f"the histograms for kernel_size={size:g} and nbins={nbins}",
            "take a larger kernel_size or fewer bins",
        )
        return regions

    def centres(self, box: Box) -> Box:
        rows, columns = self._places(box)
        return Box(*(math.floor(x) for x in (rows[0], rows[-1] + 2, columns[0], columns[-1] + 2)))

    def whole(self, dtype: np.dtype, layout: Layout, bins: np.ndarray) -> np.ndarray:
        tables = np.stack([self._counted(Patch(one, layout.box)).values for one in bins])
        centres = self.centres(layout.box)
        if len(tables) > 1:
            r, q = np.mgrid[centres.r_start : centres.r_stop, centres.q_start : centres.q_stop]
            _pool(tables, self.surface.locate(np.reshape(layout.diamonds, (-1, 1, 1)), q, r))
        _accumulate(tables.reshape(-1, self.bins), self.limit)
        pairs = zip(bins, tables, strict=True)
        return np.stack(
            [self._mapped(Patch(one, layout.box), table, dtype) for one, table in pairs]
        )

    def survey(self, tile: Tile) -> Patch:
        return self._counted(tile.source)

    def merge(self, surveys: list[Patch]) -> Iterator[np.ndarray]:
        centres = Box.around(survey.box for survey in surveys)
        table = np.zeros((*centres.shape, self.bins))
        for counts, box in surveys:
            table[box.within(centres)] += counts
        _accumulate(table.reshape(-1, self.bins), self.limit)
        return (table[box.within(centres)] for _, box in surveys)

    def finish(self, dtype: np.dtype, tile: Tile) -> np.ndarray:
        return self._mapped(tile.source, tile.parameters[0], dtype)

    def _places(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.arange(*box[:2]), np.arange(*box[2:])
        return (rows - self.origin[0]) / self.size, (columns - self.origin[1]) / self.size

    def _steps(self, box: Box) -> list[np.ndarray]:
        """For the rows and then the columns: the index of the centre before, and the way on."""
        parts = [np.divmod(places, 1) for places in self._places(box)]
        return [one for index, rest in parts for one in ((index - index[0]).astype(int), rest)]

    def _counted(self, bins: Patch) -> Patch:
        centres = self.centres(bins.box)
        table = np.zeros((*centres.shape, self.bins))
        _count(bins.values, *self._steps(bins.box), table)
        return Patch(table, centres)

    def _mapped(self, bins: Patch, table: np.ndarray, dtype: np.dtype) -> np.ndarray:
        result = np.empty(bins.box.shape, dtype)
        _look_up(bins.values, *self._steps(bins.box), table, result)
        return result


def _pool(tables: np.ndarray, holders: np.ndarray) -> None:
    """Give each centre on a seam the counts of all diamonds that share it."""
    _, group = np.unique(holders.reshape(3, -1), axis=1, return_inverse=True)
    flat = tables.reshape(len(group), -1)
    shared = np.flatnonzero(np.bincount(group)[group] > 1)
    _, group = np.unique(group[shared], return_inverse=True)
    totals = np.zeros((len(shared), flat.shape[1]))
    np.add.at(totals, group, flat[shared])
    flat[shared] = totals[group]


def _bin_tile(bins: int, tile: Tile, target: Patch) -> None:
    low, high = tile.parameters
    scale = (_GREY_LEVELS - 1) / (high - low) if high > low else 0.0
    numbers = (1 + np.arange(_GREY_LEVELS) // (1 + _GREY_LEVELS // bins)).astype(np.int16)
    _quantise(tile.source.values, target.values, low, scale, numbers)


def _stretch_tile(tile: Tile, target: Patch) -> None:
    low, high = map(float, tile.parameters)
    if high - low < _LEAST_RANGE:
        target.values[...] = 1
    else:
        np.divide(
            tile.source.values - low,
            np.subtract(high, low, dtype=target.values.dtype),
            out=target.values,
        )


@kernel
def _quantise(source: Any, target: Any, low: float, scale: float, numbers: Any) -> None:
    for r in range(source.shape[0]):
        cells, result = row(source, r), row(target, r)
        for q in range(source.shape[1]):
            level = (cells[q] - low) * scale + 0.5
            # A subband's margin may lie beyond the range of its cells.
            result[q] = numbers[int(min(max(level, 0), len(numbers) - 1))] if level == level else 0


@inlined
def _corners(down: float, across: float) -> tuple[int, float, float, float]:
    """Which centre on the diagonal is in the triangle, its weight, and those at (1, 0), (0, 1)."""
    beyond = down + across - 1
    over = max(beyond, 0.0)
    return int(beyond > 0), abs(beyond), down - over, across - over


@kernel
def _count(bins: Any, rows: Any, downs: Any, columns: Any, acrosses: Any, table: Any) -> None:
    for r in range(bins.shape[0]):
        cells, i = row(bins, r), rows[r]
        for q in range(bins.shape[1]):
            if cells[q]:
                j, index = columns[q], cells[q] - 1
                far, diagonal, below, beside = _corners(downs[r], acrosses[q])
                table[i + far, j + far, index] += diagonal
                table[i + 1, j, index] += below
                table[i, j + 1, index] += beside


@kernel
def _look_up(
    bins: Any, rows: Any, downs: Any, columns: Any, acrosses: Any, table: Any, target: Any
) -> None:
    for r in range(bins.shape[0]):
        cells, result, i = row(bins, r), row(target, r), rows[r]
        for q in range(bins.shape[1]):
            j, index = columns[q], cells[q] - 1
            far, diagonal, below, beside = _corners(downs[r], acrosses[q])
            value = diagonal * table[i + far, j + far, index] + below * table[i + 1, j, index]
            result[q] = value + beside * table[i, j + 1, index] if cells[q] else np.nan


@kernel
def _accumulate(table: Any, limit: float) -> None:
    """Turn each histogram into a mapping. What exceeds `limit` is shared out among the others."""
    bins = table.shape[1]
    for index in range(len(table)):
        shares, total = row(table, index), table[index].sum()
        if total == 0:
            continue
        for i in range(bins):
            shares[i] /= total
        raised, was_free = 0.0, bins + 1
        while True:
            held, free = 0.0, 0
            for i in range(bins):
                held += min(shares[i] + raised, limit)
                free += shares[i] + raised < limit
            if free == 0 or free >= was_free:
                break
            raised, was_free = raised + (1 - held) / free, free
        below = 0.0
        for i in range(bins):
            below += min(shares[i] + raised, limit)
            shares[i] = below / held
