from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

import hexarray as hx
from tests.grids.samples import globe, patch, plane
from tests.support import no_compute

GLOBE = globe(128)
LON, LAT = GLOBE.hex.lonlat()


def check(image, region, inside):
    """Exactly the cells `inside` are kept, in a box that has no empty rim."""
    part = image.hex.clip(region)
    assert set(part.values[part.notnull()]) == set(image.values[inside & image.notnull()])
    mask = xr.ones_like(image, bool).hex.clip(region)
    assert all(mask.isel({dim: end}).any() for dim in mask.dims for end in (0, -1))


@given(st.integers(0, 999), st.integers(3, 12), st.floats(0, 360))
def test_polygons_on_a_plane(seed, corners, angle):
    random = np.random.default_rng(seed)
    image = plane((260, 300), angle=angle)
    x, y = image.hex.xy()
    ring = random.uniform(20, 260, corners) * np.exp(2j * np.pi * np.arange(corners) / corners)
    vertices = np.column_stack([ring.real + x.mean().item(), ring.imag + y.mean().item()])
    inside = Path(vertices).contains_points(np.stack([x, y], -1).reshape(-1, 2))
    check(image, vertices[:: random.choice([-1, 1])], inside.reshape(image.shape))


def test_the_edge_is_inside():
    image = plane(spacing=0.1)
    x, y = (np.round(part, 9) for part in image.hex.xy())
    inside = (x >= 0.3) & (x <= 0.7) & (y <= 1)
    check(image, (0.3, 0, 0.7, 1), inside)
    check(image, [(0.3, 0), (0.7, 0), (0.7, 1), (0.3, 1)], inside)
    check(image, (-np.inf, -np.inf, 0.7, np.inf), x <= 0.7)


def test_holes_and_overlapping_parts():
    def square(low, high):
        return [(low, low), (high, low), (high, high), (low, high), (low, low)]

    image = plane()
    x, y = image.hex.xy()
    big, hole, small = (
        (x > low) & (x < high) & (y > low) & (y < high)
        for low, high in [(2.1, 20.1), (8.1, 15.1), (13.1, 23.1)]
    )
    parts = [[square(2.1, 20.1), square(8.1, 15.1)], [square(13.1, 23.1)[::-1]]]
    shape = {"type": "MultiPolygon", "coordinates": parts}
    features = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": shape}]}
    for region in (SimpleNamespace(__geo_interface__=shape), features):
        check(image, region, big & ~hole | small)


ACROSS = (abs(LON) >= 170) & (abs(LAT) <= 20)


@pytest.mark.parametrize(
    ("region", "inside"),
    [
        ((-10, 35, 30, 60), (LON >= -10) & (LON <= 30) & (LAT >= 35) & (LAT <= 60)),
        ((170, -20, -170, 20), ACROSS),
        ((170, -20, 190, 20), ACROSS),
        ([(170, -20), (-170, -20), (-170, 20), (170, 20)], ACROSS),
        ((-170, -20, 170, 20), (abs(LON) <= 170) & (abs(LAT) <= 20)),
        ((-180, -90, 180, 90), LAT.notnull()),
        ((0, 80, 360, 90), LAT >= 80),
        ([(-180, -9), (180, -9), (180, 9), (-180, 9)], abs(LAT) <= 9),
        ([(0, 70), (120, 70), (-120, 70)], LAT >= 70),
        ([(lon, -70) for lon in range(-180, 181, 30)], LAT <= -70),
        ([(-180, -70), (0, -70), (180, -70), (180, -90), (-180, -90)], LAT <= -70),
    ],
)
def test_regions_of_a_globe(region, inside):
    check(GLOBE, region, inside)


def test_one_diamond_h3_and_a_crs_in_degrees():
    one = GLOBE.sel(diamond=2)
    check(one, (-180, 0.1, 180, 29), ((LAT >= 0.1) & (LAT <= 29)).sel(diamond=2))
    for image in patch(lon=180, lat=0), plane(spacing=0.1, origin=(178.01, -1), crs=4326):
        lon, lat = image.hex.lonlat()
        check(image, (179.5, 0, -179.7, 1), (abs(lon % 360 - 179.9) < 0.4) & (abs(lat - 0.5) < 0.5))


def test_a_clip_keeps_all_else():
    image = plane().astype("f4").expand_dims(time=[1, 2]).transpose("q", ...).assign_attrs(a=1)
    part = image.hex.clip((5, 5, 15, 15))
    xr.testing.assert_identical(part, image.where(part.notnull()))
    assert part.dtype == np.float32
    assert (image > -1).hex.clip((5, 5, 15, 15)).sum() == part.count()
    with no_compute():
        lazy = image.chunk(7).hex.clip((5, 5, 15, 15))
    xr.testing.assert_identical(lazy.compute(), part)


def test_a_huge_image_is_clipped_without_its_positions():
    with no_compute():
        image = hx.from_square(da.ones((10**6, 10**6), chunks=(2000, 10**4)))
        square = image.hex.clip((5e5, 5e5, 5e5 + 9, 5e5 + 9))
        triangle = image.hex.clip([(0, 0), (3000, 0), (0, 3000)])
    assert square.count() == 100
    assert triangle.chunks
    assert triangle.count() == 3001 * 3002 // 2


@pytest.mark.parametrize(
    ("image", "region", "error", "message"),
    [
        (plane(), (9, 0, 1, 5), ValueError, "minimum"),
        (plane(), (0, np.nan, 1, 5), ValueError, "nan"),
        (GLOBE, (np.nan, 0, 1, 5), ValueError, "nan"),
        (plane(), (500, 0, 600, 5), ValueError, "no cell"),
        (plane(), (0, 1, 2), ValueError, "3 or more"),
        (plane(), [(0, 0), (1, np.nan), (2, 2)], ValueError, "NaN"),
        (plane(), "France", TypeError, "France"),
        (plane(), {"type": "Point", "coordinates": (1, 2)}, ValueError, "hex.at"),
        (plane(), {"type": "Polygon", "coordinates": []}, ValueError, "empty"),
        (GLOBE, (10, 100, 20, 120), ValueError, "latitude.*100"),
    ],
)
def test_bad_regions(image, region, error, message):
    with pytest.raises(error, match=message):
        image.hex.clip(region)
