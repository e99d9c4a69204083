"""Filtering with a kernel of the user's own."""

from __future__ import annotations

from functools import lru_cache, partial

import xarray as xr

from hexarray.banks import Filter
from hexarray.engine.coasts import Neighbours, fill_gaps
from hexarray.engine.local import Tile, apply
from hexarray.engine.patch import Patch
from hexarray.engine.stencil import Stencil
from hexarray.image import as_floats
from hexarray.lattice import steps_away
from hexarray.memory import require_memory
from hexarray.transforms.domains import ImageDomain


def convolve(image: xr.DataArray, filter: Filter) -> xr.DataArray:
    """Convolve an image: ``result[m] = sum(value * image[m - offset])`` over the taps.

    Gaps and the border are filled outward from the valid cells first, as in `wavedec`, so a gap
    neither spreads nor darkens its coast.

    Parameters
    ----------
    image : xarray.DataArray
        An image, in memory or lazy.
    filter : Filter
        The kernel, with offsets ``(q, r)``. It is not normalised.

    Returns
    -------
    xarray.DataArray
        An image with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx
    >>> shift = hx.Filter([(1, 0)], [1.0])
    >>> hx.convolve(hx.from_axial([[1.0, 2.0, 3.0]]), shift).values
    array([[1., 1., 2.]])
    """
    domain = ImageDomain(image, None)
    if not isinstance(filter, Filter):
        raise TypeError(
            f"expected a Filter, not {type(filter).__name__}: make one with "
            "hexarray.Filter(offsets, values), where each offset is a pair (q, r)"
        )
    if filter.offsets.shape[1] != 2:
        raise ValueError("the filter is 1-D: give each offset as a pair (q, r), such as (n, 0)")
    rings = int(steps_away(filter.offsets, domain.kind).max())
    require_memory((4 * rings) ** 2 * 32, f"a filter that reaches {rings} cells", "shorten it")
    floats = image.copy(deep=False, data=as_floats(image.data))
    function = partial(_convolve_tile, filter, rings, domain.neighbours)
    return apply(function, floats, halo=2 * rings)[0]


def _convolve_tile(
    kernel: Filter, rings: int, neighbours: Neighbours, tile: Tile, target: Patch
) -> None:
    source = tile.source
    if tile.has_gaps:
        source = fill_gaps(source, tile.box.grown(rings), rings, neighbours)
    _stencil(kernel)([source], [target])


@lru_cache(maxsize=16)
def _stencil(kernel: Filter) -> Stencil:
    return Stencil.synthesising([(kernel.offsets, kernel.values)])
