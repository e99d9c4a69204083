from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from hexarray.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HEXARRAY_DEBUG", raising=False)
    return tmp_path


@pytest.fixture
def command(capsys):
    """Run a command line, given as one string or as its words."""

    def command(*words):
        status = main(words[0].split() if len(words) == 1 else [*map(str, words)])
        return Result(status, *capsys.readouterr())

    return command


@pytest.fixture
def run(command):
    """Run a command that must succeed."""

    def run(*words):
        result = command(*words)
        assert result.status == 0, result.err
        return result

    return run


@pytest.fixture
def refused(command, folder):
    """Run a command that must fail with one line, and leave no file. Give that line."""

    def refused(*words):
        before = set(folder.rglob("*"))
        status, _, err = command(*words)
        assert status != 0
        assert err.startswith("hexarray: error: ")
        assert err.count("\n") == 1, err
        assert set(folder.rglob("*")) == before
        return err

    return refused


@pytest.fixture
def image():
    """A noisy step with a hole, which is saved as image.zarr."""
    r, q = np.mgrid[:24, :30]
    values = (q > 14) + 0.02 * r + np.random.default_rng(0).normal(0, 0.05, q.shape)
    values[5:8, 3:7] = np.nan
    image = hx.from_axial(values, spacing=10, origin=(100, 200)).rename("height")
    image.attrs["units"] = "m"
    hx.save(image, "image.zarr")
    return image


@pytest.fixture
def days(image):
    """Three days of the image, which are saved as days.zarr."""
    time = np.arange("2024-01-01", "2024-01-04", dtype="M8[D]").astype("M8[ns]")
    days = (image + xr.DataArray([0.0, 1.0, 2.0], {"time": time})).transpose("time", ...)
    hx.save(days.rename("height"), "days.zarr")
    return days


@pytest.fixture(scope="session")
def passes(tmp_path_factory):
    return hx.data.smos_passes(tmp_path_factory.mktemp("passes"), count=2)
