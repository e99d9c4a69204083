import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hexarray as hx
from hexarray.grids.isea import unit_vectors
from tests.grids.samples import disk, globe, patch, plane
from tests.support import no_compute

RANDOM = np.random.default_rng(0).random((2, 300))


def test_nearest_on_a_plane():
    image = plane(spacing=2, angle=20)
    x, y = image.hex.lattice.xy(39 * RANDOM[0], 29 * RANDOM[1])
    table = image.hex.to_points()
    nearest = np.hypot(table[["x"]].values - x, table[["y"]].values - y).argmin(axis=0)
    np.testing.assert_array_equal(image.hex.at(x, y), table["field"][nearest])
    assert image.hex.at([-9, np.nan, np.inf, 1e300], 0).isnull().all()


def test_nearest_on_a_globe():
    image, lon, lat = globe(), 720 * RANDOM[0] - 360, 180 * RANDOM[1] - 90
    table = image.hex.to_points()
    nearest = (unit_vectors(lon, lat).T @ unit_vectors(table["lon"], table["lat"])).argmax(axis=1)
    found = image.hex.at(lon, lat)
    np.testing.assert_array_equal(found, table["field"][nearest])
    for part in image.sel(diamond=[7, 2]), image.sel(diamond=2):
        xr.testing.assert_identical(part.hex.at(lon, lat), found.where(found.isin(part)))


def test_nearest_on_h3():
    lon, lat = np.append(4 * RANDOM[0], -170), np.append(47 + 4 * RANDOM[1], -40)
    values = {cell: index for index, cell in enumerate(disk())}
    cells = map(h3.latlng_to_cell, lat, lon, [5] * lon.size)
    np.testing.assert_array_equal(patch().hex.at(lon, lat), [values.get(c, np.nan) for c in cells])


def test_longitudes_wrap_on_a_plane_in_degrees():
    assert plane(origin=(170, 0), crs=4326).hex.at(-175, 0) == 15


def test_linear_keeps_a_plane_and_a_coast():
    x, y = plane(angle=10).hex.xy()
    east, north = x.hex.lattice.xy(39 * RANDOM[0], 29 * RANDOM[1])
    np.testing.assert_allclose((x - 2 * y).hex.at(east, north, method="linear"), east - 2 * north)
    coast = hx.from_axial([[1, np.nan]]).hex.at([0.4, 0.6], 0, method="linear")
    np.testing.assert_array_equal(coast, [1, np.nan])


def test_linear_crosses_seams():
    lon, lat = np.meshgrid(np.arange(-180, 180, 2.0), np.arange(-90, 91, 2.0))
    height = np.sin(np.radians(globe(32).hex.lonlat()[1]))
    found = height.hex.at(lon, lat, method="linear")
    np.testing.assert_allclose(found, np.sin(np.radians(lat)), atol=4e-3)


@pytest.mark.parametrize("method", ["nearest", "linear"])
def test_stations_keep_their_names_and_lazy_stays_lazy(method):
    days = xr.DataArray(np.float32([0, 100]), {"time": [1, 2]})
    image = (plane().astype("f4") + days).rename("t").assign_attrs(units="K")
    stations = pd.DataFrame({"x": [2, 5], "y": 0}, pd.Index(["A", "B"], name="station"))
    with no_compute():
        found = image.chunk(r=7, q=3, time=1).hex.at(stations["x"], stations["y"], method=method)
    assert (found.dims, found.name, found.attrs) == (("time", "station"), "t", {"units": "K"})
    np.testing.assert_array_equal(found.sel(station="B"), np.float32([5, 105]), strict=True)
    buoy = xr.DataArray([2, 5], {"time": [1, 2]})
    assert image.hex.at(buoy, 0, method=method).values.tolist() == [2, 105]
    assert image.chunk(3).hex.at(2, 0, method=method).values.tolist() == [2, 102]
    assert image.hex.at([], [], method=method).shape == (2, 0)


def test_the_cells_of_another_image_give_an_image():
    lon, lat = patch().hex.lonlat()
    found = globe(64).hex.lonlat()[1].hex.at(lon, lat, method="linear")
    xr.testing.assert_allclose(found, lat, atol=0.05)
    xr.testing.assert_identical(plane().hex.at(*plane().hex.xy()), plane())


def test_acquisition_times_stay_times():
    times = plane().astype("M8[s]").hex.at([2, -9], 0)
    np.testing.assert_array_equal(times, np.array([2, "NaT"], "M8[s]"))


def test_the_margin_of_a_subband_is_a_gap():
    image = plane().assign_coords(valid=plane() < 3)
    np.testing.assert_array_equal(image.hex.at([2, 3], 0), [2, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: globe().hex.at(45, 120), "latitude.*120"),
        (lambda: plane().hex.at([1, 2], [1, 2, 3]), r"\(2,\) and \(3,\)"),
        (lambda: plane().hex.at(1, 2, method="cubic"), "cubic"),
        (
            lambda: plane().expand_dims(time=[1]).hex.at(xr.DataArray([0], {"time": [2]}), 0),
            "align",
        ),
    ],
)
def test_bad_points(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_list_of_points_is_not_paired_with_a_dim_named_point():
    image = hx.from_axial([[[1.0, 2.0]], [[3.0, 4.0]]]).rename(dim_0="point")
    found = image.hex.at([0, 1], [0, 0])
    assert found.dims == ("point", "station")
    assert found.values.tolist() == [[1, 2], [3, 4]]
