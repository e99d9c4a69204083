import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from hexarray.grids import isea
from hexarray.grids.projections import centres, degrees_of, locate
from hexarray.surface import icosahedron


def kilometres(first, second):
    return isea.RADIUS * np.linalg.norm(
        isea.unit_vectors(*first) - isea.unit_vectors(*second), axis=0
    )


def all_cells(size):
    seams = icosahedron((size, 0))
    diamond, r, column = np.nonzero(seams.holds_cell(range(10), seams.box))
    return diamond, column - size, r


@pytest.mark.parametrize(
    ("cell", "lat", "lon"),
    [
        (1, 58.28253, 11.25),
        (2, 58.28253, -168.75),
        (258, 90, 0),
        (2018318, 42.36641, 3.50204),
        (2131329, 0, 11.25),
        (3100000, 8.78249, 63.29741),
        (4262144, 58.31879, -168.96353),
        (6199875, -75.02505, -79.24929),
        (7131073, -90, 0),
        (8100000, -26.99633, 126.04876),
        (9262145, -58.28253, -168.75),
    ],
)
def test_known_cells(cell, lat, lon):
    assert kilometres(isea.lonlat(*isea.slots_of(cell)), (lon, lat)) < 0.002
    assert isea.cell_ids(*isea.nearest(lon, lat)) == cell


def test_positions_are_those_of_proj():
    pyproj = pytest.importorskip("pyproj")
    rng = np.random.default_rng(0)
    diamond, (i, j) = rng.integers(10, size=5000), rng.uniform(0.01, 511.99, (2, 5000))
    edge = math.sqrt(4 * math.pi / (5 * math.sqrt(3)))
    x = edge * (np.where(diamond < 5, diamond - 2.5, diamond - 7) + (i + j) / 1024)
    y = edge * math.sqrt(3) / 2 * (np.where(diamond < 5, 0.5, -0.5) + (j - i) / 512)
    expected = pyproj.Proj("+proj=isea +R=1")(x, y, inverse=True)
    assert kilometres(isea.lonlat(diamond, -j, i), expected).max() < 1e-4


def test_positions_are_those_of_the_products(reference):
    stored = np.load(reference / "data/smos/id_lat_lon.npz")
    kept = stored["id"] != 4262145
    ids, position = stored["id"][kept], (stored["lon"][kept], stored["lat"][kept])
    assert kilometres(isea.lonlat(*isea.slots_of(ids)), position).max() < 0.24
    np.testing.assert_array_equal(isea.cell_ids(*isea.nearest(*position)), ids)


def test_every_cell_has_one_slot():
    ids = isea.globe_coords()["cell_id"].values
    diamond, r, column = np.nonzero(ids)
    assert diamond.size == 2_621_442
    np.testing.assert_array_equal(isea.slots_of(ids[ids > 0]), (diamond, column - 512, r))
    np.testing.assert_array_equal(
        ids > 0, (smos := icosahedron((512, 0))).holds_cell(range(10), smos.box)
    )


def test_other_numbers_have_no_slot():
    ids = [0, -5, 262146, 1000000, 1262145, 3262145, 9262146, 10000001, 2**32 - 1]
    assert (isea.slots_of(ids)[0] == -1).all()


@given(st.floats(-720, 720), st.floats(-90, 90), st.sampled_from([1, 8, 512]))
def test_locate_inverts_lonlat(lon, lat, size):
    diamond, q, r = locate(icosahedron((size, 0)), lon, lat)
    assert -size <= q <= 0 <= r <= size
    assert kilometres(isea.lonlat(diamond, q, r, size), (lon, lat)) < 1e-6


def test_locate_at_vertices_edges_and_face_centres():
    position = isea.lonlat(*all_cells(6), 6)
    assert (
        kilometres(isea.lonlat(*locate(icosahedron((6, 0)), *position), 6), position).max() < 1e-6
    )


@pytest.mark.parametrize("size", [1, 2, 4, 32])
def test_nearest_is_nearest_on_the_sphere(size):
    rng = np.random.default_rng(size)
    lon, lat = rng.uniform(-180, 180, 20000), np.degrees(np.arcsin(rng.uniform(-1, 1, 20000)))
    cells = np.array(all_cells(size))
    _, index = KDTree(isea.centres(*cells, size).T).query(isea.unit_vectors(lon, lat).T)
    np.testing.assert_array_equal(isea.nearest(lon, lat, size), cells[:, index])


def test_cells_have_equal_areas():
    diamond, q, r = np.random.default_rng(0).uniform((0, -511, 1), (10, -1, 511), (200, 3)).T
    corner, first, second = (
        isea.centres(diamond.astype(int), q + dq, r + dr)
        for dq, dr in [(0, 0), (1e-4, 0), (0, 1e-4)]
    )
    area = (np.cross(first - corner, second - corner, axis=0) * corner).sum(axis=0)
    np.testing.assert_allclose(area * (isea.RADIUS / 1e-4) ** 2, 194.57, rtol=1e-4)
    assert isea.spacing() == pytest.approx(14.99, abs=0.005)


@pytest.mark.parametrize("diamond", range(10))
def test_labels_continue_across_seams(diamond):
    r, q = np.mgrid[-4:13, -12:5]
    there = icosahedron((8, 0)).locate(diamond, q, r)
    expected = np.where(there[0] >= 0, isea.centres(*there, 8), np.nan)
    np.testing.assert_allclose(isea.centres(diamond, q, r, 8), expected, atol=1e-12)


def test_missing_and_impossible_positions():
    assert np.array(isea.nearest([np.nan, np.inf, 0], [0, 0, np.nan])).tolist() == [[-1] * 3] * 3
    diamond, q, r = locate(icosahedron((512, 0)), np.nan, 0)
    assert diamond == -1
    assert np.isnan([q, r]).all()
    with pytest.raises(ValueError, match=r"latitude.*120"):
        locate(icosahedron((512, 0)), [10, 40], [0, 120])


@pytest.mark.parametrize("resolution", [1, 9, 20])
def test_the_poles_have_one_place_at_every_resolution(resolution):
    def poles(size):
        labels = [0, 7], [-size // 2, 0], [0, size // 2]
        return degrees_of(centres(icosahedron((size, 0)), *labels))

    lon, lat = poles(2**resolution)
    np.testing.assert_allclose(lat, [90, -90], rtol=0, atol=1e-12)
    np.testing.assert_array_equal(lon, poles(4)[0])
