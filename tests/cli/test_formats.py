"""What is written reads back, and rasters return to their own pixels."""

import h3
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from PIL import Image

import hexarray as hx
from hexarray.io.inputs import Inputs
from hexarray.io.selection import Reading
from tests.support import no_compute

TRANSFORM = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)


def write_geotiff(name, values, **options):
    shape = {"count": 1, "height": values.shape[0], "width": values.shape[1]}
    place = {"crs": "EPSG:32631", "transform": TRANSFORM}
    with rasterio.open(name, "w", dtype=values.dtype, **shape, **place, **options) as file:
        file.write(values, 1)


@pytest.fixture
def ramp():
    values = np.add.outer(3 * np.arange(30), 2 * np.arange(40)).astype(np.int16)
    values[10:16, 20:28] = -32768
    write_geotiff("ramp.tif", values, nodata=-32768)
    return np.where(values < 0, np.nan, values)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_images_come_back_identical(run, days, suffix):
    run(f"convert days.zarr -o out.{suffix}")
    run(f"convert out.{suffix} -o back.zarr")
    xr.testing.assert_identical(hx.open("back.zarr"), hx.open("days.zarr"))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_tables_of_points_come_back(run, days, suffix):
    run(f"convert days.zarr -o out.{suffix}")
    run(f"convert out.{suffix} -o back.zarr")
    xr.testing.assert_equal(hx.open("back.zarr").hex.at(*days.hex.xy()).variable, days.variable)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_h3_cells_come_back(run, suffix):
    cells = h3.grid_disk(h3.latlng_to_cell(48, 2, 15), 3)
    image = hx.from_h3(cells, np.random.default_rng(0).random(len(cells))).rename("rain")
    hx.save(xr.Dataset({"rain": image, "snow": image.where(image > 0.5)}), "in.zarr")
    run(f"convert in.zarr -o out.{suffix}")
    run(f"convert out.{suffix} -o back.zarr")
    xr.testing.assert_identical(hx.open("back.zarr"), hx.open("in.zarr"))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_smos_passes_come_back(run, passes, suffix):
    run("convert", *passes, "--region=-180,-20,180,20", "-o", f"out.{suffix}")
    back = Inputs([f"out.{suffix}"], Reading()).image().hex.to_points()
    expected = hx.open_smos(passes)["Soil_Moisture"].hex.to_points()
    expected = expected[expected["lat"].abs() <= 20].reset_index(drop=True)
    assert expected["time"].nunique() == 2
    pd.testing.assert_frame_equal(back, expected, check_dtype=False, rtol=1e-6)


def test_a_coarser_globe_comes_back_from_its_positions(run):
    from hexarray.grids import isea

    globe = xr.DataArray(np.ones((10, 17, 17)), isea.globe_coords(16), ("diamond", "r", "q"))
    hx.save(globe * globe.hex.lonlat()[1], "in.zarr")
    run("convert in.zarr -o out.csv")
    run("convert out.csv -o back.zarr")
    xr.testing.assert_equal(hx.open("back.zarr"), hx.open("in.zarr"))


def test_cells_in_the_form_of_xdggs(run):
    image = hx.from_h3(h3.grid_disk("851fb467fffffff", 1), np.arange(7.0)).rename("rain")
    image.hex.to_h3().to_netcdf("cells.nc")
    run("convert cells.nc -o out.zarr")
    xr.testing.assert_equal(hx.open("out.zarr"), image)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_geotiff_returns_to_its_pixels_through_coefficients(run, ramp, suffix):
    run(f"decompose ramp.tif -o coeffs.{suffix}")
    run(f"reconstruct coeffs.{suffix} -o back.tif")
    with rasterio.open("back.tif") as file:
        assert (file.crs, file.transform) == ("EPSG:32631", TRANSFORM)
        assert np.nanmax(abs(file.read(1) - ramp)) < 1e-3
        assert abs(np.isnan(file.read(1)).sum() - 48) <= 8


@pytest.mark.parametrize("side", [2048, 16])
def test_a_filtered_geotiff_has_the_gaps_that_it_had(run, ramp, monkeypatch, side):
    monkeypatch.setattr("hexarray.io.chunks.SIDE", side)
    run("denoise ramp.tif --sigma 0 -o out.tif")
    with rasterio.open("out.tif") as file:
        np.testing.assert_allclose(file.read(1), ramp, atol=3)


def test_classes_stay_classes(run):
    classes = np.random.default_rng(0).choice([10, 20, 50], (20, 20)).astype(np.int16)
    write_geotiff("classes.tif", classes)
    run("convert classes.tif --resampling nearest -o out.tif")
    with rasterio.open("out.tif") as file:
        assert set(file.read(1).flat) == {10, 20, 50}


def test_an_overview_fills_the_same_rectangle(run, ramp):
    run("decompose ramp.tif -l 1 -o coeffs.zarr")
    run("reconstruct coeffs.zarr -l 1 -o small.tif")
    with rasterio.open("small.tif") as file:
        assert (file.shape, file.transform) == (
            (15, 20),
            rasterio.Affine(60, 0, 500_000, 0, -60, 4_000_000),
        )


def test_a_region_crops_the_pixels(run, ramp):
    run("convert ramp.tif --region 500060,3999700,500300,3999940 -o part.tif")
    with rasterio.open("part.tif") as file:
        assert tuple(file.bounds) == (500_060, 3_999_700, 500_300, 3_999_940)
        np.testing.assert_allclose(file.read(1), ramp[2:10, 2:10], atol=4)


def test_a_raster_in_another_crs(run, ramp):
    run("convert ramp.tif --crs EPSG:4326 --resolution 0.001 -o out.tif")
    with rasterio.open("out.tif") as file:
        assert file.crs == "EPSG:4326"
        assert file.res == pytest.approx((0.001, 0.001))


def test_times_are_the_bands_of_a_geotiff(run, days):
    run("convert days.zarr --crs EPSG:32631 -o out.tif")
    run("convert out.tif -o back.zarr")
    back = hx.open("back.zarr").compute()
    np.testing.assert_array_equal(back.time, days.time)
    np.testing.assert_allclose(back.diff("time").mean(("r", "q")), 1)


def test_smos_as_a_geotiff(run, passes):
    run("convert", passes[0], "--resolution", "1", "-o", "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.descriptions) == ("EPSG:4326", ("Soil_Moisture",))
        assert 0.1 < np.nanmean(file.read(1)) < 0.4


def test_a_netcdf_raster_keeps_its_axes_and_is_not_packed_again(run):
    coords = {"lat": np.arange(50.0, 40, -1), "lon": np.arange(12.0)}
    raster = xr.DataArray(np.add.outer(*coords.values()), coords, name="sst")
    raster.to_netcdf("in.nc", encoding={"sst": {"dtype": "int8", "_FillValue": -1}})
    run("convert in.nc --raster -o out.nc")
    with xr.open_dataset("out.nc") as back:
        xr.testing.assert_allclose(back["sst"].reset_coords(drop=True), raster, atol=1e-4)
        assert back["sst"].encoding["dtype"].kind == "f"


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize(("channels", "dtype"), [((), "uint8"), ((3,), "uint8"), ((), "uint16")])
def test_a_picture_returns_pixel_for_pixel(run, channels, dtype, suffix):
    scale = 1 if dtype == "uint8" else 200
    pixels = (np.indices((20, 30, *channels)).sum(axis=0) * 4 * scale).astype(dtype)
    Image.fromarray(pixels).save(f"in.{suffix}")
    run(f"convert in.{suffix} -o hexagons.nc")
    run(f"convert hexagons.nc -o out.{suffix}")
    with Image.open(f"out.{suffix}") as back:
        np.testing.assert_array_equal(back, pixels, strict=True)


def test_clear_pixels_are_gaps(run):
    pixels = np.full((20, 20, 2), (90, 255), np.uint8)
    pixels[:, :10] = 0
    Image.fromarray(pixels).save("in.png")
    run("denoise in.png --sigma 5 -o out.png")
    with Image.open("out.png") as back:
        np.testing.assert_array_equal(back, pixels)


def test_days_in_separate_files_become_time(run, days):
    for day in days[::-1]:
        part = day.drop_vars("time").rename("height").isel(r=slice(day.time.dt.day.item(), None))
        part.hex.to_points().to_csv(f"map-{day.time.dt.strftime('%Y%m%d').item()}.csv", index=False)
    run("convert map-*.csv -o out.zarr")
    found = hx.open("out.zarr").hex.at(*days.hex.xy())
    np.testing.assert_array_equal(found.time, days.time)
    np.testing.assert_array_equal(found[:, 3:], days[:, 3:])


def test_inputs_that_cannot_be_times_of_one_image(refused, days):
    hx.save(hx.from_axial([[1.0]]).rename("height"), "other.zarr")
    assert "not on the grid of image.zarr" in refused("convert image.zarr other.zarr -o out.nc")
    hx.save(days[:1].rename("height"), "again.zarr")
    assert "two inputs have the time 2024-01-01" in refused("convert days.zarr again.zarr -o o.nc")


def test_large_inputs_stay_lazy():
    values = np.zeros((2100, 2100), np.uint8)
    write_geotiff("large.tif", values, compress="deflate")
    xr.DataArray(values, dims=("y", "x"), name="v").to_netcdf("large.nc")
    for name in ("large.tif", "large.nc"):
        with no_compute():
            assert Inputs([name], Reading()).image().data.npartitions > 1
