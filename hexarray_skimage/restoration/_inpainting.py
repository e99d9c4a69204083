"""Filling masked cells with the smoothest surface that meets the cells around them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hexarray.engine import Components, Layout, Pass, Tile, map_slices, seam_links
from hexarray_skimage._arguments import as_float_image, as_mask, channel_dim, masked
from hexarray_skimage._mirror import mirrored
from hexarray_skimage.morphology._grey import dilation


@mirrored
def inpaint_biharmonic(
    image: Any, mask: Any, *, split_into_regions: bool = False, channel_axis: Any = None
) -> Any:
    """Fill the masked cells of each slice so that the Laplacian of the Laplacian is zero there.

    The Laplacian is that of six neighbours, across chunks and seams. A gap outside the mask stays
    a gap, and is a border like the array's. Masked cells that no path of masked cells joins to a
    known one become NaN. The filling is clipped to the range of the slice's known values.

    Each hole is solved whole, however many chunks it crosses, so the cells of holes that cross
    chunks must fit in memory. Large holes are solved by iteration: two chunkings differ by less
    than 1e-6 of the range of the values.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.restoration.inpaint_biharmonic`.
    mask : xarray.DataArray or array_like
        True at the cells to fill, whatever they hold. ``image.isnull()`` fills all gaps. It may
        lack batch dims.
    split_into_regions : bool
        Either gives the same result, as in scikit-image.
    channel_axis : int or str, optional
        A batch dim. All of those are filled slice by slice in any case.

    Returns
    -------
    xarray.DataArray
        Floats, unchanged outside the mask.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[0, 1, float("nan"), float("nan"), 16, 25]])
    >>> ski.restoration.inpaint_biharmonic(image, image.isnull()).values.round(6)
    array([[ 0.,  1.,  4.,  9., 16., 25.]])
    """
    channel_dim(image, channel_axis)
    floats, holes = as_float_image(image), as_mask(mask, image)
    # The equation of a cell reaches two steps.
    around = dilation(dilation(holes))
    return map_slices(
        masked(floats, ~holes),
        holes,
        around,
        whole=_fill_whole,
        passes=[Pass(_survey, _merge)],
        finish=_fill_tile,
        dtype=floats.dtype,
        crosses_seams=False,
    )


class _Survey(NamedTuple):
    """The cells of a tile whose holes may go on beyond it, and the range of its known values."""

    r: np.ndarray
    q: np.ndarray
    values: np.ndarray
    limits: np.ndarray


def _limits(values: np.ndarray) -> np.ndarray:
    return np.array([extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)])


def _solved(*arguments: Any) -> np.ndarray:
    # Imported here, since SciPy's sparse solvers are slow to load.
    from hexarray_skimage.restoration._biharmonic import solve

    return solve(*arguments)


def _fill_whole(
    layout: Layout, values: np.ndarray, holes: np.ndarray, around: np.ndarray
) -> np.ndarray:
    links, present = seam_links(layout), (holes | (values == values)).ravel()
    # A vertex does not see all the diamonds that it joins, so cells on seams always take part.
    involved = around.flatten()
    involved[links] = True
    cells, links = np.flatnonzero(involved & present), links[:, present[links].all(axis=0)]
    diamond, r, q = np.unravel_index(cells, values.shape)
    labels = diamond, r + layout.box.r_start, q + layout.box.q_start
    result = values.flatten()
    result[cells] = _solved(*labels, result[cells], np.searchsorted(cells, links)).clip(
        *_limits(values)
    )
    return result.reshape(values.shape)


def _inner_and_outer(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the holes that the tile can fill by itself, and those of the others."""
    values, (holes, around) = tile.source.values, (one.values for one in tile.others)
    involved = around & (holes | (values == values))
    found = Components(involved)
    outer = found.painted(np.isin(np.arange(found.count + 1), np.concatenate(found.sides())))
    return involved & ~outer, outer


def _survey(tile: Tile) -> _Survey:
    (r, q), (values, box) = np.nonzero(_inner_and_outer(tile)[1]), tile.source
    return _Survey(r + box.r_start, q + box.q_start, values[r, q], _limits(values))


def _merge(surveys: list[_Survey]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    r, q, values, limits = map(np.concatenate, zip(*surveys, strict=True))
    order = np.lexsort((q, r))
    values[order] = _solved(0, r[order], q[order], values[order])
    bounds = np.cumsum([len(survey.r) for survey in surveys])
    return ((part, _limits(limits)) for part in np.split(values, bounds[:-1]))


def _fill_tile(tile: Tile) -> np.ndarray:
    (inner, outer), (filling, limits) = _inner_and_outer(tile), tile.parameters[0]
    result = tile.source.values.copy()
    result[outer] = filling
    result[inner] = _solved(0, *np.nonzero(inner), result[inner])
    return result.clip(*limits)
