"""GeoTIFF and pictures: GDAL and Pillow say what goes in, and what comes out."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp

import hexarray as hx

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

UTM = {"crs": "EPSG:32631", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)}


def created(name, values, driver="GTiff", **options):
    count, height, width = values.shape
    file = rasterio.open(name, "w", driver, width, height, count, dtype=values.dtype, **options)
    file.write(values)
    return file


def bands(*levels, dtype="uint8"):
    return np.array(levels, dtype)[:, None, None] + np.zeros((16, 20), dtype)


def means(name, **options):
    (image,) = hx.read(name, **options).values()
    return image.mean(("r", "q")).values.tolist()


def test_each_band_has_its_scale():
    with created("in.tif", bands(500, 500, dtype="int16"), **UTM) as file:
        file.scales, file.offsets = (0.01, 0.1), (0, 100)
    assert means("in.tif") == pytest.approx([5, 150])


def test_a_mask_band_gives_gaps(run):
    values = bands(9)
    values[..., :8] = 200
    with created("in.tif", values, **UTM) as file:
        file.write_mask(values[0] == 9)
    run("convert in.tif -o out.tif")
    with rasterio.open("out.tif") as file:
        np.testing.assert_allclose(file.read(), np.where(values == 9, 9, np.nan), rtol=1e-5)


def test_a_palette_gives_colours_or_classes():
    with created("in.tif", bands(3), photometric="palette") as file:
        file.write_colormap(1, {3: (200, 100, 50, 255)})
    assert means("in.tif") == pytest.approx([200, 100, 50])
    assert means("in.tif", resampling="nearest") == 3


def test_a_fourth_band_of_infrared_is_kept():
    with created("in.tif", bands(10, 20, 30, 140), **UTM) as file:
        assert file.colorinterp[-1] == ColorInterp.alpha
    with pytest.warns(UserWarning, match="kept as data"):
        assert means("in.tif") == pytest.approx([10, 20, 30, 140])
    created("in.tif", bands(10, 20, 30, 255), **UTM).close()
    assert means("in.tif") == pytest.approx([10, 20, 30])


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("gaps", ["none", "alpha", "nodata"])
@pytest.mark.parametrize("levels", [(1001,), (1001, 30002, 60003)])
def test_sixteen_bits_come_in_and_go_out(run, levels, gaps, suffix):
    values = bands(*levels, *[65535] * (gaps == "alpha"), dtype="uint16")
    values[..., : 0 if gaps == "none" else 8] = 0
    created("in.png", values, "PNG", nodata=0 if gaps == "nodata" else None).close()
    assert np.ravel(means("in.png")) == pytest.approx(levels)
    run(f"convert in.png -o out.{suffix}")
    with rasterio.open(f"out.{suffix}") as file:
        found = file.read(list(range(1, len(levels) + 1)), masked=True)
    assert found.dtype == np.uint16
    np.testing.assert_array_equal(found.mask | False, values[: len(levels)] == 0)
    np.testing.assert_array_equal(found.filled(0), values[: len(levels)])


def test_pillow_reads_a_deep_picture_with_gaps(run):
    pixels = np.full((16, 20), 40_000, np.uint16)
    pixels[:, :8] = 7
    Image.fromarray(pixels).save("in.png", transparency=7)
    run("denoise in.png --sigma 3 -o out.png")
    with Image.open("out.png") as picture:
        clear = picture.info["transparency"]
        np.testing.assert_array_equal(picture, np.where(pixels == 7, clear, pixels))


@pytest.mark.parametrize("count", [1, 3])
def test_a_geotiff_that_gdal_made_of_netcdf(count):
    time = np.arange("2024-01-01", count, dtype="M8[D]").astype("M8[ns]")
    coords = {"time": time, "lat": np.arange(8.0), "lon": np.arange(10.0)}
    raster = xr.DataArray(288.0, coords, list(coords), "t", {"units": "K"})
    raster.lat.attrs["units"], raster.lon.attrs["units"] = "degrees_north", "degrees_east"
    raster.to_netcdf("in.nc")
    rasterio.shutil.copy("in.nc", "in.tif", driver="GTiff")
    found = hx.read("in.tif")["t"]
    assert (found.units, float(found.mean())) == ("K", pytest.approx(288))
    np.testing.assert_array_equal(found.time, time)


def test_uneven_latitudes_become_even_pixels_in_their_place(run):
    lat = np.degrees(np.arcsin(np.linspace(0.99, -0.99, 60)))
    raster = xr.DataArray(lat[:, None] + np.zeros(40), {"lat": lat, "lon": np.arange(40.0)})
    raster.rename("v").to_netcdf("in.nc")
    run("convert in.nc -o out.tif")
    hx.write(raster, "direct.tif")
    for name in ("out.tif", "direct.tif"):
        with rasterio.open(name) as file:
            centres = np.array(file.xy(np.arange(file.height), 0)[1])
            inner = abs(centres) < 70
            np.testing.assert_allclose(file.read(1)[inner, 20], centres[inner], atol=0.1)


def test_axes_in_kilometres_keep_their_place(run):
    coords = {dim: (dim, start + np.arange(12.0), {"units": "km"}) for dim, start in
              (("y", 4000), ("x", 500))}  # fmt: skip
    xr.DataArray(1.0, coords, ("y", "x"), "v").rio.write_crs(32631).to_netcdf("in.nc")
    run("convert in.nc -o out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.bounds.left, file.res) == (499_500, (1000, 1000))
        np.testing.assert_allclose(file.read(1), 1, rtol=1e-6)


def test_sidecars_move_with_their_file(image):
    rotated = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84"
    turned = hx.from_axial(image.values, spacing=0.4, crs=rotated)
    hx.write(turned, "out.tif")
    with rasterio.open("out.tif") as file:
        assert "ob_tran" in file.crs.to_proj4()
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("out.tif", "r+") as file:
        file.build_overviews([2])
    assert Path("out.tif.ovr").exists()
    hx.write(hx.from_axial(image.values, crs=32631), "out.tif", overwrite=True)
    assert [path.name for path in Path().glob("out*")] == ["out.tif"]
    with rasterio.open("out.tif") as file:
        assert file.crs == "EPSG:32631"


@pytest.mark.parametrize(
    ("line", "scale"), [("denoise in.tif --sigma 1", 1), ("reconstruct coeffs.zarr -l 1", 0.5)]
)
def test_control_points_are_kept(run, refused, line, scale):
    places = [(row, column) for row in (0, 16) for column in (0, 20)]
    points = [GroundControlPoint(r, c, 10 + c / 100, 50 - r / 100) for r, c in places]
    created("in.tif", bands(160), gcps=points, crs="EPSG:4326").close()
    run("decompose in.tif -l 1 -o coeffs.zarr")
    run(f"{line} -o out.tif")
    with rasterio.open("out.tif") as file:
        found, crs = file.gcps
    assert crs == "EPSG:4326"
    expected = [(one.row * scale, one.col * scale, one.x, one.y) for one in points]
    np.testing.assert_allclose([(p.row, p.col, p.x, p.y) for p in found], expected, atol=1e-9)
    assert "gdalwarp" in refused("convert in.tif --crs EPSG:4326 -o warped.tif")


def test_a_dataset_has_a_named_band_for_each_variable(days):
    days = hx.from_axial(days, crs=32631, spacing=10)
    product = xr.Dataset(
        {"value": days.assign_attrs(units="K"), "count": days.count("time").drop_attrs(deep=False)}
    )
    hx.write(product.isel(time=0), "day.tif")
    with rasterio.open("day.tif") as file:
        assert (file.descriptions, file.units) == (("value", "count"), ("K", None))
        assert np.nanmedian(file.read(2)) == pytest.approx(3)
    hx.write(product, "all.tif")
    with rasterio.open("all.tif") as file:
        assert file.descriptions[2:] == ("value 2024-01-03T00:00:00", "count")
        assert np.nanmean(file.read(3) - file.read(1)) == pytest.approx(2)
    back = hx.read("all.tif")
    assert (back["value"].dims, back["count"].dims) == (("time", "r", "q"), ("r", "q"))


@pytest.mark.parametrize("box", [(112, -44, 155, -10), (170, -20, -170, 5)])
def test_a_region_of_the_globe_gives_the_regions_pixels(run, box):
    hx.save((hx.globe("ISEA4H", 5) + 1).rename("v"), "in.zarr")
    run("convert", "in.zarr", f"--region={','.join(map(str, box))}", "-o", "out.tif")
    ring = [(box[0], box[1]), (box[2], box[1]), (box[2], box[3]), (box[0], box[3])]
    hx.write(hx.read("in.zarr", region=ring), "ring.tif", resolution=1)
    for name, slack in (("out.tif", 2.3), ("ring.tif", 0)):
        with rasterio.open(name) as file:
            np.testing.assert_allclose(file.bounds, (*box[:2], box[2] % 360, box[3]), atol=slack)
            assert np.isfinite(file.read(1)).mean() > 0.8


def test_flags_are_never_averaged(run):
    words = np.random.default_rng(0).choice([1, 8, 64], (12, 14)).astype(np.uint16)
    attrs = {"flag_masks": [1, 8, 64], "flag_meanings": "sea ice rain"}
    coords = {"lat": np.arange(12.0), "lon": np.arange(14.0)}
    xr.DataArray(words, coords, name="flags", attrs=attrs).to_netcdf("in.nc")
    run("convert in.nc -o out.tif")
    with rasterio.open("out.tif") as file:
        assert set(file.read(1).flat) == {1, 8, 64}
        assert file.tags(1)["flag_meanings"] == "sea ice rain"


def test_a_raster_round_the_earth_has_no_seam_and_all_its_rows(run):
    lat, lon = np.linspace(-90, 90, 37), np.arange(0.0, 360, 5)
    truth = 5 * np.cos(np.radians(lat))[:, None] * np.sin(np.radians(3 * lon))
    noisy = truth + np.random.default_rng(0).normal(size=truth.shape)
    raster = xr.DataArray(noisy, {"lat": lat, "lon": lon}, name="v")
    raster.to_netcdf("east.nc")
    raster.assign_coords(lon=(lon + 180) % 360 - 180).sortby("lon").to_netcdf("both.nc")
    results = []
    for name in ("east", "both"):
        run(f"denoise {name}.nc --sigma 1 --raster -o {name}-out.nc")
        found = xr.load_dataarray(f"{name}-out.nc")
        results.append(found.assign_coords(lon=found.lon % 360).sortby("lon"))
    assert results[0].notnull().all()
    assert (results[0] - truth).std() < 0.5
    assert abs(results[0] - results[1]).max() < 0.1
    for name in ("east", "both"):
        run(f"denoise {name}.nc --sigma 1 -l 1 --region=-40,-30,40,30 -o {name}.tif")
    with rasterio.open("east.tif") as east, rasterio.open("both.tif") as both:
        np.testing.assert_allclose(
            list(east.sample([(0, 0), (355, 10)])), list(both.sample([(0, 0), (-5, 10)])), atol=0.1
        )
    run("denoise east.nc --sigma 1 -o cells.nc")
    cells, given = hx.read("cells.nc")["v"], hx.read("east.nc")["v"]
    xr.testing.assert_equal(cells.isnull(), given.isnull())


def test_bands_keep_their_names(run):
    with created("in.tif", bands(4, 8, dtype="int16"), **UTM) as file:
        file.descriptions = ("B04", "B08")
    run("convert in.tif -o between.zarr")
    run("convert between.zarr -o out.tif")
    run("convert in.tif --select band=2 -o one.tif")
    with rasterio.open("out.tif") as both, rasterio.open("one.tif") as one:
        assert (both.descriptions, one.descriptions) == (("B04", "B08"), ("B08",))
    assert means("in.tif", select={"band": "B08"}) == pytest.approx(8)


def test_a_single_slice_keeps_its_date(run, days):
    for day in (2, 3):
        run(f"convert days.zarr --select time=2024-01-0{day} -o {5 - day}.tif")
    with rasterio.open("2.tif") as file:
        assert file.tags(1)["time_of_band"] == "2024-01-03T00:00:00"
    assert hx.read("?.tif").time.dt.day.values.tolist() == [2, 3]


def test_a_scale_that_gdal_does_not_apply_draws_a_warning():
    with created("in.tif", bands(500, dtype="int16"), **UTM) as file:
        file.update_tags(1, scale_factor="0.01")
    with pytest.warns(UserWarning, match="scale_factor=0.01"):
        assert means("in.tif") == pytest.approx(500)


@pytest.mark.parametrize("beside", ["in.pgw", "in.wld", "in.png.aux.xml"])
def test_a_picture_on_a_map_draws_a_warning(beside):
    created("in.png", bands(5), "PNG", **(UTM if "aux" in beside else {})).close()
    if "aux" not in beside:
        Path(beside).write_text("30\n0\n0\n-30\n500015\n3999985\n")
    with pytest.warns(UserWarning, match=f"{beside} places"):
        hx.read("in.png")
