import dask.array as da
import h3
import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import hexarray as hx
from hexarray.engine.graph import reader_of
from hexarray.grids import isea
from hexarray.grids.raster import reading
from tests.support import no_compute, ragged_gaps


def ramp(x, y):
    return 3 + 0.7 * x - 1.9 * y


def on_sphere(lon, lat):
    x, y, z = isea.unit_vectors(lon, lat)
    return x + 2 * y * z


def raster(function=ramp, x=range(50), y=range(40), dims=("y", "x")):
    x, y = np.array(x, float), np.array(y, float)
    return xr.DataArray(function(x, y[:, None]) + 0 * x, dict(zip(dims, (y, x), strict=True)), dims)


def world(step=2.0, west=0):
    lon, lat = np.arange(west, west + 360, step), np.arange(90 - step / 2, -90, -step)
    return raster(on_sphere, lon, lat, ("lat", "lon"))


def globe(size=32):
    blank = xr.DataArray(np.zeros((10, size + 1, size + 1)), dims=("diamond", "r", "q"))
    lon, lat = blank.assign_coords(isea.globe_coords(size)).hex.lonlat()
    return lon.copy(data=on_sphere(lon.values, lat.values)).drop_attrs().rename("field")


def in_metres():
    return hx.from_axial(np.ones((3, 3)), spacing=1e5, crs=6933)


def h3_patch():
    cells = h3.grid_disk(h3.latlng_to_cell(-17, 179.9, 4), 6)
    return hx.from_h3(cells, on_sphere(*np.array([*map(h3.cell_to_latlng, cells)]).T[::-1]))


def error_on_earth(image):
    return float(abs(image - on_sphere(*(part.values for part in image.hex.lonlat()))).max())


def error_of_map(pixels):
    return float(abs(pixels - on_sphere(pixels.lon.values, pixels.lat.values[:, None])).max())


@settings(max_examples=12)
@given(spacing=st.floats(0.4, 12), resolution=st.floats(0.4, 12), hole=st.booleans())
def test_a_linear_field_is_exact_up_to_edges_and_gaps(spacing, resolution, hole):
    given = raster()
    given[15:22, 20:30] *= np.nan if hole else 1
    image = hx.from_raster(given, spacing=spacing)
    assert abs(image - ramp(*image.hex.xy())).max() < 1e-11
    assert image.count() * image.hex.lattice.cell_area > 0.9 * given.count()
    back = image.hex.to_raster(resolution=resolution)
    assert abs(back - ramp(back.x, back.y)).max() < 1e-11


def test_interpolation_is_that_of_scipy():
    values = np.random.default_rng(0).random((30, 40))
    image = hx.from_raster(values)
    x, y = (part.values for part in image.hex.xy())
    inside = (x >= 0) & (x <= 39) & (y >= 0) & (y <= 29)
    expected = ndimage.map_coordinates(values, [y[inside], x[inside]], order=1)
    np.testing.assert_allclose(image.values[inside], expected, atol=1e-12)
    assert image.hex.lattice.cell_area == pytest.approx(1)


def test_pixels_have_the_values_that_stations_would():
    image = hx.from_axial(np.random.default_rng(0).random((20, 30)), angle=25)
    for method in ("linear", "nearest"):
        pixels = image.hex.to_raster(resolution=0.7, bounds=(5, 12, 15, 17), method=method)
        expected = image.hex.at(*xr.broadcast(pixels.x, pixels.y), method=method).T
        np.testing.assert_allclose(pixels, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 2), (31, 45), (64, 33)])
def test_a_raster_comes_back_on_its_own_pixels(shape):
    given = raster(lambda x, y: 5 + 0 * y, np.arange(shape[1]) + 0.25, range(shape[0]))
    xr.testing.assert_allclose(hx.from_raster(given).hex.to_raster(), given)


def test_a_part_stays_in_line_with_the_raster_and_nothing_added_is_cut_off():
    image = hx.from_raster(raster())
    part = image.hex.clip((10, 10, 20, 20)).hex.to_raster()
    np.testing.assert_allclose(part.x, part.x.round(), atol=1e-9)
    assert part.x.min() > 0
    assert image.reindex(r=range(80)).fillna(0).hex.to_raster().y.max() > 70
    filled = hx.from_raster(raster(x=range(-60, 110)), like=image)
    assert filled.hex.to_raster().count() > 0.95 * filled.size


@pytest.mark.parametrize("factor", [2, 3.3, 8])
def test_coarsening_averages(factor):
    stripes = raster(lambda x, y: (-1.0) ** x + 0 * y, range(120), range(120))
    assert (
        abs(hx.from_raster(stripes, spacing=1.075 * factor).hex.clip((15, 15, 105, 105))).max()
        < 0.1
    )
    noise = hx.from_axial(np.random.default_rng(0).normal(size=(200, 200)))
    assert noise.hex.to_raster(resolution=factor).std() < 1 / factor


@pytest.mark.parametrize("spacing", [0.5, 1, 2.5])
def test_a_coast_stays_in_range_unless_the_field_is_a_plane(spacing):
    values = np.random.default_rng(0).choice([0.0, 1.0], (60, 60))
    values[20:40, 15:45] = np.nan
    image = hx.from_raster(values, spacing=spacing).hex.clip((5, 5, 55, 55))
    assert -1e-12 <= image.min() < image.max() <= 1 + 1e-12


def test_coordinates_in_km_under_a_crs_in_metres():
    metres = raster(x=5e5 + 1e3 * np.arange(20), y=4e6 - 1e3 * np.arange(9)).rio.write_crs(32633)
    km = metres.assign_coords({d: (d, metres[d].values / 1e3, {"units": "km"}) for d in "xy"})
    image = hx.from_raster(km)
    xr.testing.assert_allclose(image, hx.from_raster(metres))
    xr.testing.assert_allclose(image.hex.to_raster(like=km), km)


def test_unsigned_bytes_and_their_packed_limits():
    attrs = {"_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.5, "valid_max": 250}
    stored = xr.DataArray(np.tile(np.int8([-56] * 5 + [-1]), (6, 1)), dims=("y", "x"), attrs=attrs)
    image = hx.from_raster(stored)
    assert (image.min(), image.max(), image.attrs) == (100, 100, {})


@pytest.mark.parametrize("crs", [None, 4326])
def test_the_labels_of_the_way_back_align_with_the_raster(crs):
    given = raster(on_sphere, np.arange(200, 230, 0.5), np.arange(40, 20, -0.5), ("lat", "lon"))
    assert (hx.from_raster(given).hex.to_raster(crs=crs) - given).count() == given.size


def test_another_crs_shows_the_raster_and_not_the_corners_of_its_cells():
    given = raster(on_sphere, range(10, 60), range(10, 40), ("lat", "lon"))
    back = hx.from_raster(given, crs=6933).hex.to_raster(crs=4326)
    assert (back.lon.min(), back.lon.max()) == pytest.approx((10, 59), abs=1)


def test_gaps_neither_spread_nor_close():
    gaps = ragged_gaps((40, 50))
    image = hx.from_raster(raster().where(~gaps), spacing=0.9)
    column, row = (np.rint(part.values).astype(int) for part in image.hex.xy())
    inside = (column >= 0) & (column < 50) & (row >= 0) & (row < 40)
    np.testing.assert_array_equal(image.notnull(), inside & ~gaps[row % 40, column % 50])


@pytest.mark.parametrize(
    "saved",
    [
        lambda a: a.isel(y=slice(None, None, -1)),
        lambda a: a.isel(x=slice(None, None, -1)).T,
        lambda a: a.rename(x="easting", y="northing"),
        lambda a: a.fillna(-9999).assign_attrs(_FillValue=-9999.0),
        lambda a: a.fillna(1e20).assign_attrs(missing_value=1e20),
        lambda a: (
            (10 * a - 50)
            .round()
            .fillna(-999)
            .astype("i2")
            .assign_attrs(nodata=-999, scale_factor=0.1, add_offset=5)
        ),
        lambda a: np.ma.masked_invalid(a.values),
    ],
)
def test_storage_makes_no_difference(saved):
    clean = raster().where(~ragged_gaps((40, 50)))
    image = hx.from_raster(saved(clean))
    xr.testing.assert_allclose(image, hx.from_raster(clean), atol=1e-9)
    assert not image.attrs


def test_uneven_axes():
    image = hx.from_raster(raster(y=np.arange(40) + np.arange(40) ** 2 / 200))
    assert abs(image - ramp(*image.hex.xy())).hex.clip((0, 0, 49, 46)).max() < 1e-9


def test_batch_dims_names_and_dtypes_survive():
    days = xr.concat([raster(), -raster()], "time").assign_coords(time=[4, 5], depth=2.0)
    days = days.astype("float32").rename("height").assign_attrs(units="m")
    image = hx.from_raster(days.transpose("y", "time", "x"))
    assert image.dims == ("time", "r", "q")
    back = image.hex.to_raster(days)
    assert (back.name, back.attrs, back.dtype) == ("height", {"units": "m"}, np.float32)
    xr.testing.assert_allclose(back, days, atol=1e-4)


def test_a_colour_picture_has_channels():
    picture = np.zeros((20, 30, 3), np.uint8) + np.uint8([10, 20, 250])
    np.testing.assert_allclose(hx.from_raster(picture).mean(["r", "q"]), [10, 20, 250])
    assert hx.from_raster(picture).dims == ("channel", "r", "q")


def test_classes_stay_classes():
    classes = np.random.default_rng(0).choice([2, 7, 40], (30, 30))
    back = hx.from_raster(classes, method="nearest").hex.to_raster(resolution=3, method="nearest")
    assert set(np.unique(back)) == {2, 7, 40}


@pytest.mark.parametrize("crs", [None, 6933])
def test_like_puts_each_day_on_the_same_cells(crs):
    first = hx.from_raster(world(6).assign_coords(time=1), crs=crs)
    second = hx.from_raster(world(6).assign_coords(time=2), like=first)
    xr.testing.assert_identical(second, first.assign_coords(time=2))


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("crs", [None, "EPSG:6933", "+proj=moll", "+proj=laea +lat_0=90"])
def test_the_world_is_covered_once_and_in_place(west, crs):
    image = hx.from_raster(world(west=west), crs=crs)
    assert error_on_earth(image) < 0.03
    area = 360 * 180 if crs is None else 4 * np.pi * 6371e3**2
    assert float(image.count()) * image.hex.lattice.cell_area == pytest.approx(area, rel=0.015)


@pytest.mark.parametrize("like", [globe, h3_patch, lambda: globe().sel(diamond=4)])
@pytest.mark.parametrize("step", [0.5, 3])
def test_a_raster_on_a_globe_or_on_h3(like, step):
    like = like()
    image = hx.from_raster(world(step), like=like)
    assert image.dims == like.dims
    assert image.count() >= like.count()
    assert error_on_earth(image) < 0.01
    xr.testing.assert_equal(image.coords.to_dataset(), like.coords.to_dataset())


@pytest.mark.parametrize("resolution", [None, 1, 6])
def test_a_globe_has_no_seams(resolution):
    pixels = globe().hex.to_raster(resolution=resolution)
    assert pixels.notnull().all()
    assert pixels.rio.bounds() == pytest.approx((-180, -90, 180, 90))
    assert error_of_map(pixels) < 0.015  # the field changes by up to 0.08 from cell to cell


def test_the_poles_have_a_nearest_pixel():
    assert hx.from_raster(world(), like=globe(), method="nearest").count() == globe().count()


def test_h3_across_the_antimeridian():
    pixels = h3_patch().hex.to_raster(resolution=0.1)
    assert 175 < pixels.lon.min() < 180 < pixels.lon.max() < 185
    assert error_of_map(pixels.sel(lon=slice(178.5, 181), lat=slice(-16, -18))) < 1e-4
    assert error_of_map(pixels) < 3e-3  # the rim stays within the range of its cells
    area = float(pixels.count()) * 11.12**2 * np.cos(np.radians(17))
    cell = h3.cell_area(h3.latlng_to_cell(-17, 179.9, 4))
    assert area == pytest.approx(127 * cell, rel=0.02)


def test_a_geotiff_there_and_back(tmp_path):
    globe().astype("float32").hex.to_raster(bounds=(0, 40, 20, 60), resolution=0.5).rio.to_raster(
        tmp_path / "map.tif"
    )
    with rioxarray.open_rasterio(tmp_path / "map.tif") as file:
        assert file.rio.crs.to_epsg() == 4326
        assert file.rio.bounds() == (0, 40, 20, 60)
        assert np.isnan(file.rio.nodata)
        image = hx.from_raster(file, crs="EPSG:3035", spacing=50e3)
    assert error_on_earth(image) < 0.01
    pixels = image.hex.to_raster(crs="EPSG:32632")
    assert pixels.rio.crs.to_epsg() == 32632
    assert pixels.y[0] > pixels.y[1]
    where = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        *np.meshgrid(pixels.x, pixels.y)
    )
    assert abs(pixels - on_sphere(*where)).max() < 0.01


def test_the_margin_of_a_subband_is_left_out():
    approx = hx.wavedec(hx.from_axial(np.ones((40, 40))), level=2)["level_2"]["approx"]
    area = int(approx.valid.sum()) * approx.hex.lattice.cell_area
    assert approx.count() > 1.2 * approx.valid.sum()
    assert int(approx.hex.to_raster(resolution=1).count()) == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [{}, {"spacing": 11}, {"crs": 6933}, {"crs": "+proj=laea +lat_0=60"}, {"like": globe(8)}],
)
def test_chunks_of_the_world_give_the_same_answer(options):
    given = world(3).where(~ragged_gaps((60, 120)))
    given += np.random.default_rng(0).random(given.shape)
    image = hx.from_raster(given, **options)
    with no_compute():
        lazy = hx.from_raster(given.chunk(lat=25, lon=33), **options)
        back = lazy.hex.to_raster(given)
    xr.testing.assert_identical(lazy.compute(), image)
    xr.testing.assert_identical(back.compute(), image.hex.to_raster(given))


@settings(max_examples=12)
@given(
    chunks=st.tuples(st.integers(6, 50), st.integers(6, 50)),
    spacing=st.floats(0.7, 9),
    method=st.sampled_from(["linear", "nearest"]),
)
def test_any_chunking_of_a_plane(chunks, spacing, method):
    values = np.where(ragged_gaps((40, 50)), np.nan, np.random.default_rng(0).random((40, 50)))
    lazy, image = (
        hx.from_raster(one, spacing=spacing, method=method)
        for one in (da.from_array(values, chunks), values)
    )
    np.testing.assert_array_equal(lazy, image)
    np.testing.assert_array_equal(*(one.hex.to_raster(method=method) for one in (lazy, image)))


def test_a_wide_raster_is_read_window_by_window(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_WIDEST_SHARED_ROW", 0)
    given = world(3).T.rename("field")
    given.chunk(30).to_zarr(tmp_path, consolidated=False)
    stored = xr.open_zarr(tmp_path, consolidated=False)["field"]
    image = hx.from_raster(stored, crs=6933)
    assert not any("open_dataset" in name for name in image.data.dask.layers)
    xr.testing.assert_equal(image.compute(), hx.from_raster(given, crs=6933))
    stored[:30] = 5.0
    assert hx.from_raster(stored).max() >= 5
    assert reader_of(stored.data) is None


def test_the_graph_of_a_huge_raster_grows_with_its_chunks():
    values = da.zeros((200_000, 200_000), chunks=4096, dtype="float32")
    with no_compute():
        image = hx.from_raster(values)
    assert image.data.npartitions < 8 * values.npartitions
    assert image[100_000:100_002, 150_000:150_002].values.tolist() == [[0, 0], [0, 0]]


def test_real_sea_surface_temperatures(reference):
    with xr.open_dataset(reference / "data/other/reduced.nc") as file:
        sst = file["sst"].load()
    with xr.open_dataset(reference / "data/other/reduced.nc", mask_and_scale=False) as file:
        xr.testing.assert_allclose(hx.from_raster(file["sst"]), hx.from_raster(sst), atol=1e-4)
    image = hx.from_raster(sst, crs="+proj=cea +R=6371007", spacing=60e3)
    by_area = sst.weighted(np.cos(np.radians(sst.lat))).mean()
    assert float(image.mean()) == pytest.approx(float(by_area), abs=0.1)
    assert abs(image.hex.to_raster(sst) - sst).mean() < 0.2


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: hx.from_raster(np.ones(5)), ValueError, "rows and columns"),
        (lambda: hx.from_raster(np.ones((0, 5))), ValueError, "rows and columns"),
        (lambda: hx.from_raster("map.tif"), TypeError, "open the file"),
        (lambda: hx.from_raster(np.ones((3, 3), complex)), TypeError, "complex"),
        (lambda: hx.from_raster(raster().to_dataset(name="a")), TypeError, "one variable"),
        (lambda: hx.from_raster(globe(4)), ValueError, "not a raster"),
        (lambda: hx.from_raster(raster().rename(y="time")), ValueError, "which of the dims"),
        (lambda: hx.from_raster(raster(x=[0, 2, 1])), ValueError, "rise or fall"),
        (lambda: hx.from_raster(raster(x=[0, 1, 2, 9, 10])), ValueError, "skips pixels"),
        (lambda: hx.from_raster(raster(y=[99, 100], dims=("lat", "lon"))), ValueError, "reach 100"),
        (lambda: hx.from_raster(raster().where(raster().x != 7, np.inf)), ValueError, "7 of x"),
        (
            lambda: hx.from_raster(raster().rio.write_crs(3035).drop_vars("x")),
            ValueError,
            "centres",
        ),
        (lambda: hx.from_raster(raster(), spacing=0), ValueError, "positive"),
        (lambda: hx.from_raster(raster(), spacing=1e-6), ValueError, "larger spacing"),
        (lambda: hx.from_raster(raster().chunk(), spacing=1e-30), ValueError, "spacing"),
        (lambda: hx.from_raster(raster(), method="cubic"), ValueError, "'linear' or 'nearest'"),
        (lambda: hx.from_raster(raster(), crs=6933), ValueError, "could be degrees"),
        (lambda: hx.from_raster(world(), crs="nonsense"), ValueError, "names no CRS"),
        (lambda: hx.from_raster(np.ones((9, 9)), like=globe(4)), ValueError, "no CRS"),
        (lambda: globe(4).hex.to_raster(np.ones((9, 9))), ValueError, "no CRS"),
        (lambda: hx.from_raster(raster(), like=in_metres()), ValueError, "could be degrees"),
        (lambda: in_metres().hex.to_raster(like=raster()), ValueError, "could be degrees"),
        (lambda: hx.from_raster(raster(), like=raster()), ValueError, "no lattice"),
        (lambda: hx.from_raster(world(), like=globe(4), spacing=1), ValueError, "leave out"),
        (lambda: globe(4).hex.to_raster(resolution=1e-5), ValueError, "larger resolution"),
        (lambda: globe(4).chunk().hex.to_raster(resolution=1e-7), ValueError, "too large"),
        (lambda: globe(4).hex.to_raster(resolution=-1), ValueError, "positive"),
        (lambda: globe(4).hex.to_raster(bounds=(0, 1, 2)), ValueError, "four numbers"),
        (lambda: globe(4).hex.to_raster(bounds=(0, 5, 2, 1)), ValueError, "no area"),
        (lambda: globe(4).hex.to_raster(bounds=(0, 5e5, 9e5, 7e5)), ValueError, "not degrees"),
        (lambda: globe(4).hex.to_raster(world(), resolution=1), ValueError, "leave out"),
        (lambda: hx.from_axial([[1.0]]).hex.to_raster(crs=4326), ValueError, "no CRS"),
    ],
)
def test_bad_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()
