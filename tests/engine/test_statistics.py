import weakref

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from hexarray import engine
from hexarray.engine import passes
from tests.support import no_compute
from tests.transforms.test_globe import smooth_globe

SHARES = [0, 0.3, 0.5, 1]


@pytest.fixture(params=["in memory", "held", "streamed"])
def stored(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    if request.param == "in memory":
        return lambda image: image
    return lambda image: image.chunk(dict.fromkeys(image.dims, 2) | {"r": 7, "q": 9})


def all_statistics(image):
    with no_compute():
        low, high = engine.value_range(image)
        counts = engine.histogram(image, 7, low, high)
        found = [*engine.count_and_mean(image), low, high, counts, *engine.quantiles(image, SHARES)]
    return dask.compute(*found)


def expected(cells):
    cells = cells[~np.isnan(cells)].astype(float)
    if not cells.size:
        return [0, np.nan, np.nan, np.nan, [0] * 7, *[np.nan] * 4]
    counts = np.histogram(cells, 7)[0]
    return [cells.size, cells.mean(), cells.min(), cells.max(), counts, *np.quantile(cells, SHARES)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_slice_agrees_with_numpy(stored, dtype):
    values = np.random.default_rng(0).normal(size=(5, 12, 17)).astype(dtype)
    values[0, values[1] > 0.5] = np.nan
    values[1], values[2], values[3] = np.nan, -3, values[3].round()
    image = hx.from_axial(values).assign_coords(dim_0=list("abcde")).transpose("q", "dim_0", "r")
    found = all_statistics(stored(image))
    for label, cells in zip("abcde", values, strict=True):
        for ours, theirs in zip(found, expected(cells), strict=True):
            np.testing.assert_allclose(ours.sel(dim_0=label), theirs, rtol=1e-13)


@pytest.mark.parametrize("dtype", [float, np.int16, bool])
def test_a_globe_is_one_slice_of_the_slots_that_hold_a_cell(stored, dtype):
    globe = 9 * smooth_globe(8)
    image = globe.fillna(99).astype(dtype)
    cells = image.values[globe.notnull()].astype(float)
    assert cells.size == 642
    for ours, theirs in zip(all_statistics(stored(image)), expected(cells), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-13)


def test_infinities_are_refused(stored):
    image = stored(hx.from_axial(np.full((9, 12), np.inf)))
    for statistic in engine.value_range, engine.count_and_mean, lambda x: engine.quantiles(x, [1]):
        with pytest.raises(ValueError, match="infinite"):
            dask.compute(statistic(image))


def subtract(tile, target):
    target.values[...] = tile.source.values - tile.parameters[0]


def centred(image):
    [median] = engine.quantiles(image, [0.5])
    return engine.apply(subtract, image, halo=0, parameters=[median])[0]


def mean_removed_twice(image):
    for _ in range(2):
        [image] = engine.apply(subtract, image, halo=0, parameters=engine.count_and_mean(image)[1:])
    return image


@pytest.mark.parametrize(
    ("function", "dtype"),
    [(centred, "f4"), (mean_removed_twice, "f4"), (engine.label_components, bool)],
)
def test_later_passes_hold_few_chunks_and_read_only_their_slice(function, dtype, monkeypatch):
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    alive, most, slices = [], [], set()

    def read(block_id):
        block = np.random.default_rng(block_id).integers(0, 4, (1, 4, 4)).astype(dtype)
        alive.append(weakref.ref(block))
        most.append(sum(one() is not None for one in alive))
        slices.add(block_id[0])
        return block

    lazy = da.map_blocks(read, chunks=((1, 1), (4,) * 6, (4,) * 6), meta=np.empty((0, 0, 0), dtype))
    image = hx.from_axial(lazy).copy(data=lazy)
    result = function(image)[1].compute(scheduler="synchronous")
    assert max(most) <= 6
    assert slices == {1}
    xr.testing.assert_allclose(result, function(image.compute())[1])
