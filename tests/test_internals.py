"""Each private name of another library still does what hexarray takes it for."""

import inspect

import dask
import dask.array as da
import numpy as np
import pandas as pd
import skimage.morphology
import xarray as xr
import zarr

from hexarray import _internals

ARRAY = xr.DataArray(np.ones((2, 3)), {"t": ["a", "b"], "q": range(3), "s": 1.5}, ("t", "q"))


def test_quick_objects_are_what_xarray_builds():
    coords = {**ARRAY.coords.variables, "q": pd.RangeIndex(4, 7), "w": ("q", [1, 2, 3])}
    expected = xr.DataArray(ARRAY.variable, coords, name="x")
    array = _internals.quick_array(ARRAY.variable, coords, "x", ARRAY)
    xr.testing.assert_identical(array, expected)
    xr.testing.assert_identical(array.sel(t="b", q=5), expected.sel(t="b", q=5))
    node = _internals.quick_node({"x": ARRAY.variable}, coords, {"a": 1}, ARRAY)
    tree = _internals.quick_node({}, {}, {"b": 2}, ARRAY, {"child": node})
    nodes = {"/": xr.Dataset(attrs={"b": 2}), "child": expected.to_dataset().assign_attrs(a=1)}
    xr.testing.assert_identical(tree, xr.DataTree.from_dict(nodes))
    assert tree["child"].path == "/child"
    array["q"].attrs["edited"] = array["s"].attrs["edited"] = True
    again = _internals.quick_array(ARRAY.variable, coords, "x", ARRAY)
    assert again["q"].attrs == again["s"].attrs == {}


def test_xarray(tmp_path):
    doubled = _internals.with_variable(ARRAY, 2 * ARRAY.variable)
    xr.testing.assert_identical(doubled, 2 * ARRAY)
    assert _internals.pandas_index(ARRAY, "t").equals(ARRAY.indexes["t"])
    assert _internals.pandas_index(ARRAY, "s") is None
    ARRAY.to_netcdf(tmp_path / "array.nc")
    with xr.open_dataarray(tmp_path / "array.nc") as opened:
        assert not _internals.is_in_memory(opened.variable)
        assert _internals.is_in_memory(opened.load().variable)
    with _internals.netcdf_lock():
        assert _internals.xarray_indexing.LazilyIndexedArray(np.ones(3)).shape == (3,)


def test_dask():
    ones = da.ones(4, chunks=2)
    assert _internals.block_example(ones).shape == (0,)
    tasks = _internals.tasks_of({"a": 1, "b": (abs, "a")})
    assert tasks["b"].dependencies == {"a"}
    scaled = 3 * ones
    call = _internals.blockwise_call(scaled.dask.layers[scaled.name])
    assert call.arrays == [ones.name]
    assert call.on({ones.name: np.array([2.0])}) == 6
    turned = da.ones((2, 2)).T
    assert _internals.blockwise_call(turned.dask.layers[turned.name]) is None
    assert _internals.transposition(turned.dask.layers[turned.name])[1] == (1, 0)
    assert not _internals.is_in_dask_task()
    assert dask.delayed(_internals.is_in_dask_task)().compute(scheduler="sync")


def test_zarr_numba_and_scikit_image():
    store = zarr.storage.MemoryStore()
    _internals.zarr_result(_internals.zarr_opening(store))
    assert _internals.zarr_result(store.exists("key")) is False
    assert str(_internals.numba_cgutils.int32_t) == "i32"
    defaults = inspect.signature(skimage.morphology.remove_small_objects).parameters["min_size"]
    assert defaults.default is _internals.skimage_deprecated()
