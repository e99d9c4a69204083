import json
import shutil
from pathlib import Path

import h3
import netCDF4
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import hexarray as hx

TIMES = np.array(["2024-01-01T06", "2024-01-01T18", "2024-01-02T06", "2024-01-03T06"], "M8[ns]")
DAILY = "composite passes.nc --sigma dqx --reject forest --freq 1D"
FLAGS = {"flag_masks": np.uint8([1, 4]), "flag_meanings": "snow forest"}


@pytest.fixture
def scene():
    """Four noisy passes near 10° E 45° N, with a stripe that none has seen."""
    rng = np.random.default_rng(0)
    truth = hx.from_axial(np.zeros((40, 50)), spacing=0.1, origin=(8, 44), crs="EPSG:4326")
    x, y = truth.hex.xy()
    truth = truth + (np.sin(x) + np.cos(2 * y)).variable
    dqx = xr.DataArray([0.05, 0.1, 0.05, 0.1], {"time": TIMES}) * xr.ones_like(truth)
    wet = (dqx * rng.normal(size=dqx.shape) + truth).where(abs(truth.q - 25) > 2)
    flags = dqx.copy(data=rng.choice(np.uint8([0, 0, 0, 1, 4, 5]), dqx.shape)).assign_attrs(FLAGS)
    scene = xr.Dataset({"wet": wet.assign_attrs(units="m"), "dqx": dqx, "flags": flags})
    hx.write(scene, "passes.nc")
    return scene.assign(truth=truth, kept=scene["wet"].where(flags < 4))


@pytest.fixture
def land():
    """Land west of 12° E, on pixels of its own."""
    lon, lat = np.arange(5.125, 20, 0.25), np.arange(49.875, 40, -0.25)
    land = xr.DataArray(np.int8(lon < 12) * np.ones((40, 1), "i1"), {"lat": lat, "lon": lon})
    land.rename("land").to_netcdf("land.nc")
    return land


def test_a_composite_is_the_mean_of_the_screened_passes(run, scene):
    run(f"{DAILY} -o daily.zarr")
    daily, kept = hx.open("daily.zarr"), scene["kept"]
    count = kept.resample(time="1D").count()
    assert_allclose(daily["mean"], kept.resample(time="1D").mean())
    assert_array_equal(daily["count"], count)
    variance = (scene["dqx"] ** 2).where(kept.notnull()).resample(time="1D").sum()
    assert_allclose(daily["error"], variance**0.5 / count.where(count > 0))
    assert daily["mean"].attrs["long_name"] == "wet"
    run("plot daily.zarr --select time=2024-01-02 -o day.png")


def test_reject_in_python(scene):
    assert_array_equal(hx.read("passes.nc", variable="wet", reject="forest"), scene["kept"])
    both = hx.read("passes.nc", variable="wet", reject=["snow", "flags:forest"])
    assert_array_equal(both, scene["wet"].where(scene["flags"] == 0))


def test_files_whose_flags_differ_are_refused(scene, refused):
    hx.write(scene[["wet", "flags"]].isel(time=0), "a.nc")
    scene["flags"].attrs["flag_meanings"] = "forest snow"
    hx.write(scene[["wet", "flags"]].isel(time=1), "b.nc")
    assert "are not those of a.nc" in refused("composite a.nc b.nc --reject snow -o out.nc")


def test_an_archive_grows_by_the_days_that_it_lacks(run, refused, scene):
    run(f"{DAILY} -o whole.zarr")
    run(f"{DAILY} --select time=2024-01-01 --append -o daily.zarr")
    run(f"{DAILY} --select time=2024-01-02 --append -o daily.zarr")
    assert "2024-01-02" in refused(f"{DAILY} --select time=2024-01-02 --append -o daily.zarr")
    assert "2 of these times" in run(f"{DAILY} --append -o daily.zarr").err
    xr.testing.assert_equal(hx.open("daily.zarr"), hx.open("whole.zarr"))
    assert "--append" in refused(f"{DAILY} -o daily.zarr")


@pytest.mark.parametrize(
    "line", ["convert", "decompose -l 1", "fill --grid EASE2_M36km --bounds 8,44,12,46"]
)
def test_other_commands_append_too(run, scene, line):
    for day in ("2024-01-02", "2024-01-03"):
        run(f"{line} passes.nc -v wet --select time={day} --append -o grown.zarr")
    grown = hx.open("grown.zarr")
    grown = hx.waverec(grown) if isinstance(grown, xr.DataTree) else grown
    assert_array_equal(grown["time"], TIMES[2:])


def test_fill_takes_a_composite_s_error_and_keeps_to_the_domain(run, scene, land):
    run(f"{DAILY} -o daily.zarr")
    assert run("fill daily.zarr --domain land.nc -o filled.nc").err == ""
    filled, daily = hx.read("filled.nc"), hx.open("daily.zarr")
    x = scene["truth"].hex.xy()[0]
    assert filled["value"].where(x < 11.99, 0).notnull().all()
    assert filled["value"].where(x > 12.01).isnull().all()
    expected = hx.krige(daily["mean"], daily["error"]).where(filled["value"].notnull())
    assert_allclose(filled["value"], expected["value"], atol=1e-3)
    assert_allclose(filled["error"], expected["error"], rtol=0.02)
    assert abs(filled["value"] - scene["truth"]).mean() < 0.03
    assert_array_equal(filled["count"], daily["count"].where(filled["value"].notnull()))


def test_each_form_of_a_domain_marks_the_same_cells(run, scene, land):
    ring = [[0, 0], [12, 0], [12, 60], [0, 60], [0, 0]]
    Path("land.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    (255 * land.astype("u1")).rename(lon="x", lat="y").rio.write_crs(4326).rio.to_raster("land.tif")
    xr.Dataset({"share": 0.2 + 0.6 * land, "depth": -land}).expand_dims("time").to_netcdf("two.nc")
    x = scene["truth"].hex.xy()[0]
    hx.save(xr.ones_like(scene["truth"]).where(x < 12)[:, :45], "land.zarr")
    clear = abs(x - 12) > 0.01
    for domain in ("land.geojson", "land.tif", "two.nc --domain-where share>0.5", "land.zarr"):
        run(f"composite passes.nc -v dqx --domain {domain} --overwrite -o out.zarr")
        assert ((hx.open("out.zarr")["count"] > 0) == (x < 12)).where(clear, True).all()


def test_a_geotiff_has_each_variable_and_no_pixel_at_sea(run, scene, land):
    run("fill passes.nc -v wet --select time=2024-01-02 --domain land.nc --resolution 0.25 "
        "--bounds 10,45,13,46 -o map.tif")  # fmt: skip
    with rioxarray.open_rasterio("map.tif") as bands:
        assert bands.attrs["long_name"] == ("value", "error")
        assert bands.rio.bounds() == (10, 45, 13, 46)
        assert (bands.notnull() == (bands.x < 12)).all()
        assert abs(bands[0] - np.sin(bands.x) - np.cos(2 * bands.y)).max() < 0.15


@pytest.mark.parametrize("domain", ["", "--domain land.nc"])
def test_fill_keeps_to_the_region(run, scene, land, domain):
    run(f"fill passes.nc -v wet --mean --region 10.02,45,11.52,46 {domain} -o part.csv")
    expected = scene["truth"].hex.clip((10.02, 45, 11.52, 46))
    assert len(pd.read_csv("part.csv")) == expected.count()


def test_fill_says_what_nothing_was_measured_near(run):
    values = np.random.default_rng(0).normal(size=(2, 12, 200))
    values[0, :, 68:] = values[1] = np.nan
    image = hx.from_axial(values, spacing=5).rename(dim_0="time")
    hx.save(image, "strip.zarr")
    hx.save(image.notnull()[1] | True, "all.zarr")
    warned = run("fill strip.zarr --domain all.zarr -o far.nc").err
    assert "1 of 2 slices have no value" in warned
    assert "49% of the domain lies over 32 cells" in warned
    assert "domain" not in run("fill strip.zarr --domain all.zarr --max-distance 5 -o near.nc").err
    assert hx.read("near.nc")["value"][0, :, 80:].isnull().all()


def test_a_guide_is_a_variable_or_a_file(run, scene):
    hx.write(scene[["wet", "truth"]].isel(time=0), "both.nc")
    hx.save(scene["truth"], "guide.zarr")
    run("fill both.nc --guide truth -o a.nc")
    run("fill both.nc -v wet --guide guide.zarr -o b.nc")
    expected = hx.krige(scene["wet"][0], guide=scene["truth"])["value"]
    for name in ("a.nc", "b.nc"):
        assert_allclose(hx.read(name, variable="value"), expected, atol=1e-6)


def test_a_raster_is_filled_on_its_own_pixels(run, land):
    field = (np.sin(land.lon) * np.cos(land.lat)).T.rename("field")
    field.where(abs(field.lon - 10) > 0.5).to_netcdf("holed.nc")
    run("fill holed.nc --raster -o filled.nc")
    with xr.open_dataset("filled.nc") as filled:
        assert_allclose(filled["value"], field, atol=0.1)
        assert filled["error"].shape == field.shape


@pytest.mark.parametrize("more", ["", "--xdggs"])
def test_a_table_of_h3_cells_is_filled(run, more):
    cells = h3.grid_disk(h3.latlng_to_cell(48, 11, 5), 6)
    pd.DataFrame({"h3": cells, "rain": 2.0})[1:].to_csv("rain.csv", index=False)
    pd.DataFrame({"h3": cells[:19], "town": 1}).to_csv("town.csv", index=False)
    run(f"fill rain.csv --domain town.csv {more} -o filled.nc")
    filled = hx.read("filled.nc", variable="value").hex.to_h3()
    assert {f"{cell:x}" for cell in filled["cell_ids"].values.tolist()} == {*cells[:19]}
    assert_allclose(filled, 2)


def test_what_krige_gives_is_written_as_it_is(scene):
    filled = hx.krige(scene["wet"][:2])
    hx.write(filled, "cells.csv")
    assert list(pd.read_csv("cells.csv"))[-2:] == ["value", "error"]
    hx.write(filled, "grid.nc", grid="EASE2_M36km", bounds=(10, 45, 12, 46))
    with xr.open_dataset("grid.nc") as stored:
        assert_allclose(stored["noise"], filled["noise"])
        assert_allclose(stored["x"].diff("x"), 36032.22, atol=0.01)


def test_plot_draws_in_another_crs(run, scene):
    for name, more in (("plain.png", ""), ("polar.png", "--crs EPSG:3413")):
        run(f"plot passes.nc -v wet --mean --dpi 30 {more} -o {name}")
    with Image.open("plain.png") as plain, Image.open("polar.png") as polar:
        assert polar.height / polar.width > 1.2 * plain.height / plain.width


def test_of_two_product_types_the_one_with_the_named_variables_is_read(run, refused, passes):
    Path("mixed").mkdir()
    shutil.copy(passes[0], "mixed")
    sea = shutil.copy(passes[1], Path("mixed", passes[1].name.replace("SMUDP2", "OSUDP2")))
    with netCDF4.Dataset(sea, "r+") as file:
        file.File_Type = "MIR_OSUDP2"
        file.renameVariable("Soil_Moisture", "SSS_corr")
        file.renameVariable("Soil_Moisture_DQX", "Sigma_SSS_corr")
    assert "name a variable" in refused("composite mixed -o out.zarr")
    warned = run("composite mixed --sigma Soil_Moisture_DQX -o out.zarr").err
    assert f"ocean salinity is left out: {sea.name}" in warned
    assert hx.open("out.zarr")["count"].sum() == hx.open_smos(passes[0])["Soil_Moisture"].count()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("composite passes.nc -v wet --freq daily", "'MS' (month)"),
        ("composite passes.nc -v wet --reject frost", "has snow, forest"),
        ("composite passes.nc -v wet --sigma=-1", "at least 0"),
        ("composite passes.nc -v dqx --sigma wet", "not negative"),
        ("composite passes.nc -v wet --mean", "leave out --mean"),
        ("composite passes.nc -v wet --append", "give --freq"),
        ("composite passes.nc -v wet --freq 1D --append", "only a .zarr archive can grow"),
        ("composite image.zarr", "no time to composite"),
        ("composite image.zarr --reject snow", "no flag 'snow'"),
        ("fill passes.nc -v wet --grid EASE", "EASE2_M25km, EASE2_M36km"),
        ("fill passes.nc -v wet --grid EASE2_M25km --resolution 1", "leave out resolution"),
        ("fill passes.nc -v wet --bounds 1,2,3", "XMIN,YMIN,XMAX,YMAX"),
        ("fill passes.nc -v wet --domain image.zarr", "on other cells"),
        ("fill passes.nc -v wet --guide image.zarr", "guide is on other cells"),
        ("fill passes.nc -v wet --domain passes.nc", "--domain-where"),
        ("fill passes.nc -v wet --domain passes.nc --domain-where wet>0", "several along 'time'"),
        ("fill passes.nc -v wet --domain land.nc --domain-where land>1", "holds no cell"),
        ("fill passes.nc -v wet --domain absent.nc", "absent.nc"),
        ("fill image.zarr --domain image.zarr", "a mask has one value inside"),
        ("fill image.zarr --domain-where land>1", "--domain"),
    ],
)
def test_bad_input(refused, scene, land, image, line, said):
    assert said in refused(f"{line} -o out.nc")


@pytest.mark.parametrize("folder_name", ["l2_full", "earth_explorer"])
def test_real_flags_by_name(reference, folder_name):
    path = max((reference / "data/smos" / folder_name).glob("SM_*SMUDP2*"))
    whole = hx.open_smos(path, variables=["Soil_Moisture", "Science_Flags"])
    expected = whole["Soil_Moisture"].where(whole["Science_Flags"] & 2**9 == 0)
    assert 0 < expected.count() < whole["Soil_Moisture"].count()
    assert_array_equal(hx.read(path, variable="Soil_Moisture", reject="FL_FOREST"), expected)


def test_two_lines_make_a_product_of_real_passes(run, reference):
    passes, mask = (
        reference / "data/smos/l2_subset",
        reference / "data/other/Grid_Point_Mask_USGS.nc",
    )
    options = [
        "--where",
        "RFI_Prob<0.2",
        "--sigma",
        "Soil_Moisture_DQX",
        "--freq",
        "1D",
        "-o",
        "daily.zarr",
    ]
    assert "salinity is left out" in run("composite", passes, *options).err
    options = ["--grid", "EASE2_M25km", "-o", "product.nc"]
    assert "from any measurement" in run("fill", "daily.zarr", "--domain", mask, *options).err
    with rioxarray.open_rasterio("product.nc", variable="value") as raster:
        assert raster.rio.crs.to_epsg() == 6933
        assert_allclose(raster.rio.bounds(), [-17367530, -7307376, 17367530, 7307376], atol=1)
    with xr.open_dataset("product.nc") as product, xr.open_dataset(mask) as land:
        is_land = land["USGS_Land_Flag"].values[::-1] == 1
        for name in ("value", "error"):
            assert np.isnan(product[name].values[:, ~is_land]).all()
            assert np.isnan(product[name].values[:, is_land]).mean() < 1e-4
        error, seen = product["error"], product["count"] > 0
        assert error.where(~seen).median() > 5 * error.where(seen).median()
