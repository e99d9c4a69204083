"""Data to archive, and views of a store."""

from pathlib import Path

import numpy as np
import xarray as xr
from dask.base import tokenize

import hexarray as hx
from hexarray.engine.graph import readable_array
from tests.support import ragged_gaps


def image(shape=(40, 50), seed=0, dtype="float32"):
    values = np.random.default_rng(seed).normal(size=shape).astype(dtype)
    values[ragged_gaps(shape, seed=seed)] = np.nan
    return (
        hx.from_axial(values, spacing=2.5, origin=(3, 4)).rename("height").assign_attrs(units="m")
    )


def days(*numbers, shape=(40, 50)):
    """An image for each day of January, each with its own gaps."""
    times = [np.datetime64(f"2024-01-{number:02}", "ns") for number in numbers]
    stack = xr.concat([image(shape, seed=number) for number in numbers], "time")
    return stack.assign_coords(time=times)


def files(folder):
    """All that a folder holds; None stands for a folder."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None
        for path in Path(folder).rglob("*")
    }


def assert_same(opened, saved):
    """Identical, with the same dtypes and order of dims."""
    opened, saved = opened.compute(), saved.compute()
    assert type(opened) is type(saved)
    xr.testing.assert_identical(opened, saved)
    assert _layout(opened) == _layout(saved)


def _layout(data):
    if isinstance(data, xr.DataTree):
        return {path: _layout(node.to_dataset()) for path, node in data.subtree_with_keys}
    dataset = data.to_dataset(name="values") if isinstance(data, xr.DataArray) else data
    return {name: (one.dims, one.dtype) for name, one in dataset.variables.items()}


def h3_globe(resolution, seed=0):
    globe = hx.globe("H3", resolution).compute()
    return (globe + np.random.default_rng(seed).random(globe.shape, "float32")).rename("height")


def sparse(like, blocks, seed=0, only=None):
    """Noise in some blocks, or in a few cells from the position `only` of each; else gaps."""
    starts = [np.cumsum([0, *axis]) for axis in like.chunks]

    def read(window):
        values = np.full([axis.stop - axis.start for axis in window], np.nan, like.dtype)
        for block in blocks:
            cells = [
                np.arange(edges[i], edges[i + 1]) for edges, i in zip(starts, block, strict=True)
            ]
            if only:
                cells[-2:] = (axis[at : at + 5] for axis, at in zip(cells[-2:], only, strict=True))
            cells = [
                axis[(axis >= part.start) & (axis < part.stop)]
                for axis, part in zip(cells, window, strict=True)
            ]
            *_, r, q = np.ix_(*cells)
            inside = np.ix_(*(axis - part.start for axis, part in zip(cells, window, strict=True)))
            values[inside] = (7 * r * r + 13 * q + seed) % 101 / 101
        return values

    name = f"sparse-{tokenize(like.chunks, like.dtype, blocks, seed, only)}"
    return like.copy(data=readable_array(read, name, like.chunks, like.dtype, blocks), deep=False)
