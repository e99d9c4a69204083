"""`composite`: the mean of many passes, by period."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from hexarray.engine import Layout, require_memory
from hexarray.engine.graph import slices
from hexarray.engine.layout import in_cells_only
from hexarray.engine.sparse import blocks_to_compute, occupied_blocks, sparse_array
from hexarray.image import float_dtype
from hexarray.mapping.arguments import not_negative, units_of
from hexarray.mapping.moments import accumulated, merged, statistic

_KNOWN_PERIODS = (
    "a number and one of 'min', 'h', 'D' (day), 'W' (week), 'MS' (month), 'QS' (quarter) and "
    "'YS' (year), such as '1D', '10D' or 'QS-DEC'"
)
_MOST_PERIODS = 10**6

# One task sums this many chunks of passes, if they are small, and merges this many sums.
_CHUNKS_AT_ONCE, _BYTES_AT_ONCE, _SUMS_AT_ONCE = 8, 2**25, 3


def composite(
    image: xr.DataArray, sigma: Any = None, *, freq: str | None = None, weights: Any = None
) -> xr.Dataset:
    """Average passes over ``time``, or over each period, with their spread, count and error.

    Parameters
    ----------
    image : xarray.DataArray
        Images along ``time``, in any order. Lazy ones give a lazy result, which holds only a few
        chunks at a time, however many passes there are.
    sigma : float or xarray.DataArray, optional
        The standard deviation of each measurement: a number, one for each pass, or an image.
    freq : str, optional
        The period, as in xarray's ``resample``: ``"1D"``, ``"10D"``, ``"MS"``. By default, all
        passes make one image, which has no ``time``.
    weights : float or xarray.DataArray, optional
        As `sigma`. A value whose weight is 0 or NaN is left out. By default all count alike:
        ``1 / sigma**2`` biases the mean wherever the error grows with the value.

    Returns
    -------
    xarray.Dataset
        ``mean``; ``std``, the spread about it, with ``ddof=0`` as in xarray; ``count``; and with
        `sigma`, ``error``, the mean's standard deviation if the passes' errors are independent. It
        is NaN where a value has no `sigma`. A cell or a period with no value has gaps and a count
        of 0.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> passes = hx.from_axial([[[1.0, 5.0]], [[3.0, np.nan]]]).rename(dim_0="time")
    >>> both = hx.composite(passes, sigma=0.2)
    >>> both["mean"].values, both["count"].values, both["error"].values.round(2)
    (array([[2., 5.]]), array([[2, 1]], dtype=int32), array([[0.14, 0.2 ]]))
    """
    Layout.of(image)
    if "time" not in image.dims or not image.sizes["time"]:
        raise ValueError(
            f"there is no time to composite, as the image has {dict(image.sizes)}: open several "
            "passes, rename their dim to 'time', or give one pass with .expand_dims('time')"
        )
    floats = float_dtype(image.dtype)
    dtypes = {"mean": floats, "std": floats, "count": np.dtype(np.int32)}
    dtypes |= {} if sigma is None else {"error": floats}
    labels, periods = _periods(image, freq)
    dims = ("time", *(dim for dim in image.dims if dim != "time"))
    variables = [
        image.variable,
        not_negative(image, "sigma", 0 if sigma is None else sigma),
        not_negative(image, "weights", 1 if weights is None else weights),
    ]
    arrays = [one.data if one.dims == dims else one.set_dims(dims).data for one in variables]
    is_lazy = any(isinstance(array, da.Array) for array in arrays)
    kept = slice(1, None) if freq is None else slice(None)
    results = (_lazily if is_lazy else _at_once)(arrays, periods, dtypes, kept)

    coords = {name: one for name, one in image.coords.variables.items() if "time" not in one.dims}
    attrs = {
        "mean": image.attrs,
        "std": units_of(image, "standard deviation of the passes"),
        "count": {"long_name": "number of passes"},
        "error": units_of(image, "standard error of the mean"),
    }
    outputs = {name: (dims[kept], results[name], attrs[name]) for name in dtypes}
    result = xr.Dataset(outputs, coords if freq is None else coords | {"time": labels})
    result = result.assign({name: in_cells_only(result[name]).variable for name in dtypes})
    return result.transpose(*image.dims, missing_dims="ignore")


def _periods(image: xr.DataArray, freq: str | None) -> tuple[Any, list[np.ndarray]]:
    """The label of each period, and the positions of its passes."""
    if freq is None:
        return None, [np.arange(image.sizes["time"])]
    times = image.indexes.get("time")
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | xr.CFTimeIndex):
        raise ValueError(
            f"freq={freq!r} needs dates along time, which has {image['time'].dtype}: assign dates, "
            "or leave out freq to composite all passes"
        )
    if times.hasnans:
        raise ValueError("a pass has no date (NaT): drop it, with .sel(time=image.time.notnull())")
    order = times.argsort(kind="stable")
    passes = xr.DataArray(order, {"time": times[order]})
    try:
        passes[:1].resample(time=freq)
        first, second = xr.date_range("2001-01-01", periods=2, freq=freq)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"freq={freq!r} is no known period: give {_KNOWN_PERIODS}") from error
    step, span = pd.Timedelta(second - first), times[order[-1]] - times[order[0]]
    if span.total_seconds() >= _MOST_PERIODS * (step / pd.Timedelta(seconds=1)):
        raise ValueError(f"freq={freq!r} makes over {_MOST_PERIODS:,} periods: give a longer one")
    counts = passes.resample(time=freq).count().fillna(0).astype(int)
    return counts["time"].variable, np.split(order, np.cumsum(counts.values)[:-1])


def _at_once(
    arrays: list[Any], periods: list[np.ndarray], dtypes: dict, kept: slice
) -> dict[str, Any]:
    shape = (len(periods), *arrays[0].shape[1:])
    size = math.prod(shape) * sum(dtype.itemsize for dtype in dtypes.values())
    require_memory(size, f"{len(periods)} periods", "give a longer freq, or chunk the image")
    results = {name: np.empty(shape, dtype) for name, dtype in dtypes.items()}
    for period, passes in enumerate(periods):
        moments = accumulated([passes], *arrays)
        for name, result in results.items():
            result[period] = statistic(name, shape[1:], result.dtype, moments)
    return {name: result.reshape(shape[kept]) for name, result in results.items()}


def _lazily(
    arrays: list[Any], periods: list[np.ndarray], dtypes: dict, kept: slice
) -> dict[str, Any]:
    """A tree of sums for each chunk of each period. Chunks known to be empty take no task.

    The results have the `kept` axes.
    """
    values = arrays[0]
    if not isinstance(values, da.Array):
        values = da.from_array(values, (1, *["auto"] * (values.ndim - 1)))
    arrays = [values, *(_chunked_like(values, array) for array in arrays[1:])]
    name = f"moments-{tokenize(arrays, periods)}"
    period_of = np.empty(len(values), int)
    period_of[np.concatenate(periods)] = np.repeat(range(len(periods)), list(map(len, periods)))
    in_chunk = [period_of[span] for span in slices(values.chunks[0])]

    members = defaultdict(list)
    is_sparse = values.dtype.kind == "f" and occupied_blocks(values) is not None
    for block in blocks_to_compute(values) if is_sparse else np.ndindex(values.numblocks):
        for period in set(in_chunk[block[0]].tolist()):
            members[period, *block[1:]].append(
                (block, np.flatnonzero(in_chunk[block[0]] == period))
            )
    chunk_bytes = max(1, values.itemsize * math.prod(values.chunksize))
    together = min(max(_BYTES_AT_ONCE // chunk_bytes, 1), _CHUNKS_AT_ONCE)
    tasks: dict[Any, Task] = {}
    sums = {
        place[kept]: _summed(tasks, name, arrays, one, together) for place, one in members.items()
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=arrays)

    like = da.empty((len(periods), *values.shape[1:])[kept], chunks=(1, *values.chunks[1:])[kept])
    results = {}
    for which, dtype in dtypes.items():
        make_task = partial(_statistic_task, which, like.chunks, dtype, sums)
        occupied = frozenset(sums)
        results[which] = sparse_array(make_task, f"{which}-{name}", like, dtype, occupied, graph)
    return results


def _chunked_like(values: da.Array, array: Any) -> da.Array:
    """`array`, whose axes have the length of those of `values` or 1, in the same chunks."""
    pairs = zip(array.shape, values.chunks, strict=True)
    chunks = tuple(axis if size == sum(axis) else (1,) for size, axis in pairs)
    return array.rechunk(chunks) if isinstance(array, da.Array) else da.from_array(array, chunks)


def _summed(tasks: dict, name: str, arrays: list[da.Array], members: list, together: int) -> Any:
    """Add the `tasks` that sum some passes of some blocks, and give the key of the last."""

    def added(function: Any, inputs: Any) -> Any:
        key = (name, len(tasks))
        tasks[key] = Task(key, function, *map(TaskRef, inputs))
        return key

    keys = []
    for group in _groups(members, together):
        blocks, passes = zip(*group, strict=True)
        inputs = [
            (
                array.name,
                *(min(at, count - 1) for at, count in zip(block, array.numblocks, strict=True)),
            )
            for block, array in product(blocks, arrays)
        ]
        keys.append(added(partial(accumulated, list(passes)), inputs))
    while len(keys) > 1:
        keys = [added(merged, group) for group in _groups(keys, _SUMS_AT_ONCE)]
    return keys[0]


def _groups(items: list, size: int) -> list[list]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _statistic_task(name: str, chunks: Any, dtype: np.dtype, sums: dict, key: Any) -> Task:
    shape = tuple(axis[at] for axis, at in zip(chunks, key[1:], strict=True))
    return Task(key, partial(statistic, name, shape, dtype), TaskRef(sums[key[1:]]))
