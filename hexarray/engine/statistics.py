"""Statistics of each slice of an image: over ``r``, ``q`` and a globe's diamonds.

All ignore gaps and the slots of a globe that hold no cell, refuse infinities, are lazy if the
image is, and do not depend on its chunks (sums apart, in their last digits). An empty slice gives
NaN, or counts of zero. Results are float64 unless they count, and have the image's batch dims.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import ArrayLike

from hexarray.engine.blocks import detached
from hexarray.engine.compiler import kernel, row
from hexarray.engine.graph import slices
from hexarray.engine.layout import Layout
from hexarray.engine.local import aligned, per_slice
from hexarray.engine.passes import SUMMARY, again, is_large
from hexarray.engine.patch import gap_value
from hexarray.engine.sparse import blocks_to_compute
from hexarray.engine.surveys import grouped, joined_by_tree
from hexarray.image import LATTICE_COORDS, as_floats, batch_dims
from hexarray.surface import SURFACE_COORDS

Number = xr.DataArray | float

#: The dim of a summary. No image has a batch dim of this name.
NUMBERS = "__numbers__"

_DIGIT_BITS = 16


def summarise(
    function: Callable[..., ArrayLike],
    image: xr.DataArray,
    *others: xr.DataArray,
    size: int,
    parameters: Sequence[Number] = (),
    combine: np.ufunc = np.add,
) -> xr.DataArray:
    """One pass: `size` numbers for each slice, along the last dim, `NUMBERS`.

    ``function(cells, *other_cells, *parameters)`` is given 2-D arrays with contiguous rows, in
    which a cell's place means nothing, and `combine` joins the answers for the parts of a slice.
    A slice for which `is_large` is false comes in one part. The arguments are as in `apply`.
    """
    layout, batch = Layout.of(image), batch_dims(image)
    arrays = [layout.values(aligned(one, image)) for one in (image, *others)]
    numbers = [per_slice(value, image, layout)[..., 0, 0] for value in parameters]
    axes = layout.batch_axes
    first_diamond = (slice(None),) * axes + (0,) * (len(layout.dims) - axes - 2)
    numbers = [values[first_diamond] for values in numbers]
    job = partial(_summarise_block, function, size, layout, len(arrays))
    result: Any
    if any(isinstance(values, da.Array) for values in (*arrays, *numbers)):
        result = detached(_summarise_lazily(job, arrays, numbers, axes, size, combine), arrays[0])
    else:
        result = job(tuple(slice(0, side) for side in layout.sizes[axes:]), *arrays, *numbers)
    coords = {
        name: coord
        for name, coord in image.coords.variables.items()
        if set(coord.dims) <= set(batch)
        and name not in (*LATTICE_COORDS, *SURFACE_COORDS, "spatial_ref")
    }
    return xr.DataArray(xr.Variable((*batch, NUMBERS), result), coords)


def count_and_mean(image: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The number of valid cells, and their mean."""
    sums = summarise(_count_and_sum, image, size=2)
    return sums[..., 0].astype(np.int64), mean_of(sums)


def mean_of(sums: xr.DataArray) -> xr.DataArray:
    """The mean from a summary that holds a count and a sum."""
    count, total = sums.data[..., 0], sums.data[..., 1]
    return sums[..., 0].copy(deep=False, data=total / np.where(count > 0, count, np.nan))


def value_range(image: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The lowest and the highest value."""
    lowest = summarise(_lowest_of_both_signs, image, size=2, combine=np.fmin)
    return lowest[..., 0], -lowest[..., 1]


def histogram(image: xr.DataArray, bins: int, low: Number, high: Number) -> xr.DataArray:
    """The counts that `numpy.histogram` gives from `low` to `high`, along `NUMBERS`."""
    count = partial(_histogram, bins)
    return summarise(count, image, size=bins, parameters=[low, high]).astype(np.int64)


def value_counts(image: xr.DataArray) -> xr.DataArray:
    """How often each value of a dtype of 8 or 16 bits occurs, lowest first, along `NUMBERS`."""
    size = 256**image.dtype.itemsize
    return summarise(_value_counts, image, size=size)


def quantiles(image: xr.DataArray, shares: Sequence[float]) -> list[xr.DataArray]:
    """Exact quantiles, interpolated as `numpy.nanquantile` does: one result for each share.

    A large lazy slice takes a radix select: a pass for every 16 bits of its floats, which counts
    the next digit of those values that begin like the one that is sought.
    """
    image = image.copy(deep=False, data=as_floats(image.data))
    fractions, layout = np.asarray(shares, float), Layout.of(image)
    if not is_large(layout.values(image.variable), layout.batch_axes):
        found = summarise(partial(_quantiles, fractions), image, size=len(fractions))
    else:
        found = _radix_select(image, fractions)
    return [found[..., index] for index in range(len(fractions))]


def _summarise_lazily(
    job: Any, arrays: list, numbers: list, axes: int, size: int, combine: np.ufunc
) -> da.Array:
    batch = next(one for one in (*arrays, *numbers) if isinstance(one, da.Array)).chunks[:axes]
    large = [values for values in arrays if is_large(values, axes)]
    plane = large[0].chunks[axes:] if large else (-1,) * (arrays[0].ndim - axes)
    numbers = [da.asarray(one).rechunk((*batch, *[-1] * (one.ndim - axes))) for one in numbers]
    arrays = [again(da.asarray(one).rechunk((*batch, *plane)), numbers, axes) for one in arrays]
    first, token = arrays[0], tokenize(job, arrays, numbers, combine)
    # Among integers an empty block is cells of zero, which count.
    blocks = blocks_to_compute(first) if first.dtype.kind == "f" else np.ndindex(first.numblocks)
    name, places = f"{SUMMARY}-{token}", list(map(slices, first.chunks[axes:]))
    tasks: dict[Any, Task] = {}
    for outer, inner in grouped(blocks, axes, first.numblocks).items():
        keys: dict[Any, Any] = {block: (f"part-{token}", *outer, *block) for block in inner}
        own = [TaskRef(_only_block(one, outer)) for one in numbers]
        for block, key in keys.items():
            place = tuple(axis[at] for axis, at in zip(places, block, strict=True))
            cells = (TaskRef((one.name, *key[1:])) for one in arrays)
            tasks[key] = Task(key, partial(job, place), *cells, *own)
        whole = joined_by_tree(tasks, name, keys, partial(_join, combine))
        tasks[name, *outer, 0] = Task((name, *outer, 0), np.asarray, whole)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[*arrays, *numbers])
    return da.Array(graph, name, (*batch, (size,)), meta=np.empty((0,) * (axes + 1)))


def _only_block(values: da.Array, batch: tuple[int, ...]) -> Any:
    return (values.name, *batch, *[0] * (values.ndim - len(batch)))


def _join(combine: np.ufunc, *parts: np.ndarray) -> np.ndarray:
    return reduce(combine, parts)


def _summarise_block(
    function: Any, size: int, layout: Layout, images: int, place: tuple[slice, ...], *blocks: Any
) -> np.ndarray:
    """The summaries of a block, which has this `place` along the dims of one image."""
    result, held = np.empty((*blocks[0].shape[: layout.batch_axes], size)), layout.cells_in(place)
    for index in np.ndindex(result.shape[:-1]):
        cells = [np.ma.filled(block[index], gap_value(block.dtype)) for block in blocks[:images]]
        cells = [
            np.require(one if held is None else one[held][None], None, ["C", "A"]) for one in cells
        ]
        result[index] = function(*cells, *(block[index] for block in blocks[images:]))
    return result


def _refuse_infinities(infinite: bool | np.bool_) -> None:
    if infinite:
        raise ValueError(
            "the image has infinite values: make such cells gaps, with "
            "image.where(numpy.isfinite(image))"
        )


def _count_and_sum(cells: np.ndarray) -> tuple[int, float]:
    counts, sums = np.zeros((2, 1, cells.shape[1]))
    _sum_columns(as_floats(cells), counts, sums)
    _refuse_infinities(not np.isfinite(sums).all())
    return counts.sum(), sums.sum()


def _lowest_of_both_signs(cells: np.ndarray) -> tuple[float, float]:
    if not cells.size:
        return np.nan, np.nan
    low, high = (float(extreme.reduce(cells, axis=None)) for extreme in (np.fmin, np.fmax))
    _refuse_infinities(np.isinf([low, high]).any())
    return low, -high


def _histogram(bins: int, cells: np.ndarray, low: float, high: float) -> np.ndarray:
    counts, margin = np.zeros(bins, np.int64), 0.5 * (low == high)
    if low <= high:
        edges = np.linspace(float(low) - margin, float(high) + margin, bins + 1)
        _count_bins(as_floats(cells), edges, counts)
    return counts


def _value_counts(cells: np.ndarray) -> np.ndarray:
    counts = np.zeros(256**cells.itemsize, np.int64)
    _count_integers(cells, int(np.iinfo(cells.dtype).min), counts)
    return counts


def _quantiles(shares: np.ndarray, cells: np.ndarray) -> np.ndarray:
    _lowest_of_both_signs(cells)
    valid = cells[cells == cells]
    if not valid.size:
        return np.full(len(shares), np.nan)
    ranks = _ranks(shares, np.array(valid.size))
    valid.sort()
    return _interpolated(shares, valid[ranks], np.array(valid.size))


def _ranks(shares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The ranks just below each quantile, and then those just above."""
    place = shares * np.maximum(count - 1, 0)[..., None]
    return np.concatenate([np.floor(place), np.ceil(place)], axis=-1).astype(np.int64)


def _interpolated(shares: np.ndarray, ranked: np.ndarray, count: np.ndarray) -> np.ndarray:
    below, above = np.split(ranked.astype(float), 2, axis=-1)
    return below + (above - below) * (shares * (count - 1)[..., None] % 1)


def _radix_select(image: xr.DataArray, shares: np.ndarray) -> xr.DataArray:
    bits, sought = 8 * image.dtype.itemsize, 2 * len(shares)
    state: Any = xr.DataArray(np.zeros((3, sought), np.uint64), dims=["field", "sought"])
    for known in range(0, bits, _DIGIT_BITS):
        count = partial(_digit_counts, known)
        counts = summarise(count, image, size=sought << _DIGIT_BITS, parameters=[state])
        state = xr.apply_ufunc(
            partial(_next_digit, shares if known == 0 else None),
            counts,
            state,
            input_core_dims=[[NUMBERS], ["field", "sought"]],
            output_core_dims=[["field", "sought"]],
            dask="parallelized",
            output_dtypes=[np.uint64],
        )
    return xr.apply_ufunc(
        partial(_from_digits, shares, image.dtype),
        state,
        input_core_dims=[["field", "sought"]],
        output_core_dims=[[NUMBERS]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {NUMBERS: len(shares)}},
    )


def _digit_counts(known: int, cells: np.ndarray, state: np.ndarray) -> np.ndarray:
    """For each sought value, a histogram of the digit after its `known` leading bits."""
    _lowest_of_both_signs(cells)
    valid = cells[cells == cells].view(f"i{cells.itemsize}")
    bits = 8 * cells.itemsize
    # As unsigned integers, these keys have the order of the floats.
    keys = (valid ^ ((valid >> (bits - 1)) | np.iinfo(valid.dtype).min)).view(f"u{cells.itemsize}")
    counts = {}
    for prefix in set(state[0].tolist()):
        alike = keys[keys >> (bits - known) == prefix] if known else keys
        digits = (alike >> (bits - known - _DIGIT_BITS)).astype(np.uint16)
        counts[prefix] = np.bincount(digits, minlength=2**_DIGIT_BITS)
    return np.concatenate([counts[prefix] for prefix in state[0].tolist()])


def _next_digit(shares: np.ndarray | None, counts: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The new state: the known bits, the rank among values with those, and the slice's count."""
    prefix, rank, total = np.moveaxis(state, -2, 0)
    counts = counts.reshape(*counts.shape[:-1], -1, 2**_DIGIT_BITS).astype(np.uint64)
    if shares is not None:
        total = counts.sum(axis=-1)
        rank = _ranks(shares, total[..., 0].astype(np.int64)).astype(np.uint64)
    passed = counts.cumsum(axis=-1) <= rank[..., None]
    prefix = (prefix << _DIGIT_BITS) + passed.sum(axis=-1, dtype=np.uint64)
    return np.stack([prefix, rank - (counts * passed).sum(axis=-1), total], axis=-2)


def _from_digits(shares: np.ndarray, dtype: np.dtype, state: np.ndarray) -> np.ndarray:
    keys = state[..., 0, :].astype(f"u{dtype.itemsize}").view(f"i{dtype.itemsize}")
    count = state[..., 2, 0].astype(np.int64)
    ranked = np.where(keys < 0, keys ^ np.iinfo(keys.dtype).min, ~keys).view(dtype)
    return _interpolated(shares, np.where(count[..., None] > 0, ranked, np.nan), count)


@kernel
def _sum_columns(values: Any, counts: Any, sums: Any) -> None:
    count, total = row(counts, 0), row(sums, 0)
    for r in range(values.shape[0]):
        cells = row(values, r)
        for q in range(values.shape[1]):
            count[q] += cells[q] == cells[q]
            total[q] += cells[q] if cells[q] == cells[q] else 0


@kernel
def _count_bins(values: Any, edges: Any, counts: Any) -> None:
    bins, low, high = len(counts), edges[0], edges[-1]
    scale = bins / (high - low) if high > low else 0.0
    # Rounding may miss a bin by one, and only this close to an edge.
    doubt = 1e-15 * (bins + max(abs(low), abs(high)) * scale)
    for r in range(values.shape[0]):
        cells = row(values, r)
        for q in range(values.shape[1]):
            place = (cells[q] - low) * scale
            if not 0 <= place <= bins + 1:
                continue
            index = int(place)
            if index < bins and doubt < place - index < 1 - doubt:
                counts[np.uint64(index)] += 1
            elif low <= cells[q] <= high:
                index = min(index, bins - 1)
                index -= cells[q] < edges[index]
                counts[index + (index < bins - 1 and cells[q] >= edges[index + 1])] += 1


@kernel
def _count_integers(values: Any, low: int, counts: Any) -> None:
    for r in range(values.shape[0]):
        cells = row(values, r)
        for q in range(values.shape[1]):
            counts[np.uint64(cells[q] - low)] += 1
