"""Averaging a function over shifts of the image against the lattice's labels."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from hexarray._internals import skimage_deprecated
from hexarray.engine import (
    Box,
    Layout,
    Output,
    Patch,
    as_floats,
    box_of,
    is_image,
    lattice_of,
    require_memory,
    with_values,
)
from hexarray.engine.blocks import stacked, unstacked
from hexarray.engine.graph import Blocks, Occupancy, TaskGrid, grid_array
from hexarray.engine.sparse import occupancy_of, occupied_blocks
from hexarray.engine.tiling import copied, plane_chunks
from hexarray.image import DIAMOND, label_coords
from hexarray.surface import SURFACE_COORDS, surface_of
from hexarray_skimage._arguments import channel_dim, whole_number
from hexarray_skimage._mirror import mirrored

DEPRECATED = skimage_deprecated()

# How far beyond its seams a diamond is seen.
_HALO = 64
# What a shift takes while it waits for a thread, and in dask's graph for each chunk.
_BYTES_PER_SHIFT, _BYTES_PER_LAZY_CHUNK = 2**12, 2**14


@mirrored
def cycle_spin(
    x: Any,
    func: Callable[..., Any],
    max_shifts: Any,
    shift_steps: Any = 1,
    num_workers: Any = None,
    func_kw: dict[str, Any] | None = None,
    *,
    workers: int | None = None,
    channel_axis: Any = None,
) -> Any:
    """Average a function over shifts of an image, to smooth out what decimation leaves.

    A shift changes the labels ``r`` and ``q``, on which the phase of a decimated transform depends.
    No cell wraps round or moves on the map. The default `denoise_wavelet` gains nothing from it.

    No shift keeps a globe's diamonds together. So `func` gets them side by side in one flat image,
    each with 64 cells of its neighbours around it, and cannot tell where on Earth a cell is.

    Parameters
    ----------
    x : xarray.DataArray
        A hexagonal image, in memory or lazy. Any other array goes to scikit-image.
    func : callable
        ``func(image, **func_kw)`` gives an image of the same shape.
    max_shifts, shift_steps : int or sequence of int
        The shifts are ``range(0, max_shifts + 1, shift_steps)``: the same along ``r`` and ``q``,
        or given for ``r`` and ``q`` in the image's order, or for every dim.
    num_workers, workers : int, optional
        The threads for an image in memory. By default there is one. dask runs a lazy image.
    func_kw : dict, optional
        Keywords for `func`. Images among them are shifted too.
    channel_axis : int or str, optional
        The position or name of a batch dim. No batch dim is ever shifted.

    Returns
    -------
    xarray.DataArray
        The mean of the results.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> step = hx.from_axial(np.tri(32))
    >>> noisy = step + np.random.default_rng(0).normal(0, 0.2, step.shape)
    >>> denoise, options = ski.restoration.denoise_wavelet, {"method": "BayesShrink"}
    >>> spun = ski.restoration.cycle_spin(noisy, denoise, 1, func_kw=options)
    >>> bool((spun - step).std() < (denoise(noisy, **options) - step).std())
    True
    """
    channel_dim(x, channel_axis)
    most, steps = (
        _along_axes("max_shifts", max_shifts, x, 0),
        _along_axes("shift_steps", shift_steps, x, 1),
    )
    given = next(count for count in (workers, num_workers, 1) if count not in (None, DEPRECATED))
    threads = whole_number("workers", given, 1)
    shifts = _shifts(x, most, steps, threads)
    spin = partial(_spun, func, shifts, threads)
    keywords = func_kw or {}
    if not (surface := surface_of(x)).turns or len(shifts) == 1:
        return with_values(x, spin(x, keywords))
    if x.dtype.kind != "f":
        raise TypeError(
            f"a globe of {x.dtype} has no gaps to lay between its diamonds: convert it to floats"
        )
    flat = {
        key: _side_by_side(value) if is_image(value) and surface_of(value) == surface else value
        for key, value in keywords.items()
    }
    return with_values(x, _rejoined(spin(_side_by_side(x), flat), x))


def _shifts(
    image: xr.DataArray, most: list[int], steps: list[int], threads: int
) -> list[tuple[int, ...]]:
    """All pairs ``(r, q)``, if there is memory for them and for the results in flight."""
    pairs = list(zip(most, steps, strict=True))
    count = math.prod(last // step + 1 for last, step in pairs)
    if image.chunks is None:
        # One thread takes what a single call does, which no argument here can change.
        work = (min(threads, count) - 1) * image.nbytes
    else:
        occupied = occupied_blocks(image.data)
        chunks = image.data.npartitions if occupied is None else len(occupied)
        work = count * _BYTES_PER_LAZY_CHUNK * chunks
    require_memory(
        count * _BYTES_PER_SHIFT + work,
        f"{count:,} shifts",
        "take fewer workers or a smaller max_shifts, since a transform of n levels repeats itself "
        "after 2**n",
    )
    return list(product(*(range(0, last + 1, step) for last, step in pairs)))


def _spun(
    function: Callable[..., Any],
    shifts: list[tuple[int, ...]],
    threads: int,
    image: xr.DataArray,
    keywords: dict[str, Any],
) -> xr.Variable:
    def result_at(shift: tuple[int, ...]) -> xr.Variable:
        moved = {key: _shifted(value, *shift) for key, value in keywords.items()}
        result = function(_shifted(image, *shift), **moved)
        values = result.transpose(*image.dims).data if is_image(result) else result
        if np.shape(values) != image.shape:
            raise ValueError(f"func must keep the shape {image.shape}, but gave {np.shape(values)}")
        return xr.Variable(image.dims, as_floats(values))

    with ThreadPoolExecutor(threads) as pool:
        return reduce(operator.add, pool.map(result_at, shifts)) / len(shifts)


def _side_by_side(value: xr.DataArray) -> xr.DataArray:
    """Diamonds with their halos, in a row along ``q``."""
    layout = Layout.of(value)
    window = layout.box.grown(_HALO)
    values = layout.surrounded(Patch(layout.values(value.variable), layout.box), window).values
    strip = _joined(unstacked(layout.variable(values), DIAMOND))
    own = set(layout.dims[-3:])
    coords = {
        name: coord
        for name, coord in value.coords.variables.items()
        if own.isdisjoint(coord.dims) and name not in SURFACE_COORDS
    }
    coords |= label_coords(Box(0, strip.shape[-2], 0, strip.shape[-1]))
    flat = xr.DataArray(strip, coords, (*layout.dims[:-3], "r", "q"), value.name, value.attrs)
    return flat.transpose(*(dim for dim in value.dims if dim in flat.dims))


def _joined(arrays: list[Any]) -> Any:
    """``numpy.concatenate`` along ``q`` of arrays with one chunking. Empty blocks stay known."""
    if not isinstance(first := arrays[0], da.Array):
        return np.concatenate(arrays, axis=-1)
    layers, across = stacked(arrays), first.numblocks[-1]
    chunks = (*first.chunks[:-1], first.chunks[-1] * len(arrays))
    tasks = partial(_task_in_row, layers.name, across)
    occupancy = Occupancy(partial(_occupied_in_row, occupancy_of(layers), across))
    grid = TaskGrid(f"joined-{tokenize(layers)}", list(map(len, chunks)), tasks, occupancy)
    return grid_array(grid, chunks, first.dtype, layers.dask)


def _task_in_row(source: str, across: int, key: Any) -> Task:
    layer, column = divmod(key[-1], across)
    return Task(key, np.squeeze, TaskRef((source, layer, *key[1:-1], column)), 0)


def _occupied_in_row(source: Occupancy, across: int) -> Blocks | None:
    if (occupied := source.result()) is None:
        return None
    return frozenset((*block, layer * across + column) for layer, *block, column in occupied)


def _rejoined(strip: xr.Variable, image: xr.DataArray) -> xr.Variable:
    """The inverse of `_side_by_side`."""
    layout = Layout.of(image)
    dims, window = (*layout.dims[:-3], "r", "q"), layout.box.grown(_HALO)
    values, width = strip.transpose(*dims).data, window.shape[1]
    row = window._replace(q_stop=window.q_start + values.shape[-1])
    chunks = plane_chunks(Patch(layout.values(image.variable), layout.box))
    output = Output(layout.box, values.dtype, chunks)
    diamonds = [
        copied(Patch(values, row.moved(-start, 0)), output, dims).values
        for start in range(0, row.shape[1], width)
    ]
    values = layout.values(xr.Variable((DIAMOND, *dims), stacked(diamonds)))
    cells = layout.owned(Patch(values, layout.box)).values
    return layout.variable(layout.within_margin(cells, layout.values(image.variable)))


def _along_axes(name: str, value: Any, image: xr.DataArray, least: int) -> list[int]:
    """The argument's numbers for ``r`` and for ``q``."""
    plane = [dim for dim in image.dims if dim in ("r", "q")]
    values = list(value) if np.ndim(value) else [value] * 2
    if len(values) not in (2, image.ndim):
        raise ValueError(f"{name} has {len(values)} values: give one, or one for each of {plane}")
    by_dim = dict(zip(plane if len(values) == 2 else image.dims, values, strict=True))
    found = [whole_number(name, by_dim.pop(dim), least) for dim in ("r", "q")]
    if any(other != least for other in by_dim.values()):
        raise ValueError(f"{name}={value} would mix slices: give {least} for {list(by_dim)}")
    return found


def _shifted(value: Any, r: int, q: int) -> Any:
    """An image with greater labels on the same places, or any other value as it is."""
    if not is_image(value):
        return value
    x, y = lattice_of(value).xy(-q, -r)
    labels = label_coords(box_of(value).moved(q, r))
    return value.assign_coords(labels | {"origin_x": x, "origin_y": y})
