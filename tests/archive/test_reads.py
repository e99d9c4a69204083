"""Only what is needed is read, as a store that counts shows."""

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from tests.archive.samples import days
from tests.archive.spies import Counting


@pytest.fixture(scope="module")
def saved():
    data, store = days(1, 2, shape=(256, 256)), Counting()
    hx.save(hx.wavedec(data.chunk(r=64, q=64), level=2), store)
    return data, store


def test_opening_reads_no_values_and_lists_nothing(saved, monkeypatch):
    _, store = saved
    monkeypatch.delattr(Counting.__base__, "list")
    store.reads = {}
    hx.open(store)
    assert "level_1/taps/c/0/0" in store.reads
    assert not {key.split("/")[1] for key in store.reads} & {"detail", "approx", "valid"}


def test_a_region(saved):
    data, store = saved
    region = (330, 200, 370, 240)  # inside the chunk of the rows and columns 64 to 127
    part, reads = store.during(hx.waverec(hx.open(store), region=region))
    xr.testing.assert_allclose(part, data.hex.clip(region), atol=1e-4)
    assert {key[-3:] for key in reads if "level_2" not in key} == {"1/1"}
    assert len(reads) == 2 * 4  # each day's mask, two levels and approximation


def test_one_time_step(saved):
    data, store = saved
    opened = hx.open(store)
    for lazy in (hx.waverec(opened.isel(time=1)), hx.waverec(opened).isel(time=1)):
        day, reads = store.during(lazy)
        xr.testing.assert_allclose(day, data.isel(time=1), atol=1e-4)
        assert {key.split("/")[3] for key in reads} == {"1"}


def test_a_coarse_level(saved):
    data, store = saved
    coarse, reads = store.during(hx.waverec(hx.open(store), level=2))
    expected = hx.waverec(hx.wavedec(data, level=2), level=2)
    xr.testing.assert_allclose(coarse, expected, atol=1e-5)
    assert {key.split("/c/")[0] for key in reads} == {"level_2/approx", "level_2/valid"}


def test_a_region_of_a_large_chunk_reads_only_its_parts():
    data, store = (
        hx.from_axial(np.random.default_rng(0).random((2048, 2048), "float32")),
        Counting(),
    )
    hx.save(hx.wavedec(data.chunk(), level=1), store)
    _, whole = store.during(hx.waverec(hx.open(store)))
    _, some = store.during(hx.waverec(hx.open(store), region=(300, 150, 340, 190)))
    assert sum(some.values()) < sum(whole.values()) / 8


def test_a_chunk_of_gaps_reads_no_coefficient():
    data, store = days(1, shape=(64, 64)).chunk(32), Counting()
    hx.save(hx.wavedec(data * np.nan, level=1), store)
    _, reads = store.during(hx.waverec(hx.open(store)))
    assert {key.split("/c/")[0] for key in reads} == {"footprint/valid"}
