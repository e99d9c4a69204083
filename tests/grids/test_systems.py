"""Planes with a CRS: heights, datum shifts, rotated poles and true areas."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import hexarray as hx
from hexarray.grids.positions import is_geographic
from tests.grids.samples import plane

ROTATED = pyproj.CRS.from_cf(
    {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
)


@pytest.mark.parametrize("crs", ["EPSG:4326+3855", "+proj=longlat +ellps=WGS84 +towgs84=0,0,0"])
def test_heights_and_datum_shifts_leave_degrees_degrees(crs):
    for version in ("WKT2_2019", "WKT2_2015", "WKT1_GDAL"):
        assert is_geographic(pyproj.CRS(crs).to_wkt(version))
    image, plain = (plane(origin=(250, 0), crs=one) for one in (crs, "EPSG:4326"))
    assert float(image.hex.at(-90, 10)) == float(plain.hex.at(270, 10))
    assert not is_geographic(pyproj.CRS("EPSG:32632+3855").to_wkt())


@pytest.mark.parametrize("west", [-10, 350])
def test_a_rotated_pole_is_asked_in_true_degrees(west):
    image = plane(spacing=0.5, origin=(west - 3, -6.5), crs=ROTATED)
    own = plane(spacing=0.5, origin=(-13, -6.5))
    assert float(image.hex.at(18, 50.75)) == float(own.hex.at(0, 0))
    assert np.isnan(image.hex.at(0, 0))
    lon, lat = image.hex.lonlat()
    np.testing.assert_allclose(image.hex.xy(), (lon, lat))
    assert float(lat.hex.at(12, 49, method="linear")) == pytest.approx(49, abs=0.01)
    inside = image.where((lon >= 10) & (lon <= 20) & (lat >= 48) & (lat <= 52))
    table = image.hex.clip((10, 48, 20, 52)).hex.to_points()
    assert table.equals(inside.hex.to_points())
    back = hx.from_points(table["x"], table["y"], table["field"], like=image)
    np.testing.assert_array_equal(back, inside)


@pytest.mark.parametrize("centre", [(-123.3, 44.6), (180, -45), (20, 89.99)])
def test_centres_in_longitude_and_latitude(centre):
    truth = plane((7, 7), spacing=480, origin=(-2000, -1000))
    projection = pyproj.Proj(proj="laea", lon_0=centre[0], lat_0=centre[1])
    lon, lat = projection(*(part.values for part in truth.hex.xy()), inverse=True)
    image = hx.from_points(lon, lat, truth.values, crs="EPSG:4326")
    assert (int(image.count()), image.hex.lattice.kind) == (49, "hexagonal")
    np.testing.assert_array_equal(image.hex.at(lon, lat), truth)
    np.testing.assert_allclose(image.hex.area(), truth.hex.lattice.cell_area / 1e6, rtol=1e-3)
    with pytest.raises(ValueError, match="crs='EPSG:4326'"):
        hx.from_points(lon, lat, truth.values)


def test_areas_are_those_on_the_earth():
    cell = 1e4**2 * np.sqrt(3) / 2
    np.testing.assert_allclose(plane(spacing=1e4).hex.area(), cell)
    equal = plane(spacing=1e4, origin=(0, 6e6), crs="EPSG:6933").hex.area()
    np.testing.assert_allclose(equal, cell / 1e6, rtol=1e-6)
    mercator = plane((2, 2), spacing=1e4, origin=(0, 8e6), crs="EPSG:3395")
    scale = pyproj.Proj("EPSG:3395").get_factors(*(x.values for x in mercator.hex.lonlat()))
    np.testing.assert_allclose(mercator.hex.area(), cell / 1e6 / scale.areal_scale, rtol=1e-6)


@pytest.mark.parametrize("chunks", [None, 4])
def test_flag_words_stay_integers_in_a_region(chunks):
    words = (plane() + 2**31).astype("u4").assign_attrs(flag_masks=[1], flag_meanings="odd")
    words = words if chunks is None else words.chunk(chunks)
    part, floats = words.hex.clip((5, 5, 25, 20)), words.astype(float).hex.clip((5, 5, 25, 20))
    assert part.dtype == np.uint32
    xr.testing.assert_equal(part, floats.fillna(0))
    assert words.drop_attrs().hex.clip((5, 5, 25, 20)).isnull().any()
