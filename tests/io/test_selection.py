"""What the options of `read` keep of rasters that other programs wrote."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import hexarray as hx

BOX = (9.1, 47.5, 9.4, 47.7)


def field(lon, lat):
    return 280 + 10 * np.sin(np.radians(lon)) + 0.2 * lat


def raster(lon=range(30), lat=range(60, 40, -1)):
    axes = xr.Dataset(coords={"lat": np.array(lat, float), "lon": np.array(lon, float)})
    return axes.assign(t=field(axes.lon, axes.lat).transpose("lat", "lon"))


@pytest.mark.parametrize("side", [2048, 8])
@pytest.mark.parametrize(
    "test", ["--reject cloud", "--where quality>=4", "--where quality!=1", "--where t>100"]
)
def test_pixels_are_screened_before_they_are_mixed(run, monkeypatch, test, side):
    monkeypatch.setattr("hexarray.io.chunks.SIDE", side)
    given = raster()
    truth = given["t"]
    bad = truth.copy(data=np.random.default_rng(0).random(truth.shape) < 0.1)
    flags = bad.astype("i1").assign_attrs(flag_masks=[1], flag_meanings="cloud")
    given.assign(t=truth.where(~bad, 0), flags=flags, quality=5 - 4 * bad.T).to_netcdf("in.nc")
    run(f"convert in.nc --variable t {test} -o out.tif")
    with rasterio.open("out.tif") as file:
        np.testing.assert_allclose(file.read(1), truth.where(~bad), atol=0.3)


def test_a_test_on_other_pixels_is_refused():
    staggered = raster(np.arange(30) + 0.5)["t"].rename(lon="lon_u")
    staggered["lon_u"].attrs["units"] = "degrees_east"
    raster().assign(u=staggered).to_netcdf("in.nc")
    with pytest.raises(ValueError, match="'u' is on other pixels"):
        hx.read("in.nc", variable="t", where="u>0")


def test_a_date_is_selected_by_whole_fields():
    raster().expand_dims(time=pd.date_range("2024", periods=12, freq="MS")).to_netcdf("in.nc")
    for label, month in [("2024-1", 1), ("2024-2-1", 2), ("2024-11-01 00:00Z", 11)]:
        assert hx.read("in.nc", select={"time": label}).time.dt.month.values.tolist() == month
    with pytest.raises(ValueError, match="no time is '202'"):
        hx.read("in.nc", select={"time": "202"})


def test_a_number_is_selected_in_any_spelling():
    raster().expand_dims(level=[1e-5, 1e-4]).to_netcdf("in.nc")
    assert hx.read("in.nc", select={"level": 1e-5}).level == 1e-5


@pytest.mark.parametrize("verb", ["convert", "denoise --sigma 0"])
@pytest.mark.parametrize(
    ("start", "west", "east", "edges"),
    [
        (0, -61, -21, (299, 339)),
        (0, 171, -171, (171, 189)),
        (-180, 299, 339, (-61, -21)),
        (-280, 101, 121, (-259, -239)),
    ],
)
def test_a_region_in_another_turn_of_longitude(run, verb, start, west, east, edges):
    raster(range(start, start + 360, 2), range(70, 20, -2)).to_netcdf("in.nc")
    run(f"{verb} in.nc --region={west},35,{east},61 -o out.tif")
    with xr.open_dataarray("out.tif", engine="rasterio") as found:
        assert found.rio.bounds() == (edges[0], 35, edges[1], 61)
        assert abs(found - field(found.x, found.y))[0, 1:-1, 1:-1].max(skipna=False) < 0.2


@pytest.mark.parametrize("region", [BOX, "4326.geojson", "3857.geojson"])
@pytest.mark.parametrize("crs", [None, "EPSG:32632"])
def test_a_region_in_another_crs(region, crs):
    raster(np.arange(9, 10, 0.02), np.arange(47, 48, 0.02)).to_netcdf("in.nc")
    shapes = gpd.GeoDataFrame(geometry=[shapely.box(*BOX)], crs=4326)
    for code in (4326, 3857):
        Path(f"{code}.geojson").write_text(shapes.to_crs(code).to_json())
    found = hx.read("in.nc", variable="t", region=region, crs=crs)
    assert found.hex.area().where(found.notnull()).sum() == pytest.approx(22.55 * 22.24, rel=0.1)
    assert found.mean() == pytest.approx(field(9.25, 47.6), abs=0.01)


def test_a_region_across_the_prime_meridian_on_a_map():
    raster(range(-30, 50), range(70, 20, -1)).to_netcdf("in.nc")
    found = hx.read("in.nc", variable="t", region=(-10, 35, 30, 60), crs="EPSG:3035")
    assert [found.min(), found.max()] == pytest.approx([field(-10, 35), field(30, 60)], abs=0.4)
    with pytest.raises(ValueError, match="holds the centre of no cell"):
        hx.read("in.nc", variable="t", region=(9e7, 35, 1e8, 60), crs="EPSG:3035")


def test_each_input_keeps_its_own_labels():
    for name, day, depth in [("a.nc", "2020-05-05", 0), ("b.nc", "2020-05-04", 50)]:
        raster().assign_coords(valid_time=np.datetime64(day, "ns"), depth=depth).to_netcdf(name)
    found = hx.read("?.nc", variable="t")
    assert found.time.dt.day.values.tolist() == [4, 5]
    assert found.depth.values.tolist() == [50, 0]


def test_any_group_of_netcdf_can_be_read():
    groups = {"/": xr.Dataset({"version": 1}), "am": raster(), "pm": raster()}
    groups["pm"] = groups["pm"].assign(t=raster()["t"] * 0 + 7, u=raster()["t"] * 0 + 8)
    xr.DataTree.from_dict(groups).to_netcdf("in.nc")
    with pytest.warns(UserWarning, match="only the group '/am'.*variable='pm/t'"):
        assert hx.read("in.nc")["t"].min() > 280
    assert hx.read("in.nc", variable="u").mean() == pytest.approx(8)
    assert hx.read("in.nc", variable="pm/t", where="u>0").mean() == pytest.approx(7)
