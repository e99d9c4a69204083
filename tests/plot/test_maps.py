import h3
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import xarray as xr

import hexarray as hx
from hexarray.engine.sparse import occupied_blocks
from hexarray.plot._coefficients import _rows
from hexarray.plot._image import prepared
from tests.grids.scenes import sparse_globe
from tests.grids.test_raster import on_sphere
from tests.grids.test_raster_globes import field, round_pentagon
from tests.grids.test_raster_meaning import rotated
from tests.plot.test_image import _close_figures, assert_shows, image  # noqa: F401

GREYS = {"vmin": -4, "vmax": 4, "cmap": "gray"}


def contour_points(axes):
    return [path.vertices for path in axes.collections[-1].get_paths()]


@pytest.mark.parametrize("crs", [None, "+proj=moll", "EPSG:6933"])
def test_an_h3_globe_on_any_map(crs):
    artist = field().hex.plot(crs=crs, **GREYS)
    to_map = pyproj.Transformer.from_crs(4326, crs or 4326, always_xy=True)
    for place in ((60, 30), (-175, -10)):
        assert_shows(artist, *to_map.transform(*place), on_sphere(*place))


def test_a_second_image_follows_the_map_of_the_first():
    first = field("H3", 1).hex.plot(crs=6933)
    assert first.axes.get_xlabel() == "x [m]"
    second = (-field("H3", 1)).hex.plot(ax=first.axes, add_colorbar=False)
    assert second.get_extent() == first.get_extent()


@pytest.mark.parametrize("pole", [-90, 90])
def test_cells_round_a_pole_get_a_polar_map(pole):
    cells = h3.grid_disk(h3.latlng_to_cell(pole, 0, 3), 5)
    lat, lon = np.array([*map(h3.cell_to_latlng, cells)]).T
    patch = hx.from_h3(cells, np.sin(np.radians(lon)) * (90 - abs(lat)))
    artist = patch.hex.plot()
    assert len(artist.get_paths()) == len(cells)
    assert np.ptp(artist.axes.get_xlim()) == pytest.approx(np.ptp(artist.axes.get_ylim()), rel=0.2)
    assert_shows(artist, 350, 30, float(patch.hex.at(90, np.sign(pole) * 86.85)))
    assert patch.hex.plot(size=2, crs=4326).axes.get_xlim() == (-180, 180)


@pytest.mark.parametrize("limits", [{}, {"xlim": (15, 21), "ylim": (49, 53)}])
def test_a_rotated_pole_is_drawn_in_true_degrees(limits):
    artist = hx.from_raster(rotated()).hex.plot(
        **limits, vmin=0, vmax=90, cmap="gray", contours=[52]
    )
    assert_shows(artist, 18, 50.75, 50.75)
    np.testing.assert_allclose(np.vstack(contour_points(artist.axes))[:, 1], 52, atol=0.3)


@pytest.mark.parametrize("as_mask", [False, True])
def test_fine_cells_round_a_pentagon_fill_the_picture(as_mask):
    cells, lon, lat = round_pentagon(rings=20)
    artist = (cells > -90 if as_mask else cells).hex.plot()
    assert artist.axes.get_xlim() == pytest.approx((lon.min(), lon.max()), abs=1e-3)
    assert artist.axes.get_ylim() == pytest.approx((lat.min(), lat.max()), abs=1e-3)
    assert_shows(artist, lon[0], lat[0], 1 if as_mask else lat[0])


def test_the_tree_of_an_h3_globe():
    bank = next(name for name in hx.list_banks() if name.startswith("sqrt7-"))
    figure = hx.plot.coefficients(hx.wavedec(field("H3", 1), bank, level=1))
    assert sum(axes.has_data() for axes in figure.axes if axes.get_title()) == 7


def test_each_panel_has_its_own_contours():
    x, _ = image().hex.xy()
    days = xr.concat([x, 2 * x], "day")
    grid = days.hex.plot(col="day", size=1.5, contours=[10], contour_kwargs={"linewidth": 3})
    for axes, place in zip(grid.axs.flat, (10, 5), strict=True):
        np.testing.assert_allclose(np.concatenate(contour_points(axes))[:, 0], place)
        assert axes.collections[-1].get_linewidth() == 3


@pytest.mark.parametrize("where", ["plain", "crs", "cartopy"])
def test_contours_lie_in_place_and_do_not_cross_the_map(where):
    options, crs = {}, 4326
    if where == "crs":
        options["crs"] = crs = "+proj=moll +lon_0=40"
    elif where == "cartopy":
        crs = pytest.importorskip("cartopy.crs").Robinson(central_longitude=100)
        options["ax"] = plt.axes(projection=crs)
    axes = field().hex.plot(contours=[-0.5, 0.5], **options).axes
    points = contour_points(axes)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
        *np.vstack(points).T
    )
    known = np.isfinite(lon)
    assert known.sum() > 200
    assert abs(abs(on_sphere(lon[known], lat[known])) - 0.5).max() < 0.01
    steps = np.concatenate([np.hypot(*np.diff(line, axis=0).T) for line in points])
    assert np.nanmax(steps) < np.ptp(axes.get_xlim()) / 10


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: image().hex.plot(crs=4326), "no CRS"),
        (lambda: field("H3", 0).hex.plot(crs="nonsense"), "names no CRS"),
        (lambda: image().expand_dims(channel=3).hex.plot(contours=[0]), "no contours"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_tree_of_a_sparse_globe_stays_sparse():
    coeffs = hx.wavedec(sparse_globe(), level=1)
    for row in _rows(coeffs):
        assert 0 < len(occupied_blocks(prepared(row).data)) < row.data.npartitions / 10
