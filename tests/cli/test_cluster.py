from pathlib import Path

import pytest
import xarray as xr
from distributed import LocalCluster

from hexarray.io.inputs import Inputs
from hexarray.io.selection import Reading


@pytest.fixture(scope="module")
def cluster():
    where = {"host": "127.0.0.1", "scheduler_port": 0, "protocol": "tcp://"}
    pages = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **where, **pages) as cluster:
        yield cluster


@pytest.mark.parametrize("suffix", ["zarr", "nc", "tif", "csv"])
def test_a_cluster_gives_the_same_result(run, cluster, days, suffix):
    run("convert days.zarr -o days.nc")
    run(f"denoise days.nc -o here.{suffix}")
    before = cluster.scheduler.n_tasks
    run(f"denoise days.nc -o there.{suffix} --scheduler {cluster.scheduler_address}")
    assert cluster.scheduler.n_tasks > before
    here, there = (Inputs([f"{name}.{suffix}"], Reading()).image() for name in ("here", "there"))
    xr.testing.assert_allclose(here, there)


def test_an_error_on_a_worker_is_one_line(refused, cluster, image):
    Path("image.zarr/height/c/0/0").unlink()
    line = f"denoise image.zarr -o out.zarr --scheduler {cluster.scheduler_address}"
    assert "is missing" in refused(line)
