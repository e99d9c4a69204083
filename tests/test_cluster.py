"""The same calls in worker processes, on the loopback address."""

import os
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hexarray as hx
from tests.archive.samples import assert_same, days


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("workers")),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client):
    # The config is pickled for a worker that restarts, and a client in it would not be.
    with client.as_current(), dask.config.set(scheduler="distributed"):
        yield


def with_step(data, step):
    """The same values, each block of which first passes through `step`."""
    return data.copy(data=data.data.map_blocks(step, meta=data.data._meta))


def die_once(flag, block, block_id=None):
    if block_id == (0, 1, 1) and not flag.exists():
        flag.write_text(str(os.getpid()))
        os._exit(1)
    return block


def fail(block, block_id=None):
    if block_id == (0, 1, 1):
        raise RuntimeError("no signal")
    return block


pytestmark = pytest.mark.usefixtures("on_cluster")


def test_a_store_goes_to_coefficients_and_back(tmp_path):
    data = days(1, 2, shape=(90, 100))
    for day in (0, 1):
        hx.save(data[[day]].chunk(48), tmp_path / "image", append_dim="time")
    hx.save(hx.wavedec(hx.open(tmp_path / "image"), level=2), tmp_path / "tree")
    xr.testing.assert_allclose(hx.open(tmp_path / "tree").load(), hx.wavedec(data, level=2))
    xr.testing.assert_allclose(hx.waverec(hx.open(tmp_path / "tree")).load(), data, atol=1e-4)
    (tmp_path / "tree/level_1/detail/c/0/0/1/1").unlink()
    assert hx.verify(tmp_path / "tree") == ["level_1/detail/c/0/0/1/1 is missing"]
    with pytest.raises(hx.ArchiveError, match="missing"):
        hx.waverec(hx.open(tmp_path / "tree")).compute()


def test_denoising_gives_the_answer_of_one_process(tmp_path):
    from hexarray_skimage.restoration import denoise_wavelet

    data = days(1, shape=(90, 100))
    hx.save(data.chunk(48), tmp_path)
    expected = denoise_wavelet(data)
    hx.save(denoise_wavelet(hx.open(tmp_path)), tmp_path, overwrite=True)
    xr.testing.assert_allclose(hx.open(tmp_path).load(), expected, atol=1e-5)


@pytest.mark.parametrize(("grid", "resolution"), [("ISEA4H", 5), ("H3", 3)])
def test_a_globe_is_transformed_and_denoised_as_in_one_process(grid, resolution, tmp_path):
    from hexarray_skimage.restoration import denoise_wavelet

    with dask.config.set(scheduler="sync"):
        cells = hx.globe(grid, resolution).compute()
    globe = cells + np.random.default_rng(0).normal(size=cells.shape)
    hx.save(globe.chunk(diamond=1, r=48, q=48), tmp_path / "image")
    hx.save(hx.wavedec(hx.open(tmp_path / "image"), level=2), tmp_path / "tree")
    tree, expected = hx.open(tmp_path / "tree"), hx.wavedec(globe, level=2)
    xr.testing.assert_allclose(tree["level_2"]["detail"].load(), expected["level_2"]["detail"])
    xr.testing.assert_allclose(hx.waverec(tree).load(), globe)
    clean = denoise_wavelet(hx.open(tmp_path / "image"), wavelet_levels=2).load()
    xr.testing.assert_allclose(clean, denoise_wavelet(globe, wavelet_levels=2), atol=1e-6)


def test_a_failed_write_leaves_the_old_archive(tmp_path):
    hx.save(days(1), tmp_path)
    with pytest.raises(RuntimeError, match="no signal"):
        hx.save(with_step(days(2).chunk(16), fail), tmp_path, overwrite=True)
    assert_same(hx.open(tmp_path), days(1))


def test_a_store_that_workers_only_get_a_copy_of_is_refused():
    store = {}
    with pytest.raises(hx.ArchiveError, match="same store"):
        hx.save(days(1).chunk(16), store)
    assert not store


def test_a_worker_dies_midway(tmp_path, client):
    data, flag = days(1, shape=(90, 100)), tmp_path / "died"
    mortal = with_step(data.chunk(24), partial(die_once, flag))
    hx.save(hx.wavedec(mortal, level=2), tmp_path / "tree")
    assert int(flag.read_text()) != os.getpid()
    client.wait_for_workers(2, timeout=60)  # a cluster that closes during a restart can hang
    xr.testing.assert_allclose(hx.open(tmp_path / "tree").load(), hx.wavedec(data, level=2))
