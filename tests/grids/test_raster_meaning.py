"""What values and axes mean survives resampling."""

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from hexarray.grids.raster.pixels import has_raster_axes
from tests.grids.test_raster import error_on_earth, on_sphere, raster, world
from tests.grids.test_raster_globes import field
from tests.support import ragged_gaps

ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def rotated():
    """Europe under a rotated pole, with each pixel's true latitude."""
    true = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(ROTATED), 4326, always_xy=True)
    axes = np.arange(-10, 10, 0.5), np.arange(-8, 8, 0.5)
    given = raster(lambda x, y: true.transform(*np.meshgrid(x, y))[1], *axes, ("rlat", "rlon"))
    return given.assign_coords(pole=((), 0, ROTATED))


@pytest.mark.parametrize("masked", [False, True])
def test_each_band_has_its_own_scale(tmp_path, masked):
    where = {"crs": "EPSG:32633", "transform": rasterio.transform.from_origin(5e5, 5e6, 30, 30)}
    shape = {"count": 3, "height": 8, "width": 8, "dtype": "int16"}
    with rasterio.open(tmp_path / "a.tif", "w", nodata=-1, **shape, **where) as file:
        file.write(np.where(np.eye(8), -1, np.full((3, 8, 8), 500)).astype("i2"))
        file.scales, file.offsets = (0.01, 0.1, 1), (0, 100, 0)
    with rioxarray.open_rasterio(tmp_path / "a.tif", mask_and_scale=masked) as bands:
        image = hx.from_raster(bands)
        np.testing.assert_allclose(
            [image.min(["r", "q"]), image.max(["r", "q"])], [[5, 150, 500]] * 2
        )
        assert not image.attrs.keys() & {"scales", "offsets"}
        assert float(hx.from_raster(bands.sel(band=2)).mean()) == pytest.approx(150)
        np.testing.assert_allclose(
            hx.from_raster(bands.sel(band=[3, 1]).chunk()).mean(["r", "q"]), [500, 5]
        )


def test_scales_of_unknown_bands_are_refused():
    with pytest.raises(ValueError, match="no coordinate 'band'"):
        hx.from_raster(raster().assign_attrs(scales=(1, 2), offsets=(0, 0)))


@pytest.mark.parametrize("dims", [("Time", "nCells"), ("level", "ncol"), ("time", "station")])
def test_a_mesh_is_no_raster(dims):
    mesh = xr.DataArray(np.ones((5, 9)), dims=dims)
    assert not has_raster_axes(mesh)
    with pytest.raises(ValueError, match="no rows and columns"):
        hx.from_raster(mesh)


def test_anonymous_dims_are_taken_but_say_nothing():
    picture = xr.DataArray(np.ones((5, 9)), dims=("i", "j"))
    assert (has_raster_axes(picture), has_raster_axes(world())) == (False, True)
    assert hx.from_raster(picture).mean() == 1


def test_rows_of_equal_area_become_even_pixels_in_their_place():
    lat = np.degrees(np.arcsin(np.linspace(-0.9936, 0.9936, 146)))
    given = raster(lambda x, y: y, np.arange(-179, 180, 2), lat, ("lat", "lon"))
    pixels = hx.from_raster(given).hex.to_raster()
    np.testing.assert_allclose(np.diff(pixels.lat), pixels.rio.resolution()[1])
    assert abs(pixels - pixels.lat).sel(lat=slice(80, -80)).max() < 0.2
    assert "GeoTransform" not in hx.from_raster(given).hex.to_raster(given).spatial_ref.attrs


@pytest.mark.parametrize("crs", ["EPSG:4326+3855", "+proj=longlat +ellps=intl +towgs84=1,2,3"])
def test_longitudes_to_360_in_a_compound_or_bound_crs(crs):
    image = hx.from_raster(world(4).rio.write_crs(crs), like=field())
    assert image.count() == field().count()
    assert error_on_earth(image) < 0.02


@pytest.mark.parametrize("chunks", [None, 9])
@pytest.mark.parametrize("dtype", ["uint8", "int32", "uint64"])
def test_flags_are_never_averaged_and_stay_integers(dtype, chunks):
    words = np.array([1, np.iinfo(dtype).max - 2], dtype)
    image = hx.from_axial(np.zeros((20, 20)))
    flags = image.copy(data=np.random.default_rng(0).choice(words, (20, 20)))
    flags = (flags.chunk(chunks) if chunks else flags).assign_attrs(flag_masks=[1, 2])
    for method in (None, "linear", "mean"):
        pixels = flags.hex.to_raster(resolution=2, method=method)
        assert pixels.dtype == dtype
        assert np.unique(pixels).tolist() == [0, *words.tolist()]
    filled = flags.assign_attrs(_FillValue=7).hex.to_raster(resolution=2)
    np.testing.assert_array_equal(filled, np.where(pixels == 0, 7, pixels))


def test_labels_and_classes_go_by_the_nearest():
    classes = np.random.default_rng(0).choice([2, 7, 40], (30, 30))
    image = hx.from_raster(
        xr.DataArray(classes, dims=("y", "x"), attrs={"flag_values": [2, 7, 40]})
    )
    assert set(image.hex.to_points()["value"]) == {2, 7, 40}
    labels = hx.from_axial(classes).astype(int).hex.to_raster(resolution=3).values
    assert set(labels[~np.isnan(labels)]) == {2, 7, 40}


@settings(max_examples=15)
@given(
    seed=st.integers(0, 99), size=st.floats(0.4, 4), gaps=st.floats(0, 0.8), smooth=st.booleans()
)
def test_values_stay_within_their_range(seed, size, gaps, smooth):
    rng = np.random.default_rng(seed)
    wave = np.sin(np.arange(40) / 3 + seed) * np.cos(np.arange(30) / 4)[:, None]
    values = (wave if smooth else rng.normal(size=wave.shape)).clip(0, 1).astype("float32")
    values[(rng.random(values.shape) < gaps) | ragged_gaps(values.shape)] = np.nan
    for result in (
        hx.from_raster(values, spacing=size),
        hx.from_axial(values).hex.to_raster(resolution=size),
    ):
        assert not ((result < np.nanmin(values)) | (result > np.nanmax(values))).any()


def test_real_ice_stays_a_fraction(reference):
    with xr.open_dataset(reference / "data/other/reduced.nc") as file:
        ice = file["ice"].squeeze().load()
    image = hx.from_raster(ice, like=hx.globe("ISEA4H", 7)).compute()
    assert ice.min() <= image.min() < image.max() <= ice.max()


@pytest.mark.parametrize(
    ("crs", "mapping", "x", "names"),
    [
        (None, "latitude_longitude", "lon", ("longitude", "degrees_east")),
        (6933, "lambert_cylindrical_equal_area", "x", ("projection_x_coordinate", "m")),
        (
            pyproj.CRS.from_cf(ROTATED),
            "rotated_latitude_longitude",
            "rlon",
            ("grid_longitude", "degrees"),
        ),
    ],
)
def test_a_raster_is_cf(tmp_path, crs, mapping, x, names):
    stale = {"actual_range": [0, 9], "STATISTICS_MEAN": 3, "cell_measures": "area: a"}
    image = field("H3", 1).assign_attrs(stale, units="K")
    image.hex.to_raster(crs=crs).to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert set(file["field"].ncattrs()) == {"units", "grid_mapping", "_FillValue"}
        assert file[file["field"].grid_mapping].grid_mapping_name == mapping
        assert (file[x].standard_name, file[x].units) == names
        assert "_FillValue" not in file[x].ncattrs()


def test_packed_limits_do_not_outlive_xarrays_unpacking():
    stored = raster().astype("i2").assign_attrs(scale_factor=0.01, valid_range=[-99, 99])
    image = hx.from_raster(xr.decode_cf(stored.to_dataset(name="a"))["a"])
    assert (image.attrs, image.encoding) == ({}, {})


def test_an_image_knows_that_its_raster_was_bytes():
    image = hx.from_raster(np.full((5, 5), 200, np.uint8))
    assert image.encoding == {"source_dtype": "uint8"}
    assert (image / 255).encoding == hx.from_raster(np.ones((5, 5))).encoding == {}


@pytest.mark.parametrize(("units", "factor"), [("rad", 1), ("microradian", 1e6)])
def test_geostationary_axes_are_angles(units, factor):
    view = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 35786023.0,
        "longitude_of_projection_origin": -75.0,
        "sweep_angle_axis": "x",
    }
    true = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(view), 4326, always_xy=True)
    x, y = np.linspace(-0.02, 0.02, 30), np.linspace(0.1, 0.06, 30)
    values = on_sphere(*true.transform(*np.meshgrid(35786023 * x, 35786023 * y)))
    coords = {name: (name, factor * at, {"units": units}) for name, at in (("y", y), ("x", x))}
    given = xr.DataArray(values, coords | {"view": ((), 0, view)}, ("y", "x"))
    image = hx.from_raster(given)
    assert error_on_earth(image) < 0.01
    back = image.hex.to_raster(given)
    assert back.x.attrs["units"] == units
    assert abs(back - given).max() < 0.01


def test_a_rotated_pole_goes_to_true_degrees():
    pixels = hx.from_raster(rotated()).hex.to_raster(crs=4326)
    assert abs(pixels - pixels.lat).max() < 0.4
    assert float(pixels.sel(lon=18, lat=50.75, method="nearest")) == pytest.approx(50.75, abs=0.4)
