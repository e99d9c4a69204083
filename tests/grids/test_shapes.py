import h3.api.basic_int as h3
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import sampled_from
from matplotlib import pyplot as plt
from scipy.spatial.distance import cdist

import hexarray as hx
from hexarray.engine import passes
from hexarray.grids.shapes.mesh import gather
from tests.grids.samples import disk, patch, plane
from tests.grids.scenes import GLOBES, random_globe, touching, vectors
from tests.support import no_compute

WORLD = shapely.box(-180, -90, 180, 90)
SPHERE = pyproj.Geod(a=6371.0072, b=6371.0072)


def holders(regions, image):
    """The label of the polygon that holds each valid centre."""
    x, y = (part.values[image.notnull()] for part in image.hex.xy())
    if regions.crs and regions.crs.is_geographic:
        x, y = (x + 180 - 1e-6) % 360 - 180, y.clip(-89.999, 89.999)
    return sum(row.label * shapely.contains_xy(row.geometry, x, y) for row in regions.itertuples())


@pytest.mark.parametrize("grid", GLOBES)
def test_a_mesh_has_the_true_neighbours(grid):
    globe = random_globe(*grid)
    [(_, mesh, _)] = gather(globe)
    expected = touching(globe).tolil().rows
    assert [sorted(set(row)) for row in mesh.neighbours.tolist()] == expected.tolist()
    assert len(mesh.missing_sides[0]) == 12


@given(arrays(float, (7, 8), elements=sampled_from([0, 1, 1, 2, np.nan])), sampled_from("hms"))
def test_polygons_are_the_cells_of_each_label(values, kind):
    image = (hx.from_square if kind == "s" else hx.from_axial)(values, spacing=3, origin=(5, 9))
    image = image.assign_coords(r_y=-image.r_y) if kind == "m" else image
    regions = image.hex.to_polygons()
    assert regions.label.tolist() == [label for label in (1, 2) if (values == label).any()]
    assert regions.is_valid.all()
    assert (regions.geom_type == "MultiPolygon").all()
    cells = [(values == label).sum() for label in regions.label]
    np.testing.assert_allclose(regions.area / image.hex.lattice.cell_area, cells)
    np.testing.assert_array_equal(holders(regions, image), values[image.notnull()])


def test_an_island_in_a_lake_on_an_island():
    q, r = np.mgrid[-6:7, -6:7]
    steps = (abs(q) + abs(r) + abs(q + r)) // 2
    [shape] = hx.from_axial((steps % 2 == 1) & (steps < 6)).hex.to_polygons().geometry
    assert [len(part.interiors) for part in shape.geoms] == [1, 1, 1]
    assert all(part.exterior.is_ccw for part in shape.geoms)


@pytest.mark.parametrize("grid", [*GLOBES, ("ISEA4H", 0)])
@pytest.mark.parametrize("share", [0.5, 0.97, 1])
def test_polygons_tile_the_map(grid, share, monkeypatch):
    monkeypatch.setattr(shapely, "make_valid", None)
    globe = random_globe(*grid)
    labels = (1 + (globe > share)).where(globe.notnull())
    regions = labels.hex.to_polygons()
    assert regions.crs == 4326
    assert regions.is_valid.all()
    assert regions.covered_by(WORLD).all()
    assert shapely.area(regions.geometry.values).sum() == pytest.approx(WORLD.area, abs=1e-5)
    np.testing.assert_array_equal(holders(regions, labels), labels.values[labels.notnull()])


@pytest.mark.parametrize("cap", [-80, -30, 30, 80])
def test_a_cap_or_a_band_reaches_round_the_map(cap):
    globe = random_globe("ISEA4H", 5)
    lat = globe.hex.lonlat()[1]
    for mask, height in (lat > cap, 90 - cap), (abs(lat) < abs(cap), 2 * abs(cap)):
        [shape] = mask.hex.to_polygons().geometry
        assert len(shape.geoms) == 1
        assert shape.area / 360 == pytest.approx(height, abs=0.5)


def test_polygons_of_h3_cells_are_h3s_own():
    globe = random_globe("H3", 2)
    labels = globe.copy(data=np.arange(1, globe.size + 1).reshape(globe.shape))
    regions = labels.hex.to_polygons().set_index("label").geometry
    for cell in [*h3.get_pentagons(2), h3.latlng_to_cell(90, 0, 2), h3.latlng_to_cell(0, 180, 2)]:
        shape = regions[int(labels.hex.at(*h3.cell_to_latlng(cell)[::-1]))]
        area = SPHERE.geometry_area_perimeter(shape)[0]
        assert area == pytest.approx(h3.cell_area(cell), rel=1e-3)


def test_a_patch_of_h3_and_a_plane_are_cut_at_180_degrees():
    cells = disk(180, -17, 5, 4)
    [shape] = patch(lon=180, lat=-17, rings=4).notnull().hex.to_polygons().geometry
    assert (len(shape.geoms), shape.bounds[::2]) == (2, (-180, 180))
    area = sum(map(h3.cell_area, cells))
    assert SPHERE.geometry_area_perimeter(shape)[0] == pytest.approx(area, rel=1e-4)
    image = plane((5, 20), origin=(170, 0), crs=4326)
    [shape] = (image >= 0).hex.to_polygons().geometry
    assert shape.bounds[::2] == (-180, 180)
    assert shape.area == pytest.approx(100 * np.sqrt(0.75))
    assert image.hex.contours(45).covered_by(WORLD).all()


def test_a_rotated_pole_gives_true_degrees():
    crs = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=40 +lon_0=10 +datum=WGS84"
    image = plane((6, 7), origin=(-3, -2), crs=crs)
    lon, lat = (part.values.ravel() for part in image.hex.lonlat())
    regions = (image + 1).hex.to_polygons()
    assert regions.crs == 4326
    assert shapely.contains_xy(regions.geometry.values, lon, lat).all()
    np.testing.assert_array_equal(hx.from_polygons(regions, like=image), image + 1)
    np.testing.assert_array_equal(hx.bin_points(lon, lat, image.values.ravel(), like=image), image)
    [parallel] = image.hex.lonlat()[1].hex.contours(50).geometry
    assert parallel.bounds[1::2] == pytest.approx((50, 50), abs=0.01)


def test_contours_are_matplotlibs_on_the_same_triangles():
    values = np.random.default_rng(0).random((12, 13))
    values[4:6, 5] = np.nan
    image = hx.from_axial(values, spacing=2, angle=20, crs=32631)
    cell = np.arange(values.size).reshape(values.shape)
    lower, upper = cell[:-1, :-1], cell[1:, 1:]
    corners = [np.stack([one, cell[:-1, 1:], cell[1:, :-1]], -1) for one in (lower, upper)]
    corners = np.reshape(corners, (-1, 3))
    corners = corners[~np.isnan(values.ravel()[corners]).any(axis=1)]
    x, y = (part.values.ravel() for part in image.hex.xy())
    theirs = plt.figure().add_subplot().tricontour(x, y, corners, values.ravel(), [0.3, 0.6])
    plt.close()
    ours = image.hex.contours([0.6, 0.3])
    assert ours.crs == 32631
    for (_, lines), expected in zip(ours.groupby("level"), theirs.allsegs, strict=True):
        expected = shapely.MultiLineString(expected)
        np.testing.assert_allclose(sorted(lines.length), sorted(shapely.length(expected.geoms)))
        assert lines.union_all().hausdorff_distance(expected) < 1e-9


@pytest.mark.parametrize("grid", [("ISEA4H", 5), ("H3", 2)])
def test_a_parallel_is_one_line_across_all_seams(grid):
    lat = random_globe(*grid).hex.lonlat()[1]
    lines = lat.hex.contours(np.arange(-80, 81, 2.5))
    assert len(lines) == 65
    np.testing.assert_allclose(lines.bounds[["minx", "maxx"]], [(-180, 180)] * 65)
    assert abs(lines.bounds[["miny", "maxy"]].sub(lines.level, axis=0)).max(axis=None) < 0.2


@pytest.mark.parametrize("grid", GLOBES)
def test_contours_on_a_globe_end_only_at_the_edge_of_the_map(grid):
    lines = random_globe(*grid).hex.contours(0.5).geometry
    ends = shapely.get_coordinates(shapely.boundary(lines.values))
    assert len(ends)
    assert (abs(ends[:, 0]) == 180).all()


def test_tables_have_the_batch_dims_and_do_not_depend_on_chunks():
    globe = random_globe("H3", 1)
    image = xr.concat([globe, 0 * globe, 1 - globe], "level", coords="minimal", compat="override")
    image = image.assign_coords(level=["low", "none", "high"]).transpose("q", "level", ...)
    lazy = image.chunk(level=2, diamond=3, r=7)
    lines, regions = image.hex.contours(0.9), (image > 0.9).hex.to_polygons()
    assert list(lines) == ["image_level", "level", "geometry"]
    assert regions.level.tolist() == ["low", "high"]
    assert lines.equals(lazy.hex.contours(0.9))
    assert regions.equals((lazy > 0.9).hex.to_polygons())
    assert regions.geometry[0] == (globe > 0.9).hex.to_polygons().geometry[0]


def test_no_region_gives_an_empty_table():
    for image in 0 * plane(), np.nan * plane(), 0 * random_globe("H3", 0):
        assert (list(image.hex.to_polygons()), len(image.hex.to_polygons())) == (
            ["label", "geometry"],
            0,
        )
        assert (list(image.hex.contours(1)), len(image.hex.contours(1))) == (
            ["level", "geometry"],
            0,
        )


@pytest.mark.parametrize("held", [0, 2**22])
@pytest.mark.parametrize("grid", ["globe", "h3", "utm", "plane"])
def test_distance_is_that_to_the_nearest_true_cell(grid, held, monkeypatch):
    monkeypatch.setattr(passes, "SMALL_SLICE", held)
    image = {
        "globe": lambda: random_globe("H3", 1),
        "h3": patch,
        "utm": lambda: plane((12, 14), spacing=900, origin=(4e5, 5e6), crs=32631),
        "plane": lambda: plane((12, 14), spacing=900),
    }[grid]()
    draws = np.random.default_rng(1).random(image.shape)
    mask = (0 * image + (draws > 0.95)).where(draws > 0.2)
    mask[..., 3:8, 3:8] = 0 * mask[..., 3:8, 3:8] + 1
    valid = mask.notnull().values
    true = mask.values[valid] == 1
    if grid == "plane":
        points = np.column_stack([part.values[valid] for part in mask.hex.xy()])
        expected = cdist(points, points[true]).min(axis=1)
    else:
        points = vectors(mask)
        expected = 6371.007 * np.arccos((points @ points[true].T).max(axis=1).clip(max=1))
    with no_compute():
        lazy = mask.chunk(r=5).hex.distance()
    for result in mask.hex.distance(), lazy.compute():
        np.testing.assert_array_equal(result.notnull(), valid)
        np.testing.assert_allclose(result.values[valid], expected, atol=2e-4)
        assert result.attrs == ({} if grid == "plane" else {"units": "km"})


def test_without_a_true_cell_all_are_infinitely_far():
    assert np.isinf((patch() < 0).hex.distance()).all()


def test_refusals():
    with pytest.raises(ValueError, match="value 2, but a mask holds only 0, 1 and NaN"):
        plane().hex.distance()
    with pytest.raises(ValueError, match=r"1e\+30.*whole numbers"):
        hx.from_axial([[1.0, 1e30]]).hex.to_polygons()
    with pytest.raises(ValueError, match=r"0\.5.*whole numbers"):
        (plane() / 2).hex.to_polygons()
    for levels in np.nan, "high", [[1, 2]]:
        with pytest.raises(ValueError, match="levels must be"):
            plane().hex.contours(levels)
