import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr

import hexarray as hx
from hexarray.io.backend import HexarrayBackend
from hexarray_skimage.restoration import denoise_wavelet
from tests.support import no_compute


def test_read_gives_a_dataset_an_image_or_a_tree(days):
    days = days.rename("height")
    xr.testing.assert_equal(hx.read(Path("days.zarr")), days.to_dataset())
    xr.testing.assert_equal(
        hx.read("days.zarr", variable="HEIGHT", select={"time": "2024-01-02"}), days[1]
    )
    hx.write(hx.wavedec(days, level=1), "coeffs.nc")
    xr.testing.assert_allclose(hx.waverec(hx.read("coeffs.nc")), days)
    xr.testing.assert_allclose(hx.read("coeffs.nc", variable="height"), days)


def test_read_has_the_options_of_the_command(run, passes):
    box = (-180, -20, 180, 20)
    found = hx.read(passes, variable="Soil_Moisture", where="RFI_Prob<0.1", region=box, mean=True)
    product = hx.open_smos(passes)
    expected = product["Soil_Moisture"].where(product["RFI_Prob"] < 0.1).hex.clip(box).mean("time")
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert {*hx.read(passes[0])} == {*product}


def test_a_raster_on_a_globe_goes_back_to_its_pixels():
    lat, lon = np.linspace(-90, 90, 19), np.arange(0.0, 360, 10)
    xr.DataArray(lat[:, None] + 0 * lon, {"lat": lat, "lon": lon}, name="v").to_netcdf("in.nc")
    image = hx.read("in.nc", variable="v", like=hx.globe("H3", 2))
    assert image.count() == 5882
    hx.write(image, "out.tif")
    with rasterio.open("out.tif") as file:
        np.testing.assert_allclose(file.read(1), lat[:, None] + 0 * lon, atol=4)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda image: hx.write(image, "image.zarr"), FileExistsError, "overwrite=True"),
        (lambda image: hx.write(image, "out.docx"), ValueError, "cannot hold an image"),
        (lambda image: hx.write("out.nc", image), TypeError, "the data first"),
        (lambda image: hx.write(image.values, "out.nc"), TypeError, "expected an image"),
        (lambda image: hx.write(image, "out.nc", xdggs=True), ValueError, "for H3 cells"),
        (lambda image: hx.read("absent.nc"), FileNotFoundError, "absent.nc"),
        (lambda image: hx.read("image.zarr", spacing=2), ValueError, "spacing= is for rasters"),
        (lambda image: hx.read("image.zarr", like=hx.globe("H3", 0)), ValueError, "different"),
        (lambda image: hx.read(pd.DataFrame({"a": [1]})), TypeError, "from_table"),
    ],
)
def test_refusals(image, call, error, cause):
    with pytest.raises(error, match=cause):
        call(image)
    assert [path.name for path in Path().iterdir()] == ["image.zarr"]


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_engine_of_xarray(days, passes, chunks):
    with no_compute():
        opened = xr.open_dataset("days.zarr", engine=HexarrayBackend, chunks=chunks)
    xr.testing.assert_equal(opened["height"].load(), days)
    assert isinstance(opened["height"].data, np.ndarray)
    product = xr.open_dataset(passes[0], engine=HexarrayBackend, drop_variables="RFI_Prob")
    xr.testing.assert_identical(product, hx.open_smos(passes[0]).drop_vars("RFI_Prob"))
    hx.save(hx.wavedec(days, level=1), "coeffs.zarr")
    tree = xr.open_datatree("coeffs.zarr", engine=HexarrayBackend, chunks=chunks)
    xr.testing.assert_allclose(hx.waverec(tree), days)


@pytest.mark.parametrize("suffix", ["geojson", "parquet"])
def test_shapes(suffix):
    squares = [shapely.box(5e5, 4e6, 5.01e5, 4.001e6, ccw=False), shapely.box(6e5, 4e6, 7e5, 5e6)]
    columns = {"label": [1, 2], "name": ['=1+1 "ü"', "007"], "day": ["2024-01-31"] * 2}
    shapes = geopandas.GeoDataFrame(columns | {"mean": [1.5, np.nan]}, geometry=squares, crs=32631)
    hx.write(shapes, f"out.{suffix}")
    if suffix == "geojson":
        (first, second), expected = (
            json.loads(Path("out.geojson").read_bytes())["features"],
            shapes.to_crs(4326),
        )
        assert (first["properties"]["name"], second["properties"]["mean"]) == ('=1+1 "ü"', None)
        assert shapely.geometry.shape(first["geometry"]).exterior.is_ccw
        other = pyogrio.read_dataframe("out.geojson")
    else:
        other, expected = geopandas.read_parquet("out.parquet"), shapes
    found = hx.read(f"out.{suffix}")
    for one in (other, found):
        assert one.crs == expected.crs
        assert one.normalize().geom_equals_exact(expected.normalize(), 1e-9).all()
    assert found[list(columns)].to_dict("list") == columns
    hx.write(shapes[:0], f"none.{suffix}")
    assert hx.read(f"none.{suffix}").empty


def test_polygons_in_a_file_are_a_region(run):
    hx.save((hx.globe("ISEA4H", 4) + 1).rename("v"), "in.zarr")
    hx.write(
        geopandas.GeoSeries([shapely.box(0, 0, 40, 30)], crs=4326).to_crs(3857), "area.parquet"
    )
    run("convert in.zarr --region area.parquet -o out.csv")
    assert len(pd.read_csv("out.csv")) == hx.globe("ISEA4H", 4).hex.clip((0, 0, 40, 30)).count()


@pytest.mark.parametrize(
    ("name", "options", "output", "count"),
    [
        ("reduced.nc", {"variable": "sst"}, "out.tif", 90 * 180 - 4448),
        ("Grid_Point_Mask_USGS.nc", {"variable": "USGS_Land_Flag"}, "out.tif", None),
        ("cog_gcps_ovr.tif", {"variable": "value", "spacing": 4}, "out.tif", None),
        ("population-841fa8bffffffff.parquet", {"variable": "pop_general"}, "out.parquet", 11742),
        (
            "visium_tissue_positions_list.csv",
            {"x": 6, "y": 5, "variable": "2"},
            "out.parquet",
            4992,
        ),
    ],
)
def test_real_files_go_through(reference, name, options, output, count):
    image = hx.read(reference / "data/other" / name, **options)
    hx.write(denoise_wavelet(image, wavelet_levels=1, correlation=0), output)
    if output == "out.parquet":
        assert len(pd.read_parquet(output)) == count
        return
    with rasterio.open(output) as file:
        if name == "reduced.nc":
            assert np.isfinite(file.read(1)).sum() == pytest.approx(count, rel=0.01)
            assert 25 < next(file.sample([(180, 0)]))[0] < 31
        elif name == "cog_gcps_ovr.tif":
            assert (len(file.gcps[0]), file.shape) == (210, (837, 1280))
        else:
            sahara, mediterranean, siberia = file.sample([(18, 25), (18, 35), (100, 65)])
            np.testing.assert_allclose([sahara, mediterranean, siberia], [[1], [0], [1]], atol=0.1)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mesh.QU.1920km.151026.nc", "unstructured mesh must be regridded"),
        ("heaton.npz", "numpy.load"),
        ("lst_muon_images.npz", "numpy.load"),
        ("visium_tissue_positions_list.csv", "name them with cell=, or with x= and y="),
    ],
)
def test_real_files_are_refused_with_their_cause(reference, name, cause):
    with pytest.raises(ValueError, match=cause):
        hx.read(reference / "data/other" / name)
