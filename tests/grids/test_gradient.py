import tracemalloc

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from hexarray.grids.isea import RADIUS, unit_vectors
from tests.grids.samples import globe, patch, plane
from tests.support import no_compute, ragged_gaps


def tilted(image):
    """A smooth field on the sphere, and its slopes to the east and north per km."""
    lon, lat = image.hex.lonlat()
    axis = RADIUS * np.array([0.6, -0.48, 0.64])
    field, east, north = (
        np.tensordot(axis, unit_vectors(*direction), 1)
        for direction in [(lon, lat), (lon + 90, 0 * lat), (lon, lat + 90)]
    )
    return image.copy(data=field).where(image.notnull()), east / RADIUS, north / RADIUS


@pytest.mark.parametrize("make", [hx.from_axial, hx.from_square])
def test_a_linear_field_is_exact_up_to_the_coast(make):
    gaps = ragged_gaps((60, 70))
    x, y = make(gaps, spacing=2.5, angle=40).hex.xy()
    slopes = hx.gradient((3 * x - 4 * y).where(~gaps))
    assert slopes["x"].where(gaps).count() == 0
    assert slopes["x"].count() > 0.995 * np.sum(~gaps)
    for name, expected in {"x": 3, "y": -4, "magnitude": 5}.items():
        assert abs(slopes[name] - expected).max() < 1e-11


def test_a_line_of_cells_has_no_slope_unless_cells_nearby_give_it():
    x, y = plane((3, 6)).hex.xy()
    line = (x + 2 * y).where((x.r == 0) | ((x.r == 2) & (x.q == 0)))
    np.testing.assert_allclose(hx.gradient(line)["y"][0], [2, 2, 2, np.nan, np.nan, np.nan])


def test_squares_give_central_differences():
    values = np.random.default_rng(0).random((9, 9))
    slopes = hx.gradient(hx.from_square(values, spacing=2))
    np.testing.assert_allclose([slopes["y"], slopes["x"]], np.gradient(values, 2), atol=1e-14)


@pytest.mark.parametrize(
    "image",
    [
        globe(64),
        globe(64).sel(diamond=[0, 5]),
        globe(64).sel(diamond=7),
        patch(lon=180, lat=-17),
        patch(lon=0, lat=90),
        plane(spacing=0.2, origin=(175, 60), crs=4326),
    ],
)
def test_east_and_north_per_km_at_seams_and_poles(image):
    field, east, north = tilted(image)
    slopes = hx.gradient(field.assign_attrs(units="K"))
    error = np.hypot(slopes["x"] - east, slopes["y"] - north)
    assert error.count() == field.count()
    assert error.max() < 0.02
    assert error.median() < 2e-4
    assert slopes["x"].attrs == {"long_name": "eastward gradient of field", "units": "K km-1"}


@pytest.mark.parametrize("image", [plane(), globe(8), patch()])
def test_chunks_and_the_order_of_dims_change_nothing(image):
    image = np.sin(image).astype("f4").expand_dims(time=[1, 2]).transpose("q", ..., "time")
    with no_compute():
        lazy = hx.gradient(image.chunk(r=5, q=7, time=1))
    xr.testing.assert_identical(lazy.compute(), hx.gradient(image))
    assert (lazy["x"].dtype, lazy["x"].dims) == (np.float32, image.dims)


def test_a_series_of_globes_shares_one_set_of_positions():
    series = globe(32).expand_dims(time=60).chunk(time=1)
    first = hx.gradient(series)["x"][0]
    first.compute()
    tracemalloc.start()
    first.compute()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < series.nbytes


def test_a_projection_keeps_its_unit():
    slopes = hx.gradient(plane(spacing=100, crs="EPSG:6933").assign_attrs(units="K"))
    assert slopes["x"].attrs["units"] == "K m-1"
    np.testing.assert_allclose(slopes["x"], 0.01)


def test_bad_input():
    with pytest.raises(TypeError, match="from_axial"):
        hx.gradient(np.ones((3, 3)))
    with pytest.raises(ValueError, match="inf"):
        hx.gradient(hx.from_axial([[1, np.inf]]))
