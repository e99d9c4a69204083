"""Data to archive, and views of a store."""

from pathlib import Path

import numpy as np
import xarray as xr

import hexarray as hx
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
