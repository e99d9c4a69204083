"""Images from lists of H3 cells, and lists in the form of xdggs from images."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, KeysView, ValuesView
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.box import NOWHERE, Box
from hexarray.engine.blocks import picked
from hexarray.grids import h3, h3_digits, h3_input
from hexarray.grids.cells import assembled, listed, other_coords
from hexarray.grids.gather import valid_slots
from hexarray.grids.globes import checked_resolution, globe
from hexarray.grids.positions import Grid, diamonds_of, grid_of
from hexarray.grids.scatter import box_around, fits_memory, on_globe, scattered
from hexarray.image import DIAMOND, box_of, lattice_of, without_margin
from hexarray.lattice import steps_away
from hexarray.surface import globe_of

# So many cells are enough to rule out most frames.
_SAMPLE = 256

# Neighbours are looked up for so many cells at a time.
_BATCH = 2**16


def from_h3(
    cells: Any,
    values: ArrayLike | None = None,
    *,
    like: xr.DataArray | None = None,
    resolution: int | None = None,
) -> Any:
    """Make an image from any H3 cells, without resampling.

    Cells that can be laid flat give a flat image. A continent, cells round one of H3's twelve
    pentagons, or the world give a globe. It needs the extra ``geo``.

    Parameters
    ----------
    cells : array_like of str or int, or an xarray or pandas object
        The cells, in any order. Without `values`: a DataArray or a Dataset in any convention of
        xdggs, or a Series or DataFrame whose index holds the cells.
    values : array_like, optional
        A value for each cell along the last axis, as in `from_points`.
    like : xarray.DataArray, optional
        An image on H3 whose frame or globe to use, so that the two line up. At the same resolution
        its labels are taken too, and extended if a cell lies beyond them. A globe, such as
        ``hexarray.globe("H3", 8)``, takes any cells.
    resolution : int, optional
        The image's resolution. Coarser cells pass their value to their descendants, so a compacted
        set opens.

    Returns
    -------
    xarray.DataArray
        The image, with gaps at absent cells, or a Dataset of images for a Dataset. Its lattice is
        in km. A globe has only the diamonds and the labels that the cells need. It is lazy if it
        is large and mostly empty, and its empty chunks then cost nothing.

    Examples
    --------
    >>> import hexarray as hx
    >>> image = hx.from_h3(["851fb467fffffff", "851fb463fffffff"], [1.5, 2.5])
    >>> float(image.hex.at(2.35, 48.86))
    1.5
    >>> paris_and_sydney = hx.from_h3(["831fb4fffffffff", "82be0ffffffffff"], [1, 2], resolution=3)
    >>> paris_and_sydney.dims, int(paris_and_sydney.count())
    (('diamond', 'r', 'q'), 8)
    """
    given = _labelled(cells, values)
    indices = h3_input.indices_of(given.cells)
    wanted = None if resolution is None else checked_resolution(resolution)
    resolution = h3_input.common_resolution(indices, wanted, given.stated_level)
    sources = _sources(given) if values is None else {None: _listed(values, given.cells)}
    h3_input.require_disjoint(indices)
    value_bytes = sum(map(_bytes_per_cell, sources.values()))
    indices, ancestors = h3_input.expanded(indices, resolution, value_bytes)
    place = _placement(indices, resolution, like, value_bytes)
    images = {
        name: place(source if ancestors is None else source[..., ancestors])
        for name, source in sources.items()
    }
    if not isinstance(given.values, xr.Dataset):
        return images[None]
    rest = h3_input.without_description(given.values).drop_dims(given.cells.dims)
    return rest.assign(images)


def to_h3(image: xr.DataArray) -> xr.DataArray:
    """The cells that are valid in any slice, along the dim ``cells`` and in the order of H3."""
    grid = h3_grid_of(image)
    source = without_margin(image)
    slots = valid_slots(source)
    cells = grid.cell_ids(*slots.labels)
    assert cells is not None
    order = np.argsort(cells)[np.count_nonzero(cells == 0) :]
    picks = {dim: xr.Variable("cells", index) for dim, index in slots.positions.items()}
    if source.chunks:
        values = picked(source.variable, {dim: index[order] for dim, index in picks.items()})
    else:
        # Reading the image in its own order is kinder to the cache.
        values = source.variable.isel(picks).isel(cells=order)
    values = values.transpose(..., "cells")
    coords = other_coords(source.drop_vars(DIAMOND, errors="ignore"), picks)
    described = {"grid_name": "h3", "level": grid.resolution}
    coords["cell_ids"] = xr.Variable("cells", cells[order], described)
    return assembled(values.data, values.dims, coords, source)


def h3_grid_of(image: xr.DataArray) -> Grid:
    """The grid of an image whose cells must be H3's own."""
    box_of(image)
    grid = grid_of(image)
    if not grid.is_on_h3:
        raise ValueError(
            "the image is not on H3: make it with hexarray.from_h3, or sample it at the centres "
            "of H3 cells with .hex.at"
        )
    if grid.resolution is None:
        raise ValueError(
            f"cells {grid.lattice.spacing:.4g} km apart are those of no H3 resolution: only the "
            "levels of a 'sqrt7-' bank are. Use one of those, or .hex.to_points()"
        )
    return grid


def _labelled(cells: Any, values: Any) -> h3_input.Labelled:
    if values is None:
        return h3_input.with_their_cells(cells)
    if isinstance(cells, set | frozenset):
        raise TypeError("a set of cells has no order to match the values: give a list")
    if isinstance(cells, Iterator | KeysView | ValuesView):
        cells = [*cells]
    return h3_input.Labelled(values, cells, h3_input.stated_level(getattr(cells, "attrs", {})))


def _sources(given: h3_input.Labelled) -> dict[Any, xr.DataArray]:
    """The variables along the cells, by name; the name is None for anything but a Dataset."""
    data, cells, _ = given
    if not isinstance(data, xr.Dataset):
        return {None: _listed(data, cells)}
    sources = {}
    for name, variable in data.data_vars.items():
        if name != cells.name and set(cells.dims) <= set(variable.dims):
            try:
                sources[name] = _listed(variable, cells)
            except TypeError as error:
                raise TypeError(f"in {name!r} {error}, or use .drop_vars({name!r})") from None
    if not sources:
        raise ValueError(f"no variable of the Dataset lies along {cells.name!r}: add the values")
    return sources


def _listed(values: Any, cells: Any) -> xr.DataArray:
    # numpy would copy a long list only to learn its shape.
    is_row = isinstance(cells, list | tuple) and np.ndim(cells[0]) == 0
    return h3_input.without_description(
        listed(values, np.empty(len(cells), bool) if is_row else cells, "cells")
    )


def _bytes_per_cell(source: xr.DataArray) -> int:
    return source.dtype.itemsize * (1 if source.chunks else math.prod(source.shape[:-1]))


def _placement(
    cells: NDArray, resolution: int, like: xr.DataArray | None, value_bytes: int
) -> Callable[[xr.DataArray], xr.DataArray]:
    """The function that makes an image of the values of these cells."""
    if like is None:
        for frame in _frames(cells):
            if (labels := _flat_labels(frame, cells, resolution)) is not None:
                if not fits_memory(box_around(*labels).size * value_bytes):
                    break
                return partial(scattered, labels=labels, coords=frame.coords(resolution))
    else:
        lattice_of(like)
        if not grid_of(like).is_on_h3:
            raise ValueError(
                "like= is not on H3: give an image that hexarray.from_h3 made, or "
                f"hexarray.globe('H3', {resolution})"
            )
        if (own_frame := h3.frame_of(like)) is not None:
            within = box_of(like) if h3.resolution_of(like) == resolution else NOWHERE
            return _in_frame(own_frame, cells, resolution, within)
    surface = h3.globe_surface(resolution)
    if like is not None and (other := globe_of(like)) and other != surface:
        is_whole = other.is_closed_by(diamonds_of(like).tolist(), box_of(like))
        like = globe("H3", resolution) if is_whole else None
    return partial(on_globe, slots=h3.slots_of(cells, resolution), surface=surface, like=like)


def _in_frame(frame: h3.Frame, cells: NDArray, resolution: int, within: Box) -> Callable[..., Any]:
    if (labels := _flat_labels(frame, cells, resolution)) is None:
        raise ValueError(
            "the cells do not fit the flat frame of like=, in which all true neighbours would be "
            f"one step apart: leave out like=, or make both with like=hexarray.globe('H3', "
            f"{resolution})"
        )
    return partial(scattered, labels=labels, coords=frame.coords(resolution), within=within)


def _frames(cells: NDArray) -> Iterator[h3.Frame]:
    """The frames that reach all base cells among `cells`, the one that holds most cells first."""
    counts = np.bincount(h3_digits.base_cells(cells), minlength=h3_digits.BASE_CELLS)
    around = h3.neighbours(h3_digits.index(np.arange(h3_digits.BASE_CELLS), 0), 0)
    in_reach = counts + (counts[h3_digits.base_cells(around)] * (around > 0)).sum(axis=0)
    for base in np.argsort(-counts, kind="stable").tolist():
        if in_reach[base] == cells.size:
            for sector in (2, 3, 4, 5, 6, 0) if base in h3_digits.PENTAGONS else (0,):
                yield h3.Frame(base, sector)


def _flat_labels(frame: h3.Frame, cells: NDArray, resolution: int) -> NDArray | None:
    """The labels of the cells, unless the frame misses one or tears two neighbours apart."""
    sample = cells[:: 1 + cells.size // _SAMPLE]
    if sample.size < cells.size and (frame.labels(sample, resolution)[0] < 0).any():
        return None
    labels = frame.labels(cells, resolution)
    if (labels[0] < 0).any():
        return None
    labels, given = labels[1:], pd.Index(cells)
    (doubtful,) = np.nonzero(frame.near_pentagon(cells))
    for start in range(0, doubtful.size, _BATCH):
        own = doubtful[start : start + _BATCH]
        found = given.get_indexer(h3.neighbours(cells[own], resolution).ravel()).reshape(6, -1)
        steps = labels.T[found] - labels.T[own]
        if (steps_away(steps[found >= 0], "hexagonal") > 1).any():
            return None
    return labels
