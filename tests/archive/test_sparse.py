"""Globes, and images most of whose chunks are known to be empty."""

import json
from itertools import chain, product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hexarray as hx
import hexarray_skimage as ski
from hexarray.archive.chunk_sets import ChunkSet
from hexarray.engine.sparse import map_occupied, occupied_blocks
from tests.archive.samples import assert_same, files, h3_globe, sparse
from tests.archive.spies import Counting


def version(store):
    return json.loads(store["zarr.json"].to_bytes())["attributes"]["hexarray_format_version"]


def chunks_of(store, name):
    return {key for key in store if key.startswith(f"{name}/") and not key.endswith("json")}


def island(blocks, side=20, day=None, dtype="float32"):
    plane = hx.from_axial(np.zeros((50, 70), dtype)).chunk(side)
    image = sparse(plane, blocks, seed=day or 0).rename("height")
    return image if day is None else image.assign_coords(time=day)


@given(st.sets(st.tuples(st.integers(0, 2), st.integers(0, 3))))
def test_a_set_of_chunks_as_runs(indices):
    runs = ChunkSet.of((3, 4), indices).runs()
    stored = np.repeat(np.arange(len(runs)) % 2, runs)
    assert np.flatnonzero(stored).tolist() == sorted(4 * i + j for i, j in indices)
    parsed = ChunkSet.parse((3, 4), runs)
    assert (
        list(parsed) == [index for index in np.ndindex(3, 4) if index in parsed] == sorted(indices)
    )


@pytest.mark.parametrize("blocks", [[(0, 1), (2, 3)], []])
def test_only_occupied_chunks_are_stored(blocks, tmp_path):
    image = island(blocks)
    data = xr.Dataset({"height": image, "high": image > 0.5})
    hx.save(data, tmp_path)
    opened = hx.open(tmp_path)
    for name in data:
        stored = {key for key, raw in files(tmp_path / name).items() if raw}
        assert stored == {"zarr.json", *(f"c/{i}/{j}" for i, j in blocks)}
        assert occupied_blocks(opened[name].data) == set(blocks)
    assert_same(opened, data)
    xr.testing.assert_equal(xr.open_zarr(tmp_path, consolidated=False), data)
    assert hx.verify(tmp_path) == []


def test_a_lost_chunk_is_told_from_an_empty_one():
    store = {}
    hx.save(island([(0, 1), (2, 3)]), store)
    del store["height/c/2/3"]
    assert hx.verify(store) == ["height/c/2/3 is missing"]
    with pytest.raises(hx.ArchiveError, match="height/c/2/3 is missing"):
        hx.open(store).compute()
    marker = store["zarr.json"].to_bytes()
    assert b'"runs":[1,1,9,1]' in marker
    store["zarr.json"] = type(store["zarr.json"]).from_bytes(marker.replace(b",9,1]", b"]"))
    with pytest.raises(hx.ArchiveError, match="checksum"):
        hx.open(store)


def test_a_replacement_leaves_no_chunk_where_it_has_none():
    store = {}
    for blocks in ([(0, 0)], [(0, 1)], [(1, 1)]):
        hx.save(island(blocks), store, overwrite=True)
    assert chunks_of(store, "height") == {"height/c/1/1"}


@pytest.mark.parametrize("first", ["sparse", "dense"])
def test_sparse_and_dense_days_in_any_chunks_follow_each_other(first):
    days = [island([(0, 1)], day=1), island([(2, 2)], 15, 2), island([(1, 0)], day=3).compute()]
    days[0] = days[0] if first == "sparse" else days[0].compute().chunk(20)
    store = {}
    for day in days:
        hx.save(day, store, append_dim="time")
    assert_same(hx.open(store), xr.concat([day.compute() for day in days], "time"))
    assert version(store) == (2 if first == "sparse" else 1)
    assert len(chunks_of(store, "height")) == (1 + 4 + 12 if first == "sparse" else 36)


def test_a_fixed_sparse_variable_is_compared_on_append():
    def data(day, blocks):
        return xr.Dataset({"land": island(blocks), "level": ("time", [day])})

    store = {}
    for day in (1, 2):
        hx.save(data(day, [(0, 1)]), store, append_dim="time")
    with pytest.raises(ValueError, match="land differs"):
        hx.save(data(3, [(0, 1), (1, 1)]), store, append_dim="time")


def occupied_values(image):
    blocks = map_occupied(lambda block, _: block[~np.isnan(block)], image.data)
    return np.sort(np.concatenate(blocks))


@pytest.fixture(scope="module")
def pentagon():
    """A few cells at a corner of one diamond, among millions of empty chunks."""
    globe = hx.globe("H3", 13)
    row, column = -int(globe["r"][0]) + 20, -int(globe["q"][0]) - 30
    assert globe.data.npartitions > 10**6
    (i, row), (j, column) = map(divmod, (row, column), globe.data.chunksize[1:])
    return sparse(globe, [(3, i, j)], only=(row, column))


def test_millions_of_empty_chunks_cost_nothing(pentagon):
    store = {}
    for day in (1, 2):
        hx.save(pentagon.rename("depth").assign_coords(time=day), store, append_dim="time")
    opened = hx.open(store)
    assert len(chunks_of(store, "depth")) == len(occupied_blocks(opened.data)) == 2
    assert_array_equal(occupied_values(opened), occupied_values(pentagon).repeat(2))
    assert opened.indexes["r"].equals(pentagon.indexes["r"])
    assert sum(len(store[key]) for key in chunks_of(store, "r")) < opened["r"].nbytes / 2000
    assert hx.verify(store) == []
    with pytest.raises(ValueError, match=r"tasks for .* chunks"):
        hx.save(hx.globe("H3", 15), {})


@pytest.mark.parametrize("kind", ["wavedec", "compress"])
def test_nor_do_they_in_a_tree(pentagon, kind):
    store = {}
    if kind == "wavedec":
        hx.save(hx.wavedec(pentagon, "sqrt7-haar", level=2), store)
    else:
        hx.save(hx.compress(pentagon, 0.01), store)
        assert b'"data_type":"int' in store["level_1/detail/zarr.json"].to_bytes()
    assert len(store) < 600
    back = hx.waverec(hx.open(store))
    assert_allclose(occupied_values(back), occupied_values(pentagon), rtol=0, atol=0.01)


@pytest.mark.parametrize(
    "transform",
    [
        lambda image: image,
        lambda image: hx.wavedec(image, "sqrt7-haar", level=2),
        lambda image: hx.compress(image, 1e-3),
    ],
)
def test_h3_globes_grow_by_days_in_version_2(transform):
    store, days = {}, [h3_globe(2, day).assign_coords(time=day) for day in (1, 2)]
    for day in days:
        hx.save(transform(day), store, append_dim="time")
    opened = hx.open(store)
    back = hx.waverec(opened) if isinstance(opened, xr.DataTree) else opened
    xr.testing.assert_allclose(back, xr.concat(days, "time"), rtol=0, atol=1e-3)
    assert version(store) == 2
    with pytest.raises(ValueError, match=r"(globe|levels) differ"):
        hx.save(transform(h3_globe(4).assign_coords(time=3)), store, append_dim="time")


@pytest.mark.parametrize(
    ("r", "q", "diamonds", "rows", "columns"),
    [
        (28, -36, [2], [(0, 1, 2)], [(0, 1, 2)]),
        (28, -9, [2, 6], [(0, 1, 2), (0, 1, 2)], [(1, 2), (0,)]),
        (54, -36, [2, 7], [(1, 2), (0,)], [(0, 1, 2), (0, 1, 2)]),
    ],
    ids=["inside", "at the seam q = 0", "at the seam r = 64"],
)
def test_a_window_of_a_filtered_globe_reads_its_chunk_and_the_halo(r, q, diamonds, rows, columns):
    globe = hx.globe("ISEA4H", 6)
    globe = (globe + np.random.default_rng(0).random(globe.shape)).compute().rename("sea")
    store, window = Counting(), {"diamond": 2, "r": slice(r, r + 9), "q": slice(q, q + 9)}
    hx.save(globe.chunk(r=22, q=22), store)
    edges, reads = store.during(ski.filters.sobel(hx.open(store)).sel(window).variable)
    assert_allclose(edges, ski.filters.sobel(globe).sel(window), rtol=1e-11)
    touched = (product([one], *at) for one, *at in zip(diamonds, rows, columns, strict=True))
    assert set(reads) == {f"sea/c/{d}/{i}/{j}" for d, i, j in chain(*touched)}


def test_of_the_chunks_in_the_halo_only_a_rim_is_read():
    plane, store = hx.from_axial(np.random.default_rng(0).random((1536, 8), "float32")), Counting()
    hx.save(plane.rename("sea").chunk(r=512), store)
    _, reads = store.during(ski.filters.sobel(hx.open(store))[700:710].variable)
    assert max(reads["sea/c/0/0"], reads["sea/c/2/0"]) < 0.6 * reads["sea/c/1/0"]
