"""Slices in one call, trees that are combined along time, and threads."""

import threading

import dask
import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import apply, threads
from tests.globes import random_globe
from tests.support import ragged_gaps
from tests.transforms.cases import assert_same, assert_same_trees, random_image


def days(seeds):
    values = np.random.default_rng(0).normal(size=(len(seeds), 40, 50))
    values[[ragged_gaps((40, 50), width=6, seed=seed) for seed in seeds]] = np.nan
    stack = hx.from_axial(values).rename(dim_0="time")
    return stack.assign_coords(time=xr.date_range("2024-01-01", periods=len(seeds)))


def each(edit):
    return lambda tree: tree.map_over_datasets(lambda d: edit(d) if "time" in d.dims else d)


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
def test_slices_that_share_a_plan_are_as_each_alone(transform):
    stack = days([1, 1, 2, 1, 1, 1])
    coeffs = transform(stack, level=2)
    for index in range(6):
        assert_same_trees(coeffs.isel(time=index), transform(stack[index], level=2))


def test_a_kept_plan_is_not_changed_through_a_result():
    image = random_image("hex-haar", (20, 20)).where(lambda x: x.q < 15)
    first = hx.wavedec(image, level=1)
    expected = first.copy(deep=True)
    hx.waverec(first)
    for name in ("footprint", "level_1"):
        first[name]["valid"].values[...] = False
    assert_same_trees(hx.wavedec(image, level=1), expected)
    assert_same(hx.waverec(expected), image)


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
@pytest.mark.parametrize(
    "edit",
    [
        lambda x: x.mean("time"),
        lambda x: x.sum("time", min_count=1),
        lambda x: x.resample(time="2D").mean(),
        lambda x: x.isel(time=2) - x.isel(time=0),
        lambda x: x.diff("time"),
        lambda x: x.shift(time=1),
        lambda x: x.rolling(time=2).mean(),
    ],
)
def test_days_that_share_their_gaps_combine_as_their_images_do(edit, transform):
    stack = days([1] * 4)
    combined = hx.waverec(each(edit)(transform(stack, level=2)))
    xr.testing.assert_allclose(combined, edit(stack).transpose(*combined.dims))


def test_the_methods_of_a_tree_combine_days_too(tmp_path):
    stack = days([1] * 3)
    coeffs = hx.wavedec(stack, level=2)
    xr.testing.assert_allclose(hx.waverec(coeffs.mean("time")), stack.mean("time"))
    xr.testing.assert_identical(hx.wavedec(stack.chunk(), level=2).compute(), coeffs)
    hx.save(coeffs.mean("time"), tmp_path)
    xr.testing.assert_allclose(hx.waverec(hx.open(tmp_path)), stack.mean("time"))
    change = coeffs.isel(time=1) - coeffs.isel(time=0)
    xr.testing.assert_allclose(hx.waverec(change), stack[1] - stack[0])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "edit",
    [
        lambda x: x.mean("time"),
        lambda x: x.diff("time"),
        lambda x: x.shift(time=1),
        lambda x: x.rolling(time=2).mean(),
    ],
)
def test_days_with_different_gaps_must_be_inverted_first(edit, lazy):
    stack = days([1, 2, 3]).where(lambda x: x.q > 20 * (x.time.dt.day == 1))
    coeffs = hx.wavedec(stack.chunk(time=2) if lazy else stack, "hex-haar", level=2)
    with pytest.raises(ValueError, match="invert first"):
        hx.waverec(each(edit)(coeffs)).compute()


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "_CELLS_FOR_A_THREAD", 100)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(3), raising=False)
    with dask.config.set(num_workers=8):
        yield


@pytest.mark.parametrize(
    "image",
    [
        random_image("hex-haar", (900, 20), gaps=0.2),
        days([1, 2, 3]),
        random_globe((8, 4), gaps=0.1),
    ],
)
def test_threads_change_no_answer(image, three_threads):
    def results():
        trees = hx.wavedec(image, "hex-orth-axial", level=2), hx.swt(image, level=2)
        return trees, [*map(hx.waverec, trees), ski.filters.gaussian(image), hx.mra(image, level=1)]

    with dask.config.set(num_workers=1):
        trees, images = results()
    shared_trees, shared_images = results()
    for pair in zip(shared_trees, trees, strict=True):
        assert_same_trees(*pair)
    for pair in zip(shared_images, images, strict=True):
        assert_same(*pair)


def threads_that_work(image, fail=False):
    seen, meeting = [], threading.Event()

    def note(tile, target):
        seen.append(threading.get_ident())
        meeting.wait(0.02)
        if fail:
            raise KeyError("stop")
        target.write(tile.source)

    try:
        apply(note, image, halo=0)
    except KeyError:
        assert fail
    return seen


def test_threads_keep_to_the_limits_and_out_of_tasks(three_threads, monkeypatch):
    image = random_image("hex-haar", (60, 60))
    assert len(threads_that_work(image)) == 3
    assert threading.get_ident() not in threads_that_work(image)
    with dask.config.set(num_workers=2):
        assert len(threads_that_work(image)) == 2
    for scheduler in ("sync", "threads"):
        assert len(dask.delayed(threads_that_work)(image).compute(scheduler=scheduler)) == 1
    monkeypatch.setattr(threads, "_LARGEST_TILE", 100)
    assert len(threads_that_work(image, fail=True)) <= 3 < len(threads_that_work(image))
