import os
import shutil
import subprocess
import sys

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine.sparse import occupied_blocks
from tests.grids.smos_files import esa_name, write_earth_explorer, write_netcdf, write_zip
from tests.support import no_compute

CELL = {"diamond": 2, "r": 35, "q": -397}


@pytest.fixture
def day(tmp_path):
    """Three passes whose names are not in time order; the moisture is an eighth of the hour."""
    (tmp_path / "later").mkdir()
    return [
        write_netcdf(
            tmp_path / name, moisture=[hour / 8], start=f"2024-01-01T0{hour}:00", flag=flag
        )
        for hour, name, flag in [(1, "z.nc", "A"), (2, "later/m.NC", "D"), (6, "a.nc", "A")]
    ]


@pytest.fixture
def one_thread():
    """A failed computation leaves its other threads reading, while a test writes with no lock."""
    with dask.config.set(scheduler="synchronous"):
        yield


def hours(source, **options):
    passes = hx.open_smos(source, **options)
    found = passes["time"].dt.hour.values.tolist()
    assert (8 * passes["Soil_Moisture"].sel(CELL)).values.tolist() == found
    return found


def test_lists_globs_and_folders(day, tmp_path):
    for name in ("README.txt", "map.png", "._a.nc", "a.nc.part"):
        (tmp_path / name).write_text("something else")
    (tmp_path / "later/up").symlink_to(tmp_path)
    assert hours(day[::-1]) == hours(tmp_path) == hours(map(str, day)) == [1, 2, 6]
    assert hours(tmp_path / "*.nc") == hours(f"{tmp_path}/*.*") == [1, 6]
    assert hours(tmp_path / "lat*") == hours(day[1:2]) == [2]


def test_passes_are_lazy_and_equal_single_ones(day, one_thread):
    with no_compute():
        passes = hx.open_smos(day)
    assert passes["Soil_Moisture"].dims == ("time", "diamond", "r", "q")
    day[2].unlink()
    xr.testing.assert_equal(passes.isel(time=1), hx.open_smos(day[1]))
    with pytest.raises(FileNotFoundError, match=r"a\.nc"):
        passes["Soil_Moisture"].sel(CELL).compute()


def test_an_empty_diamond_takes_no_memory(day):
    moisture = hx.open_smos(day)["Soil_Moisture"]
    crossed = {(time, diamond, 0, 0) for time in range(3) for diamond in (0, 2, 6, 9)}
    assert occupied_blocks(moisture.where(moisture < 0.5).data) == crossed
    graph = moisture.data.dask
    assert not any(graph[moisture.data.name, 1, 3, 0, 0]().strides)
    assert any(graph[moisture.data.name, 1, 2, 0, 0]().strides)


def test_tiles_read_their_halos_across_seams(tmp_path):
    ids = [start + 512 * i + j for start in (2000001, 2259585) for i in range(5) for j in range(9)]
    ids += [7000001 + 512 * i + j for i in range(5) for j in range(9)]
    path = write_netcdf(tmp_path / "a.nc", ids, np.random.default_rng(0).random(len(ids)))
    lazy, whole = (hx.open_smos(source)["Soil_Moisture"] for source in ([path], path))
    assert_array_equal(ski.filters.gaussian(lazy, 1)[0], ski.filters.gaussian(whole, 1))


@pytest.mark.filterwarnings("ignore:All-NaN slice")
def test_means_over_time(tmp_path):
    paths = [write_earth_explorer(tmp_path / "a")[0]]
    paths += [write_netcdf(tmp_path / "b.nc", moisture=[0.75], start="2024-01-02")]
    assert list(hx.open_smos(paths)) == ["Grid_Point_ID", "Soil_Moisture"]
    assert hx.open_smos(paths).mean("time")["Soil_Moisture"].sel(CELL) == 0.5
    with pytest.raises(ValueError, match=r"b\.nc.*no variable 'Chi_2'"):
        hx.open_smos(paths, variables=["Chi_2"])
    full = hx.open_smos(paths[:1], variables=["Soil_Moisture", "Mean_Acq_Time", "Science_Flags"])
    mean = full.where(full["Science_Flags"] & 1).mean("time")
    assert mean.sel(CELL).compute()["Soil_Moisture"] == 0.25


def test_orbit_selects(day, tmp_path):
    assert hours(day, orbit="ascending") == [1, 6]
    assert hours(day, orbit="descending") == [2]
    assert_array_equal(hx.open_smos(day)["ascending"], [True, False, True])
    with pytest.raises(ValueError, match=r"z\.nc.*is ascending.*leaves no pass"):
        hx.open_smos(day[0], orbit="descending")
    with pytest.raises(ValueError, match="not 'up'"):
        hx.open_smos(day, orbit="up")
    with pytest.raises(ValueError, match=r"bare\.nc.*Ascending_Flag"):
        hx.open_smos([*day, write_netcdf(tmp_path / "bare.nc", flag=None)], orbit="ascending")


def test_a_pass_counts_once(day, tmp_path):
    shutil.copy(day[0], tmp_path / "z (1).nc")
    assert hours([tmp_path, *day]) == [1, 2, 6]


def test_twins_count_once(tmp_path):
    write_zip(tmp_path / f"{esa_name()}.zip", write_earth_explorer(tmp_path / esa_name()))
    write_netcdf(tmp_path / f"TEST_{esa_name()}.nc")
    passes = hx.open_smos(tmp_path)
    assert passes.sizes["time"] == 1
    assert "Chi_2" in passes


def test_two_versions_of_a_pass_are_refused(tmp_path):
    write_netcdf(tmp_path / f"{esa_name(version='650_001')}.nc", moisture=[0.1])
    write_netcdf(tmp_path / f"{esa_name(version='700_001')}.nc", moisture=[0.2])
    with pytest.raises(ValueError, match=r"650_001.*700_001.*leave one out"):
        hx.open_smos(tmp_path)


def test_names_that_contradict_headers(tmp_path):
    for start in ("20240101T000000", "20240102T000000"):
        write_netcdf(tmp_path / f"{esa_name(start)}.nc")
    with pytest.warns(UserWarning, match="named as different passes"):
        assert hx.open_smos(tmp_path).sizes["time"] == 2


def test_time_without_a_header(tmp_path):
    write_netcdf(tmp_path / f"{esa_name('20240101T030000')}.nc", moisture=[3 / 8], start=None)
    assert hours(tmp_path) == [3]
    assert "time" not in hx.open_smos(write_netcdf(tmp_path / "bare.nc", start=None)).coords
    with pytest.raises(ValueError, match=r"bare\.nc.*has no time"):
        hx.open_smos(tmp_path)


def test_mixed_products_are_refused(day, tmp_path):
    write_netcdf(tmp_path / "sea.nc", moisture=None, SSS_corr=(np.zeros(5), {}))
    with pytest.raises(ValueError, match=r"mix product types.*soil moisture.*sea\.nc.*salinity"):
        hx.open_smos(tmp_path)


def test_a_bad_file_among_many_is_named(day, tmp_path, one_thread):
    passes = hx.open_smos(day)["Soil_Moisture"].sel(CELL)
    day[1].write_bytes(day[1].read_bytes()[:-100])
    for call in (lambda: hx.open_smos(tmp_path), passes.compute):
        with pytest.raises(ValueError, match=r"m\.NC.*truncated"):
            call()
    write_netcdf(day[1], [2, 300000], start="2024-01-01T02:00")
    with pytest.raises(ValueError, match=r"m\.NC.*300000"):
        hx.open_smos(day)["Soil_Moisture"].sel(CELL).compute()


def test_nothing_to_open(tmp_path):
    for source, error, message in [
        (tmp_path, FileNotFoundError, "holds no"),
        (tmp_path / "a.nc", FileNotFoundError, r"a\.nc.*matches no"),
        (tmp_path / "*.nc", FileNotFoundError, "matches no"),
        ([], ValueError, "empty"),
        ("", ValueError, "no local path"),
        (None, TypeError, "NoneType"),
    ]:
        with pytest.raises(error, match=message):
            hx.open_smos(source)


def test_many_threads_read_at_once(tmp_path):
    for minute in range(30):
        write_netcdf(
            tmp_path / f"{minute}.nc", moisture=[minute], start=f"2024-01-01T00:{minute:02}"
        )
    sums = hx.open_smos(tmp_path)["Soil_Moisture"].sel(diamond=[0, 2]).sum(["diamond", "r", "q"])
    assert_array_equal(sums.compute(num_workers=8), 3 * np.arange(30))


def test_another_process_in_another_folder_can_compute(day, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    total = hx.open_smos("*.nc")["Soil_Moisture"].sel(CELL).sum()
    code = "import pickle, sys; print(float(pickle.load(sys.stdin.buffer)))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=cloudpickle.dumps(total), cwd=os.sep
    )
    assert float(printed) == 7 / 8
