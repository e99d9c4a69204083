import h3
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from tests.grids.test_raster import h3_patch, on_sphere, raster, world
from tests.grids.test_raster_globes import field
from tests.support import no_compute


def error_in(pixels, function=on_sphere):
    to_degrees = pyproj.Transformer.from_crs(pixels.rio.crs, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(*(pixels[dim] for dim in pixels.dims[::-1])))
    known = np.isfinite(lon) & np.isfinite(lat)
    return np.nanmax(abs(pixels.values[known] - function(lon[known], lat[known])))


@settings(max_examples=10)
@given(side=st.floats(0.4, 6), angle=st.floats(0, 90), share=st.floats(0, 1), square=st.booleans())
def test_means_and_coverage_are_those_of_shapely(side, angle, share, square):
    values = np.random.default_rng(0).random((6, 7))
    values[values < 0.3] = np.nan
    image = (hx.from_square if square else hx.from_axial)(values, angle=angle)
    pixels = image.hex.to_raster(resolution=side, method="mean", min_coverage=share)
    table, count = image.hex.to_points(), 4 if square else 6
    turns = np.radians(angle + 360 * (np.arange(count) + 0.5) / count)
    corners = np.column_stack([np.cos(turns), np.sin(turns)]) / np.sqrt(2 if square else 3)
    cells = shapely.polygons(table[["x", "y"]].to_numpy()[:, None] + corners)
    x, y = np.meshgrid(pixels.x, pixels.y)
    boxes = shapely.box(x - side / 2, y - side / 2, x + side / 2, y + side / 2)
    areas = shapely.area(shapely.intersection(boxes[..., None], cells)) / side**2
    covered = areas.sum(axis=-1)
    kept, dropped = covered > share + 1e-4, (covered < share - 1e-4) | (covered == 0)
    expected = areas[kept] @ table["value"].to_numpy() / covered[kept]
    np.testing.assert_allclose(pixels.values[kept], expected, atol=2e-3 * (share < 0.1) + 1e-5)
    assert np.isnan(pixels.values[dropped]).all()


@pytest.mark.parametrize("make", [field, lambda: field("ISEA4H", 6), h3_patch])
def test_no_box_that_holds_a_cell_is_lost_and_each_cell_counts_once(make):
    image = make()
    image = image.where(np.random.default_rng(0).random(image.shape) < 0.1)
    options = {"resolution": 7.5, "bounds": (-180.01, -89.99, 179.99, 90.01)}
    mean, count = (image.hex.to_raster(method=one, **options) for one in ("mean", "count"))
    table = image.hex.to_points()
    edges = np.linspace(-89.99, 90.01, 25), np.linspace(-180.01, 179.99, 49)
    expected = np.histogram2d(table.lat, (table.lon + 180.01) % 360 - 180.01, edges)[0][::-1]
    np.testing.assert_array_equal(count, expected)
    assert np.isfinite(mean.values[expected > 0]).all()
    assert (count.dtype, count.attrs["units"]) == (np.int64, "1")


@pytest.mark.parametrize(
    "make", [field, lambda: field("ISEA4H", 4), lambda: hx.from_raster(world(4))]
)
@pytest.mark.parametrize("west", [-180, 20])
def test_cells_cover_the_world_with_its_poles_and_its_cut(make, west):
    options = {"resolution": 1.5, "bounds": (west, -90, west + 360, 90), "method": "mean"}
    image = make()
    pixels = image.hex.to_raster(min_coverage=1 if "diamond" in image.dims else 0.01, **options)
    assert pixels[2:-2].notnull().all()
    assert "diamond" not in image.dims or pixels.notnull().all()
    assert error_in(pixels) < 0.1


def test_large_pixels_weigh_by_true_area():
    lat = field("H3", 3).hex.lonlat()[1]
    halves = np.sin(np.radians(lat)).hex.to_raster(resolution=(360, 90), method="mean")
    np.testing.assert_allclose(halves, [[0.5], [-0.5]], atol=2e-4)


def test_pixels_like_a_raster_with_uneven_rows_on_the_poles_and_a_repeated_column():
    lat = 90 * np.sin(np.linspace(-1, 1, 31)) / np.sin(1)
    like = raster(on_sphere, np.arange(0, 361, 5), lat, ("lat", "lon"))
    pixels = field("H3", 3).hex.to_raster(like, method="mean", min_coverage=0.99)
    assert pixels.notnull().all()
    assert abs(pixels - like)[1:-1].max() < 0.03
    np.testing.assert_allclose(pixels[:, 0], pixels[:, -1], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "epsg", "shape", "corner"),
    [
        ("EASE2_M25km", 6933, (584, 1388), (-17367530.44, 7307375.92)),
        ("EASE2_M36km", 6933, (406, 964), (-17367530.45, 7314540.83)),
        ("EASE2_M09km", 6933, (1624, 3856), (-17367530.45, 7314540.83)),
        ("EASE2_N25km", 6931, (720, 720), (-9e6, 9e6)),
        ("EASE2_S25km", 6932, (720, 720), (-9e6, 9e6)),
    ],
)
def test_the_standard_grids_are_nsidcs(name, epsg, shape, corner):
    with no_compute():
        pixels = hx.globe("SMOS").hex.to_raster(grid=name)
    assert (pixels.rio.crs.to_epsg(), pixels.shape) == (epsg, shape)
    assert pixels.rio.transform() * (0, 0) == pytest.approx(corner, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"grid": "EASE2_M36km"},
        {"grid": "EASE2_N25km"},
        {"crs": "+proj=moll +lon_0=40", "resolution": 2e5},
        {"crs": "+proj=ortho +lat_0=30", "resolution": 1e5},
    ],
)
def test_means_on_projected_maps(options):
    pixels = field("ISEA4H", 5).hex.to_raster(method="mean", **options)
    if options.get("grid") == "EASE2_M36km":
        assert (
            field("ISEA4H", 5).hex.to_raster(method="mean", min_coverage=1, **options).count()
            == 406 * 964
        )
    assert pixels.count() > 0.7 * pixels.size
    assert error_in(pixels) < (0.07 if options.get("grid") == "EASE2_M36km" else 0.3)


@pytest.mark.parametrize("bounds", [(-10, 35, 30, 60), (-1e6, 4.2e6, 2.9e6, 6.4e6)])
def test_bounds_cut_a_standard_grid(bounds):
    image = field()
    part = image.hex.to_raster(grid="ease2_m36km", bounds=bounds, method="nearest")
    assert part.rio.transform_bounds(4326) == pytest.approx((-10, 35, 30, 60), abs=1)
    columns = (part.x.values + 17367530.445) / 36032.220840584
    np.testing.assert_allclose(columns % 1, 0.5, atol=1e-6)


def test_slices_have_their_own_gaps():
    cells = h3.grid_disk(h3.latlng_to_cell(10, 10, 5), 3)
    values = np.array(
        [np.full(37, 2.0), np.where(np.arange(37) < 7, 5.0, np.nan), np.full(37, np.nan)]
    )
    days = hx.from_h3(cells, values.astype("float32"))
    for image in (days, days.chunk(dim_0=2, r=4)):
        mean, count = (image.hex.to_raster(resolution=1, method=m) for m in ("mean", "count"))
        assert mean.dtype == np.float32
        assert mean.attrs["cell_methods"] == "area: mean"
        np.testing.assert_array_equal(mean.max(["lat", "lon"]), [2, 5, np.nan])
        np.testing.assert_array_equal(count.sum(["lat", "lon"]), [37, 7, 0])


def test_real_passes_lose_no_box(reference):
    (path, *_) = sorted((reference / "data/smos/l2_subset").glob("*SMUDP2*"))
    moisture = hx.open_smos(path, variables=["Soil_Moisture"])["Soil_Moisture"]
    pixels, table = moisture.hex.to_raster(resolution=1, method="mean"), moisture.hex.to_points()
    places = {name: xr.DataArray(table[name].to_numpy()) for name in ("lon", "lat")}
    assert pixels.compute().sel(places, method="nearest").notnull().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": "EASE"}, "EASE2_M25km, EASE2_M36km"),
        ({"grid": "EASE2_M25km", "resolution": 1}, "leave out"),
        ({"grid": "EASE2_M25km", "like": world()}, "leave out"),
        ({"grid": "EASE2_M25km", "bounds": (0, 87, 10, 89)}, "no pixel"),
        ({"method": "median"}, "'mean', 'count'"),
        ({"method": "mean", "min_coverage": 50}, "from 0 to 1"),
        ({"method": "mean", "min_coverage": np.nan}, "from 0 to 1"),
        ({"min_coverage": 0.5}, "method='mean'"),
        ({"method": "mean", "resolution": 1e-5}, "larger resolution"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        field("H3", 0).hex.to_raster(**options)


@pytest.mark.parametrize("resolution", [0.5, 2, 4, 11])
def test_no_pixel_lies_beyond_a_pole(resolution):
    degrees = {"lat": np.arange(90, -91, -3.0), "lon": np.arange(0, 360, 3.0)}
    image = hx.from_raster(xr.DataArray(np.ones((61, 120)), degrees))
    lat = image.hex.to_raster(resolution=resolution).lat
    assert 90 - resolution / 2 <= lat.max() <= 90
    assert 90 - resolution / 2 <= -lat.min() <= 90
