"""What a save holds at once, and the size of its graph, counted in tasks."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import hexarray as hx

SIDE = 64


class Watched(Callback):
    """The tasks of a computation, and the most bytes of arrays that it held."""

    tasks = peak = 0

    def _start(self, graph):
        self.tasks = len(graph)

    def _posttask(self, key, result, graph, state, worker):
        results = (one if isinstance(one, list) else [one] for one in state["cache"].values())
        held = {id(array): array.nbytes for arrays in results for array in arrays}
        self.peak = max(self.peak, sum(held.values()))


def watch(data):
    """The tasks of a save, and its peak in chunks."""
    with dask.config.set(scheduler="sync"), Watched() as watched:
        hx.save(data, {})
    return watched.tasks, watched.peak / (8 * SIDE**2)


def ones(rows, columns):
    return da.ones((rows * SIDE, columns * SIDE), chunks=SIDE).map_blocks(np.copy)


def test_from_an_archive_a_few_chunks_are_held_and_a_chunk_costs_few_tasks():
    store = {}
    hx.save(hx.from_axial(ones(10, 10)), store)
    tasks, peak = watch(hx.wavedec(hx.open(store), level=1))
    assert tasks < 3 * 10 * 10
    assert peak < 3


@pytest.mark.parametrize("shape", [(36, 5), (5, 36)])
def test_from_another_source_a_few_short_rows_are_held(shape):
    _, peak = watch(hx.wavedec(hx.from_axial(ones(*shape)), level=1))
    assert 5 < peak < 4 * 5


def test_a_raster_on_its_way_through_two_steps():
    raster = xr.DataArray(ones(12, 12), dims=("y", "x"))
    _, peak = watch(hx.wavedec(hx.from_raster(raster), level=1))
    assert peak < 6 * 12


def test_a_terabyte_is_transformed_without_making_its_tasks(monkeypatch):
    monkeypatch.setattr("hexarray.engine.tiling._TileTasks.__call__", None)
    image = hx.from_axial(da.zeros((2**19, 2**19), chunks=2048, dtype="float32"))
    assert hx.waverec(hx.wavedec(image, level=4)).nbytes == 2**40
